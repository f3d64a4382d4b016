"""The driver's part in a micro-batch.

The executors label and summarise; the driver learns the summary; the rows are written under a
hidden name; the state is saved with the batch's id; the rows are shown. Spark repeats a batch that
it has not seen end, and one that the state has already is passed over.
"""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from streamsc import limits
from streamsc.arrays import Ints, usable_rows
from streamsc.engine import batches
from streamsc.engine.batches import BatchSummary, Span
from streamsc.engine.engine import Engine
from streamsc.errors import InputError, OutputError, SettingError, warn
from streamsc.io.convert.columns import folded, locate, pick
from streamsc.io.convert.schemas import concatenated
from streamsc.io.features.extras import Extras
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.sinks.folder import is_visible_in
from streamsc.io.uris import local_path
from streamsc.labelling.results import Columns, unassigned
from streamsc.scale_out.spark import schema_with_results
from streamsc.settings import Settings
from streamsc.spark import frames
from streamsc.spark.executor import Models, Task
from streamsc.spark.folder import Folder
from streamsc.spark.reading import Reader, chosen_features, first_rows
from streamsc.spark.state import Commit, State
from streamsc.storage.archive import Path

# The valid rows that the features and the first Model wait for.
FEWEST_ROWS = 64


class Driver:
    """Checks a query's columns and output, opens its state, and then takes each micro-batch."""

    def __init__(
        self,
        frame: Any,
        output: Path | Callable[[Any, int], object],
        checkpoint: Path,
        events: str | None,
        settings: Settings,
        hints: str | None,
        columns: Columns,
    ) -> None:
        self._session, self._hints = frame.sparkSession, hints
        self._columns = _with_free_name(columns, frame.columns)
        self._schema = schema_with_results(frame.schema, self._columns, unassigned(0, {}))
        self.state = state = State(checkpoint, settings, events)
        if features := state.learner.features:
            self._extras.check(features)
            is_named = features.kinds and not (features.nested or features.input_width)
            locate(features.columns if is_named else features.needed, frame.columns)
        self._output: Folder | Callable[[Any, int], object]
        if callable(output):
            self._output = output
        elif isinstance(output, str | os.PathLike):
            location = os.fspath(output)
            _check_apart(local_path(location), {"checkpoint": state.folder, "events": events})
            self._output = Folder(self._session, location)
            self._output.prepare(is_new=state.last.batch_id < 0)
        else:
            raise SettingError(f"output={output!r} is not possible; give a folder or a function")
        #: The Model that the executors have, and its broadcast.
        self._sent: tuple[Models, Any] | None = None
        state.start()
        with state.claimed():
            self._publish()

    def take(self, frame: Any, batch_id: int) -> None:
        """The function for `foreachBatch`."""
        state = self.state
        with contextlib.ExitStack() as stack:
            frame = _cached(frames.numbered(frame), stack)
            if not (n_rows := int((sizes := frames.partition_sizes(frame)).sum())):
                return
            stack.enter_context(state.claimed())
            if batch_id <= state.last.batch_id:
                state.check_replay(batch_id, n_rows)
                return
            state.take_edits()
            folder = self._write(self._learn_and_label(frame, sizes, stack), batch_id)
            state.commit(Commit(batch_id, n_rows, folder))
            state.tell()
            self._publish()

    @property
    def _extras(self) -> Extras:
        return Extras(hints=self._hints)

    def _reader(self, features: FeatureSpec) -> Reader:
        learner = self.state.learner
        return Reader.of(features, self._extras, learner.settings, learner.times.day_first)

    def _publish(self) -> None:
        if (last := self.state.last).folder:
            Folder(self._session, last.folder).publish(last.batch_id)

    def _write(self, labelled: Any, batch_id: int) -> str | None:
        if isinstance(self._output, Folder):
            self._output.seal(labelled, batch_id)
            return self._output.uri
        self._output(labelled, batch_id)
        return None

    def _learn_and_label(self, frame: Any, sizes: Ints, stack: contextlib.ExitStack) -> Any:
        """The rows are labelled by the Model that stood before them or, if none did, by theirs."""
        learner, n_rows, plain = self.state.learner, int(sizes.sum()), frame.drop(frames.ROW_ID)
        if not (learner.engine and learner.n_seen):
            self._begin(first_rows(plain), n_rows)
        if not (engine := learner.engine):
            return frames.mapped(plain, functools.partial(_unlabelled, self._columns), self._schema)
        if (span := Span.following(engine, n_rows)).is_large:
            engine.settle()  # A refit that ended later would discard the batch's sample.
        model = engine.fitted
        labelled, summary = self._pass(frame, sizes, span, engine, stack)
        batches.learn(engine, summary, learner.most_names or limits.MAX_CLUSTERS)
        if not learner.doubted:
            learner.voice_doubts(engine)
        if model is None and (model := engine.fitted):
            labelled, summary = self._pass(frame, sizes, span, engine, stack, summary)
        batches.count(engine, summary, model)
        return labelled

    def _begin(self, first: pa.RecordBatch | None, n_rows: int) -> None:
        """Fix the features on a batch's first rows and the held ones, or else hold them all."""
        state, learner, held = self.state, self.state.learner, self.state.held
        if first:  # This refuses a wrong `time` or `time_format` while nothing is learned.
            learner.times.of_batch(first, learner.settings)
        if learner.engine:
            return
        rows = concatenated([batch for batch in (held, first) if batch]) if first else held
        if not rows or not (features := self._features_of(rows)):
            state.held = rows[-frames.FIRST_ROWS :] if rows else None
            learner.blank += n_rows + len(held or ()) - len(state.held or ())
            return
        engine, state.held = learner.start(features, features.sparse), None
        if held:
            values, _, notes = self._reader(features)(held, 0)
            batches.learn_whole(engine, values, notes, learner.most_names or limits.MAX_CLUSTERS)

    def _features_of(self, rows: pa.RecordBatch) -> FeatureSpec | None:
        """None if too few of the rows are valid to tell."""
        settings = self.state.learner.settings
        if len(rows) < FEWEST_ROWS:
            return None
        try:
            features = chosen_features(rows, settings, self._extras)
        except InputError as error:
            if not any(column.null_count for column in rows.columns):  # No later row would help.
                raise
            warn(f"Rows get cluster -1 until some show the features. {error}")
            return None
        valid = usable_rows(self._reader(features)(rows, 0).rows, fills=settings.fills)
        return features if valid.sum() >= FEWEST_ROWS or len(rows) >= frames.FIRST_ROWS else None

    def _pass(
        self,
        frame: Any,
        sizes: Ints,
        span: Span,
        engine: Engine,
        stack: contextlib.ExitStack,
        embedded: BatchSummary | None = None,
    ) -> tuple[Any, BatchSummary]:
        """Have the executors label and summarise. The driver may have `embedded` some rows."""
        models = Models(engine.fitted, engine.monitoring)
        sentences = models.sentences
        if sentences and embedded:
            models = dataclasses.replace(models, vectors=sentences.known(embedded.texts()))
        learner, size = self.state.learner, engine.summary.sample.size
        assert learner.features is not None
        reader = self._reader(learner.features)
        task = Task(self._broadcast(models), reader, self._columns, span, sizes, size)
        schema = type(self._schema)(list(self._schema)).add(frames.PARCEL, "binary")
        both = _cached(frames.mapped(frame, task, schema), stack)
        reply = frames.tree_reduce(both, len(sizes))
        if (summary := reply.opened()).n_rows != sizes.sum():
            raise InputError("A batch changed while it was read. Start the query again.")
        if reply.day_first is not None:
            learner.times.day_first = reply.day_first
        if sentences:  # Those of the sample stay among the latest, for the next refit.
            sentences.known(engine.summary.sample.rows().values.texts())
            sentences.remember(reply.vectors)
        return both.where(both[frames.PARCEL].isNull()).drop(frames.PARCEL), summary

    def _broadcast(self, models: Models) -> Any:
        from pyspark import cloudpickle  # `embed` may be any function.

        if self._sent and self._sent[0].fitted is not models.fitted:
            self._sent[1].destroy()
            self._sent = None
        if self._sent is None:
            self._sent = models, self._session.sparkContext.broadcast(cloudpickle.dumps(models))
        return self._sent[1]


def _cached(frame: Any, stack: contextlib.ExitStack) -> Any:
    stack.callback(frame.unpersist)
    return frame.persist()


def _unlabelled(columns: Columns, parts: Any) -> Any:
    return (columns.beside(batch, unassigned(len(batch), {})) for batch in parts)


def _with_free_name(columns: Columns, names: list[str]) -> Columns:
    """The clusters' names get a column from the start, so that the schema never changes."""
    kept = names if columns.keep is None else [names[i] for i in pick(columns.keep, names, "keep")]
    is_taken = folded(columns.prefix + "name") in map(folded, kept)
    return dataclasses.replace(columns, name_column="cluster_name" if is_taken else "name")


def _check_apart(output: str, paths: dict[str, str | None]) -> None:
    for name, path in paths.items():
        if path and is_visible_in(path, output):
            raise OutputError(
                f"{name}={path!r} lies in the output folder, where readers would take it for rows. "
                "Put it elsewhere, or start its name with an underscore."
            )
