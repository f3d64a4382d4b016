"""The last check before rows are learned: whether the clusters and the output can take them.

Both depend on what came before, so this runs on the job's own thread.
"""

import collections
import dataclasses
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from streamsc.arrays import Bools, Names
from streamsc.errors import InputError, SettingError
from streamsc.feeds.contract import Reject
from streamsc.feeds.file_faults import bad_record
from streamsc.io.convert.buffers import empty_batch, present
from streamsc.io.convert.columns import folded
from streamsc.io.convert.schemas import conformed, keyed
from streamsc.io.sinks.opener import check_writable_as
from streamsc.io.uris import is_topic
from streamsc.jobs.arrivals import Arrival
from streamsc.jobs.faults import ROW_ERRORS, bisected, records_of
from streamsc.jobs.outputs import is_pipe
from streamsc.jobs.stream_job import Job
from streamsc.labelling.learner import Learner
from streamsc.labelling.results import Columns
from streamsc.model.fitted import Assignment


class Screen:
    """Refuses rows that the output cannot hold, or whose hints would name too many clusters.

    `nothing` are the results for no rows, which show the output's result columns. `check_sink`
    raises for rows that the sink cannot take.
    """

    def __init__(
        self,
        job: Job,
        learner: Learner,
        columns: Columns,
        nothing: Assignment,
        check_sink: Callable[[pa.RecordBatch], object] | None,
    ) -> None:
        self._job, self._learner, self._columns, self._nothing = job, learner, columns, nothing
        self._check_sink, output = check_sink, job.output
        self._kind = output.kind
        #: Whether the output's first rows fix its types, and whether they fix its columns.
        streams = is_pipe(output.target) and not is_topic(output.target)
        self._has_types = self._kind in ("parquet", "ipc") and streams
        self.is_fixed = self._has_types or (self._kind in ("csv", "tsv") and not output.is_folder)
        #: The columns that were passed on first, and the input's that were last found to suit.
        self._first: pa.Schema | None = None
        self._suitable: pa.Schema | None = None

    def expect(self, columns: Columns, nothing: Assignment) -> None:
        """Check later rows against these results."""
        self._columns, self._nothing, self._suitable = columns, nothing, None

    def passed(self, item: Arrival) -> tuple[Arrival, list[Reject]]:
        """The rows that can be taken, and the others. Without --rejects those are an error."""
        if (batch := item.batch) is None:
            return item, []
        whole, errors = item, self._unwritable(batch)
        if len(errors) == len(batch) > 0 and (odd := self._odd_columns(item, batch)):
            batch = batch.select([i for i in range(batch.num_columns) if i not in odd])
            filled = np.flatnonzero(np.any(list(odd.values()), axis=0)).tolist()
            errors = self._unwritable(batch) | dict.fromkeys(filled, errors[0])
            item = dataclasses.replace(item, batch=batch)
        if item.notes.hints is not None and len(errors) < len(batch):
            hints = item.notes.hints.copy()
            hints[list(errors)] = None
            errors |= self._surplus(hints)
        if len(errors) < max(len(batch), 1):
            self._first = self._columns.kept(batch).schema if self._first is None else self._first
        if not errors:
            return item, []
        rows = np.array(sorted(errors))
        if self._job.rejects is None:
            error = errors[rows[0]]
            raise bad_record(f"{item.place_of(rows[0])}: {error}", error) from None
        records = records_of(whole.only(rows).batch)
        refused = [
            Reject(item.place_of(row), str(errors[row]), record)
            for row, record in zip(rows, records, strict=True)
        ]
        return item.only(np.setdiff1d(np.arange(len(batch)), rows)), refused

    def _unwritable(self, batch: pa.RecordBatch) -> dict[int, Exception]:
        try:
            if self._suitable is None or not batch.schema.equals(self._suitable, True):
                self._check_columns(batch)
                self._suitable = batch.schema
        except ROW_ERRORS as error:
            if not len(batch) or (self._first is None and not self._job.has_several):
                raise  # The command is at fault, since no other input will come.
            return dict.fromkeys(range(len(batch)), error)
        if not len(batch) or not (self._job.has_several or self._job.rejects):
            return {}  # The output itself will say what is wrong.
        kept = self._columns.kept(batch)
        found = bisected(len(batch), lambda start, stop: self._check_rows(kept[start:stop]))
        return {row: error for row, _, error in found if error is not None}

    def _odd_columns(self, item: Arrival, batch: pa.RecordBatch) -> dict[int, Bools]:
        """The columns that cannot be passed on and that some rows lack, with the rows that do not.

        One JSON record with a key gives that column to all records that are read with or after it.
        """
        none = pa.RecordBatch.from_arrays([], [])
        results = dataclasses.replace(self._columns, keep=None).check(none, self._nothing).names
        header = self._first if self._first is not None and self.is_fixed else batch.schema
        taken, known = set(map(folded, results)), set(header.names)
        needed = set(item.features.columns if item.features else ())
        return {
            i: present(column)
            for i, (name, column) in enumerate(zip(batch.schema.names, batch.columns, strict=True))
            if column.null_count and name not in needed
            if folded(name) in taken or name not in known
        }

    def _check_columns(self, batch: pa.RecordBatch) -> None:
        schema = self._columns.check(batch, self._nothing)
        try:
            check_writable_as(empty_batch(schema), self._kind)
            header = schema if self._first is None else self._first
            late = keyed(self._columns.kept(batch).schema).keys() - keyed(header)
            if late and self.is_fixed:
                raise ValueError(f"the column {min(late)[0]!r} appears after the header is written")
        except ValueError as error:
            raise self._refusal(error) from None

    def _check_rows(self, kept: pa.RecordBatch) -> None:
        try:
            for column, field in zip(kept.columns, kept.schema, strict=True):
                # Not every time can be written. Any column may yet have to become text, too.
                for kind in {self._kind, "jsonl"} if _holds_times(field.type) else ():
                    check_writable_as(pa.record_batch([_extremes(column)], [field.name]), kind)
            if self._has_types and self._first is not None:
                conformed(kept, self._first)
        except ValueError as error:
            raise self._refusal(error) from None
        if self._check_sink:
            self._check_sink(kept)

    def _refusal(self, error: ValueError) -> InputError:
        return InputError(
            f"It cannot be written as {self._kind}: {error}. Leave that column out with --keep, "
            "or choose another --format; JSON Lines lets columns and types change."
        )

    def _surplus(self, hints: Names) -> dict[int, Exception]:
        """The rows whose hints would be more names than clusters. The commonest names get in."""
        learner = self._learner
        counts = collections.Counter(hints.tolist())
        names = [name for name, _ in counts.most_common() if name is not None]
        if self._has_room(names):
            return {}
        learner.check_hints([])
        taken = list(learner.engine.hinted.names) if learner.engine else []
        for name in names:
            if name not in taken:
                if not self._has_room([*taken, name]):
                    break
                taken.append(name)
        errors: dict[str | None, Exception] = {
            name: SettingError(
                f"With {name!r} the hints have more different names than the {len(taken):,} "
                "clusters that are allowed. Raise --n-clusters or --max-clusters."
            )
            for name in set(names) - set(taken)
        }
        return {row: errors[hint] for row, hint in enumerate(hints.tolist()) if hint in errors}

    def _has_room(self, names: list[str | None]) -> bool:
        try:
            self._learner.check_hints(names)
        except (InputError, SettingError):
            return False
        return True


def _holds_times(kind: pa.DataType) -> bool:
    inner = (kind.field(i).type for i in range(kind.num_fields))
    return bool(pa.types.is_temporal(kind)) or any(map(_holds_times, inner))


def _extremes(column: pa.Array) -> pa.Array:
    """The least and the greatest of a plain column of times, or all of any other."""
    import pyarrow.compute as pc

    if not (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)):
        return column
    return pa.array(list(pc.min_max(column).values()), column.type)
