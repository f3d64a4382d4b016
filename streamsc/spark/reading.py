"""Reading a frame's rows so that one bad cell cannot fail a task, which Spark would only repeat."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from streamsc.arrays import constant_rows, stack
from streamsc.errors import StreamscWarning, warn
from streamsc.io.features.captions import captions_in
from streamsc.io.features.extras import Extras, Part
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.peeking import peek_features
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.times import TimeReader
from streamsc.jobs.faults import bisected, reason_of
from streamsc.scale_out.spark import settled_by_schema
from streamsc.settings import Settings
from streamsc.spark import frames
from streamsc.summary.periods import UNDATED
from streamsc.summary.rows import Notes

# The different warnings that travel from the executors with one summary.
MOST_WARNINGS = 5


def first_rows(frame: Any) -> pa.RecordBatch | None:
    """The rows to choose features on. Spark lets a string hold any bytes, which would stop that."""
    table = frames.first_rows(frame)
    spans = bisected(len(table), lambda a, b: table.take(np.arange(a, b)).validate(full=True))
    sound = [table[start:stop] for start, stop, fault in spans if fault is None and stop > start]
    return pa.concat_batches(pa.concat_tables(sound).to_batches()) if sound else None


def chosen_features(first: pa.RecordBatch, settings: Settings, extras: Extras) -> FeatureSpec:
    choice = settings.features, settings.exclude, extras.columns, settings.strings
    return peek_features([first], *choice)[0].without(settings.no_data)


@dataclasses.dataclass(frozen=True)
class Reader:
    """A row whose features cannot be read is invalid. One whose hint or time cannot, has none."""

    features: FeatureSpec
    extras: Extras
    #: Only those that reading and summarising need, since others may hold a Model or a callback.
    settings: Settings
    #: It knows whether the day comes first, and never takes unread times for a wrong setting.
    times: TimeReader

    @classmethod
    def of(
        cls,
        features: FeatureSpec,
        extras: Extras,
        settings: Settings,
        day_first: bool | None = None,
    ) -> Self:
        extras.check(features)
        names = ("on_invalid", "time", "time_format", "seed", "min_cluster_size")
        needed = Settings(**{name: getattr(settings, name) for name in names})
        return cls(features, extras, needed, TimeReader(has_read=True, day_first=day_first))

    def check(self, batch: pa.RecordBatch) -> None:
        """If none of these rows can be read, raise the first one's error."""
        read = self._matrix_reader(batch, 0)
        outcomes = bisected(len(batch), lambda start, stop: read(batch[start:stop]))
        if all(isinstance(outcome, Exception) for _, _, outcome in outcomes):
            read(batch[:1])

    def __call__(self, batch: pa.RecordBatch, first: int) -> Part:
        """In an error, the first row is number `first`."""
        spec, extras, settings = self.features, self.extras, self.settings
        if settings.on_invalid == "raise":
            rows = self._matrix_reader(batch, first)(batch)
        else:
            blank = constant_rows(1, spec.no_rows(sparse=spec.sparse), np.nan)
            parts = _mended(self._matrix_reader(batch, 0), batch, blank, "gets cluster -1")
            rows = parts[0] if len(parts) == 1 else stack(parts)

        def note(read: Callable[[pa.RecordBatch], Any], blank: Any, outcome: str) -> Any:
            pieces = _mended(read, batch, [blank], outcome)
            return None if pieces[0] is None else np.concatenate(pieces)

        notes = Notes(
            note(extras.hints_in, None, "has no hint"),
            note(lambda some: self.times.of_batch(some, settings), UNDATED, "is undated"),
            note(lambda some: captions_in(some, spec.caption), None, "describes no cluster"),
        )
        return Part(rows, extras.weights_in(batch, first), notes)

    def _matrix_reader(self, batch: pa.RecordBatch, first: int) -> Callable[[pa.RecordBatch], Any]:
        spec, rule = self.features, self.settings.on_invalid
        settled = settled_by_schema(spec, batch)
        return lambda some: next(with_matrices([some], spec, rule, first=first, settled=settled))[1]


def _mended(
    read: Callable[[pa.RecordBatch], Any], batch: pa.RecordBatch, blank: Any, outcome: str
) -> list[Any]:
    """What `read` gives for the batch, in pieces, with `blank` for each row that it refuses."""
    pieces = [piece for _, _, piece in bisected(len(batch), lambda a, b: read(batch[a:b]))]
    if errors := [piece for piece in pieces if isinstance(piece, Exception)]:
        warn(f"A row that cannot be read {outcome}. {reason_of(errors[0])}")
    return [blank if isinstance(piece, Exception) else piece for piece in pieces]


@dataclasses.dataclass
class Reply:
    """What an executor sends back: a summary, and what would be lost in its log."""

    summary: Any
    warnings: list[str] = dataclasses.field(default_factory=list)
    error: Exception | None = None
    #: Whether the day comes before the month, if any date has shown that.
    day_first: bool | None = None
    #: The sentence encoder's vectors for the texts in the summary.
    vectors: dict[str, Any] = dataclasses.field(default_factory=dict)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True, action="always") as heard:
            yield
        self._note([str(w.message) for w in heard if w.category is StreamscWarning])

    def merge(self, other: Self) -> None:
        self.summary.merge(other.summary)
        self._note(other.warnings)
        self.error = self.error or other.error
        self.day_first = other.day_first if self.day_first is None else self.day_first
        self.add_vectors(other.vectors)

    def add_vectors(self, vectors: dict[str, Any]) -> None:
        if known := self.vectors | vectors:
            self.vectors = {text: known[text] for text in self.summary.texts() if text in known}

    def opened(self) -> Any:
        """The summary, once the warnings and any error have been raised here."""
        for words in self.warnings:
            warn(words)
        if self.error:
            raise self.error
        return self.summary

    def _note(self, messages: list[str]) -> None:
        self.warnings = list(dict.fromkeys(self.warnings + messages))[:MOST_WARNINGS]
