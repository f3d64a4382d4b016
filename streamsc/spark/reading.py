"""Reading a frame's rows so that one bad cell cannot fail a task, which Spark would only repeat."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from streamsc.arrays import Matrix, constant_rows, stack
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
from streamsc.summary.periods import UNDATED
from streamsc.summary.rows import Notes

# The different warnings that travel from the executors with one summary.
MOST_WARNINGS = 5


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

    @classmethod
    def of(cls, features: FeatureSpec, extras: Extras, settings: Settings) -> Self:
        extras.check(features)
        names = ("on_invalid", "time", "time_format", "seed", "min_cluster_size")
        return cls(features, extras, Settings(**{name: getattr(settings, name) for name in names}))

    def check(self, first: pa.RecordBatch) -> None:
        """Raise what is wrong with all of the first rows, and learn the order of day and month."""
        read = self._matrix(first, 0)
        outcomes = bisected(len(first), lambda start, stop: read(first[start:stop]))
        if all(isinstance(outcome, Exception) for _, _, outcome in outcomes):
            read(first[:1])
        if self.extras.times:
            self.extras.times.of_batch(first, self.settings)

    def __call__(self, batch: pa.RecordBatch, first: int) -> Part:
        """In messages, the first row is number `first`."""
        extras, settings, read = self.extras, self.settings, self._matrix(batch, first)
        if settings.on_invalid == "raise":
            rows = read(batch)
        else:
            blank = constant_rows(1, self.features.no_rows(sparse=self.features.sparse), np.nan)
            parts = _mended(read, batch, blank, "gets cluster -1")
            rows = parts[0] if len(parts) == 1 else stack(parts)
        hints = times = None
        if extras.hints:
            hints = np.concatenate(_mended(extras.hints_in, batch, [None], "has no hint"))
        if extras.times and settings.time:
            clock = TimeReader(has_read=True, day_first=extras.times.day_first)
            dated = _mended(lambda b: clock.of_batch(b, settings), batch, [UNDATED], "is undated")
            times = np.concatenate(dated)
        notes = Notes(hints, times, captions_in(batch, self.features.caption))
        return Part(rows, extras.weights_in(batch, first), notes)

    def _matrix(self, batch: pa.RecordBatch, first: int) -> Callable[[pa.RecordBatch], Matrix]:
        spec, rule = self.features, self.settings.on_invalid
        settled, first = settled_by_schema(spec, batch), first * (rule == "raise")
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
