"""The driver's part in a micro-batch.

The executors label and summarise; the driver learns the summary; the rows are written under a
hidden name; the state is saved with the batch's id; the rows are shown. Spark repeats a batch that
it has not seen end. If the state has it already, only the last step is taken again.
"""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from streamsc.arrays import Ints
from streamsc.engine import batches
from streamsc.engine.batches import BatchSummary, Span
from streamsc.engine.engine import Engine
from streamsc.errors import InputError, OutputError, SettingError
from streamsc.io.convert.columns import folded, locate, pick
from streamsc.io.features.extras import Extras
from streamsc.io.features.peeking import in_doubt
from streamsc.io.features.roles import ENOUGH_ROWS
from streamsc.io.sinks.folder import is_visible_in
from streamsc.io.uris import local_path
from streamsc.jobs.checkpoint import START_OVER
from streamsc.labelling.results import Columns, unassigned
from streamsc.scale_out.spark import schema_with_results
from streamsc.settings import Settings
from streamsc.spark import frames
from streamsc.spark.executor import Models, Task
from streamsc.spark.folder import Folder
from streamsc.spark.reading import Reader, chosen_features
from streamsc.spark.state import Commit, State
from streamsc.storage.archive import Path


class Driver:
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
            locate(() if features.nested else features.numeric.needed, frame.columns)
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

    def take(self, frame: Any, batch_id: int) -> None:
        """The function for `foreachBatch`."""
        state = self.state
        with contextlib.ExitStack() as stack:
            frame = _cached(frames.numbered(frame), stack)
            if not (n_rows := int((sizes := frames.partition_sizes(frame)).sum())):
                return
            stack.enter_context(state.claimed())
            if batch_id > state.last.batch_id:
                state.take_edits()
                folder = self._write(self._labelled(frame, sizes, stack), batch_id)
                state.commit(Commit(batch_id, n_rows, folder))
            elif (batch_id, n_rows) != (state.last.batch_id, state.last.n_rows):
                raise InputError(
                    f"Spark gives {n_rows:,} rows as batch {batch_id}, but the state ends with "
                    f"{state.last.n_rows:,} as batch {state.last.batch_id}. Its progress in "
                    f"{state.folder} has been changed. {START_OVER}"
                )
            state.tell()
            if state.last.folder:
                Folder(self._session, state.last.folder).publish(batch_id)

    @property
    def _extras(self) -> Extras:
        return Extras(hints=self._hints, times=self.state.learner.times)

    @property
    def _reader(self) -> Reader:
        learner = self.state.learner
        assert learner.features is not None
        return Reader.of(learner.features, self._extras, learner.settings)

    def _write(self, labelled: Any, batch_id: int) -> str | None:
        if isinstance(self._output, Folder):
            self._output.seal(labelled, batch_id)
            return self._output.uri
        self._output(labelled, batch_id)
        return None

    def _labelled(self, frame: Any, sizes: Ints, stack: contextlib.ExitStack) -> Any:
        """Learn a batch, and give its rows as the Model before labels them, or else the first."""
        learner = self.state.learner
        if not learner.n_seen:
            self._begin(frames.first_rows(frame.drop(frames.ROW_ID)))
        if not (engine := learner.engine):
            nothing = functools.partial(_unlabelled, self._columns)
            return frame.drop(frames.ROW_ID).mapInArrow(nothing, self._schema)
        span, had_model = Span.following(engine, int(sizes.sum())), engine.fitted is not None
        labelled, summary = self._pass(frame, sizes, span, engine, stack)
        learner.check_hints(list[str | None](summary.hinted.names))
        batches.learn_earlier(engine, summary)
        learner.learn_rows(self._reader.features, *summary.latest())
        if engine.fitted is None:  # Rows do not wait for later ones, so these few must do.
            learner.recluster()
        batches.learn_lines(engine, summary)
        if not had_model:
            labelled, summary = self._pass(frame, sizes, span, engine, stack, summary)
            batches.add_periods(engine, summary)
        batches.finish(engine, span)
        return labelled

    def _begin(self, head: pa.Table) -> None:
        """Choose the features, unless these rows and those before them are too few to tell."""
        state, learner, settings = self.state, self.state.learner, self.state.learner.settings
        held = [state.held] if state.held else []
        first = pa.concat_batches([*held, *head.to_batches()])
        choice = settings.features, settings.exclude, settings.strings
        if not learner.features and len(first) < ENOUGH_ROWS and in_doubt(first, *choice):
            state.held = first
            return
        features = learner.features or chosen_features(first, settings, self._extras)
        (reader := Reader.of(features, self._extras, settings)).check(first)
        if not learner.engine:
            learner.start(features, features.sparse)
        for batch in held:
            rows, _, notes = reader(batch, 0)
            learner.learn_rows(features, rows, notes)
        state.held = None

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
        size = engine.summary.sample.size
        task = Task(self._broadcast(models), self._reader, self._columns, span, sizes, size)
        schema = type(self._schema)(list(self._schema)).add(frames.PARCEL, "binary")
        both = _cached(frame.mapInArrow(task.__call__, schema), stack)
        reply = frames.merged(both, len(sizes))
        if (summary := reply.opened()).n_rows != sizes.sum():
            raise InputError("A batch changed while it was read. Start the query again.")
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
