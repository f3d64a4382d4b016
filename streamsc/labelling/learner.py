"""An engine with its features: the one piece of code that learns a stream, for every front."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from streamsc import limits
from streamsc.arrays import (
    Floats,
    Ints,
    Matrix,
    Names,
    constant_rows,
    is_sparse,
    known_cells,
    stack,
    usable_rows,
)
from streamsc.engine import editing
from streamsc.engine.engine import BLOCK, LONG_BLOCK, Engine
from streamsc.engine.history import Event
from streamsc.engine.novelty import FEWEST_FOR_BIRTHS
from streamsc.errors import InputError, SettingError, warn
from streamsc.fitting.fit import sample_size
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import listing
from streamsc.io.features import records
from streamsc.io.features.captions import captions_of
from streamsc.io.features.extras import Extras, Part, hint_names
from streamsc.io.features.matrices import check_rows, checked_row, read_matrices, rereadable
from streamsc.io.features.readers import reader_for
from streamsc.io.features.records import Record, RecordReader
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.times import TimeReader
from streamsc.io.features.vocabulary import is_sparse_frame, open_spec
from streamsc.labelling import answers
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import joined, unassigned
from streamsc.labelling.sampling import check_encoder
from streamsc.labelling.words import Words
from streamsc.model.fitted import Assignment, Fitted
from streamsc.model.restoring import sparse_sample_rows, stand_ins
from streamsc.settings import LIVE, Settings
from streamsc.summary.hinted import HintedRows
from streamsc.summary.periods import UNDATED, Periods, unclustered
from streamsc.summary.rows import NO_NOTES, Notes

Hinting = TypeVar("Hinting", Names, list[str | None])
_READING = ("features", "exclude", "on_invalid", "no_data", "strings")


class Learner:
    """`earlier` is a Model to start from. `summarised` says that the caller will show which
    columns were left out.
    """

    def __init__(
        self, settings: Settings, earlier: Labeller | None = None, *, summarised: bool = False
    ) -> None:
        self.settings, self._summarised = settings, summarised
        self._capacity = sample_size(settings, stream=True)
        self.features: FeatureSpec | None = None
        self.engine: Engine | None = None
        #: The first dictionaries, which wait until their keys have fixed the features, and the
        #: number of empty ones before them.
        self.waiting: list[dict[Any, Any]] = []
        self.waiting_hints: list[str | None] = []
        self.waiting_times: list[int] = []
        self.blank = 0
        self.words, self.times = Words(), TimeReader()
        #: Whether the doubts about the first full sample have been voiced.
        self.doubted = False
        self._stalled = False
        self._reader: RecordReader | None = None
        self._labeller: Labeller | None = None
        if earlier is not None:
            self.start_from(earlier)

    @property
    def labeller(self) -> Labeller | None:
        """The present model with its features. It is one object until the model changes."""
        fitted, held = self.engine and self.engine.fitted, self._labeller
        if fitted and self.features and (held is None or held.fitted is not fitted):
            settings = self.settings
            features = self.words.naming(self.features, fitted)
            held = Labeller(fitted, features, settings.on_invalid, settings.n_threads)
            self._labeller = held
        return held

    @property
    def n_seen(self) -> int:
        return self.engine.n_seen if self.engine else self.blank + len(self.waiting)

    @property
    def n_invalid(self) -> int:
        if self.engine is not None:
            return self.engine.n_invalid
        rows = self._trial_rows(self.waiting) if self.waiting else None
        return 0 if rows is None else int((~usable_rows(rows, fills=self.settings.fills)).sum())

    @property
    def events(self) -> list[Event]:
        return list(self.engine.history.events) if self.engine else []

    @property
    def n_events(self) -> int:
        """All that there have been, of which `events` are the latest."""
        return self.engine.history.n_events if self.engine else 0

    def learn_record(self, x: Record, hint: Any = None) -> None:
        if self.engine is None:
            self._learn_records([x], [hint])
            return
        row, hints = self.row(x), None if hint is None else self.check_hints(hint_names([hint]))
        if type(row) is not np.ndarray and self.features:
            self.words.note(self.features, [x], self.engine)
        features, notes = self.features, NO_NOTES
        if hints is not None or self.settings.time or (features and features.caption):
            notes = self._notes([x], hints)
        self._learn(self.engine, row, notes)

    def learn(self, source: Any, hints: Any = None) -> None:
        """Learn any input. What is in memory is checked whole, so a bad batch changes nothing."""
        if isinstance(hints, str) and records.is_records(source):
            source, hints = records.without_key(source, hints, self.features)
        if records.is_records(source) and self.engine is None:
            self._learn_records(source, hints)
            return
        if not isinstance(hints, str | None):  # Their number shows only at the end.
            source = rereadable(source)
            Extras(hints=hints).check_index(source)
            hints = self.check_hints(hint_names(hints, self._count(source)))
        chosen = self._choose(self.waiting) if self.waiting else None
        if (
            not (self.engine or chosen)
            and self.settings.features is None
            and is_sparse_frame(source)
        ):
            self.start(open_spec([], self.settings.exclude), sparse=True)
        parts: Iterable[tuple[FeatureSpec, Part]] = self._noted(source, hints, chosen)
        can_fail_late = self.settings.on_invalid == "raise" or not isinstance(source, np.ndarray)
        in_memory = hasattr(source, "shape") or isinstance(source, list | tuple)
        if in_memory and (can_fail_late or chosen):
            parts = list(parts)
            given = (part.notes.hints for _, part in parts)
            self.check_hints([name for names in given if names is not None for name in names])
        self._fix_features(chosen)
        if self.features and self.features.words is not None:
            keys = (
                source
                if records.is_records(source)
                else [getattr(source, "column_names", getattr(source, "columns", ()))]
            )
            self.words.note(self.features, keys, self.engine)
        for features, part in parts:
            self.learn_rows(features, part.rows, part.notes)

    def learn_rows(self, features: FeatureSpec, rows: Matrix, notes: Notes = NO_NOTES) -> None:
        """Learn rows that have been read and checked."""
        if notes.hints is not None:
            self.check_hints(notes.hints)
        if rows.shape[0]:
            self._learn(self.engine or self.start(features, is_sparse(rows)), rows, notes)

    def periods(self) -> Periods:
        """Each cluster's rows by period, of all rows so far."""
        if engine := self.engine:
            return engine.trends.table(engine.census.uncounted())
        return unclustered(self.blank, self.waiting_times, timed=self.settings.time is not None)

    def edit(self, *changes: Callable[[Fitted], Fitted]) -> None:
        editing.edit(self.engine, *changes)

    def row(self, x: Record) -> Matrix:
        """One record as a checked matrix, once the features are fixed."""
        reader = self._reader or self._new_reader()
        return checked_row(reader, x, self.settings.on_invalid, self.n_seen)

    def predict(self, source: Any) -> Ints:
        if not (engine := self.engine) or not (fitted := engine.fitted):
            return np.full(self._count(source), -1, np.int32)
        ids: Ints = joined([engine.predict(fitted, r) for _, r in self._read(source)], np.int32)
        return ids

    def assign(self, source: Any, top: int | None = None) -> list[Assignment]:
        answers.check_top(top)
        if not (labeller := self.labeller):
            return [unassigned(self._count(source), top=top)]
        labeller = labeller.changed(top=top)
        return [labeller.results(rows) for _, rows in self._read(source)] or [labeller.nothing]

    def probabilities(self, source: Any) -> Floats:
        if not (labeller := self.labeller):
            return np.empty((self._count(source), 0))
        parts = (rows for _, rows in self._read(source))
        return answers.probabilities(labeller.fitted, parts, self.settings.n_threads)

    def recluster(self) -> bool:
        self._fix_features()
        return self.engine is not None and self.engine.recluster()

    def settle(self) -> None:
        """Wait for a recluster in the background, and take its result."""
        if self.engine is not None:
            self.engine.settle()

    def change(self, name: str, value: Any) -> None:
        """Take a new value for a setting, or warn that the stream has gone too far for it."""
        settings = dataclasses.replace(self.settings, **{name: value})
        if settings == self.settings:
            return
        if self.engine is not None and name not in LIVE:
            warn(
                f"{name}={value!r} waits for the next fit from scratch (`fit` or a clone): this "
                f"stream goes on with {name}={getattr(self.settings, name)!r}."
            )
            return
        self._capacity = sample_size(settings, stream=True)
        self.settings, self._labeller = settings, None
        if engine := self.engine:
            engine.settings = settings
            if engine.fitted and engine.monitoring:
                engine.use(engine.fitted, engine.monitoring)

    def start(self, features: FeatureSpec, sparse: bool) -> Engine:
        """Fix the features."""
        features = features.without(self.settings.no_data).dated_by(self.settings.time)
        if not sparse:
            check_width(features.width)
        if not self._summarised:
            features.warn_of_doubtful()
        like = features.no_rows(sparse=sparse)
        check_encoder(self.settings, features)
        engine = Engine(self.settings, self._capacity, like, column_order(features))
        engine.name_of = self.words.start(features)
        for start in range(0, self.blank, BLOCK):
            engine.learn(constant_rows(min(BLOCK, self.blank - start), like, 0.0))
        engine.census.count()
        self.features, self.engine, self.blank = features, engine, 0
        self.waiting, self.waiting_hints, self.waiting_times = [], [], []
        return engine

    def start_over(self) -> None:
        """Forget the features and all that was learned. The rows so far still count."""
        self.settle()
        self.blank, self.words = self.n_seen, Words()
        self.features = self.engine = self._reader = self._labeller = None
        self.waiting, self.waiting_hints, self.waiting_times = [], [], []
        self.doubted = self._stalled = False

    def start_from(self, earlier: Labeller, rows: Matrix | None = None) -> None:
        """Take over a Model's features and clusters. Its sample is redrawn unless it is given."""
        fitted, projection = (
            earlier.changed(embed=self.settings.embed).fitted,
            earlier.fitted.projection,
        )
        if len(fitted.clusters.ids) > (most := self.settings.max_clusters or limits.MAX_CLUSTERS):
            raise SettingError(
                f"init has {len(fitted.clusters.ids):,} clusters, which is more than "
                f"max_clusters={most}; raise that, or recut the Model"
            )
        if rows is None and fitted.encoder:
            rows = fitted.encoder.records
        elif rows is None:
            sparse = len(projection.shift) < projection.width or earlier.features.sparse
            rows = sparse_sample_rows(fitted) if sparse else stand_ins(fitted)
        self.start(dataclasses.replace(earlier.features, doubtful=()), is_sparse(rows)).start_from(
            fitted, rows
        )
        self.doubted = True

    def check_capacity(self) -> None:
        if self.settings.count_may_change and self._capacity < FEWEST_FOR_BIRTHS:
            warn(
                f"sample_size={self._capacity} is too small to show a new cluster; "
                f"give at least {FEWEST_FOR_BIRTHS}"
            )

    def why_no_model(self) -> str:
        if failures := [event.detail for event in self.events if event.kind == "failed"]:
            return failures[-1]
        if not (self.engine and self.features and self.n_invalid):
            return "nearly every row is all zero"
        why = f"{self.n_invalid:,} of {self.n_seen:,} rows hold a null, NaN or infinite value"
        latest = self.engine.summary.recent.take(self.engine.summary.recent.filled)
        known = None if is_sparse(latest) else known_cells(latest)
        if known is not None and (dead := known.mean(axis=0) < 0.5).any():
            names = listing([self.features.name_of(i) for i in np.flatnonzero(dead).tolist()])
            why += f", mostly in {names}; leave that out with `exclude`"
        if not self.settings.fills:
            why += "; on_invalid='fill' estimates missing cells"
        return why

    def _learn(self, engine: Engine, rows: Matrix, notes: Notes) -> None:
        engine.learn(rows, notes)
        if not self.doubted:
            self.voice_doubts(engine)

    def voice_doubts(self, engine: Engine) -> None:
        """Warn of a doubtful fit on the first full sample, or that there is still no Model."""
        if engine.fitted is not None:
            self.doubted = engine.scheduler.mature
            for doubt in engine.fitted.record["warnings"] if self.doubted else ():
                warn(doubt)
        elif not self._stalled and engine.n_learned >= LONG_BLOCK:
            usable = len(engine.summary.sample)
            self._stalled = engine.scheduler.paused_until > 0 or 4 * usable < LONG_BLOCK
            if self._stalled:
                warn(f"There is still no Model, so every row gets -1: {self.why_no_model()}.")

    def _learn_records(self, given: Sequence[Record], hints: Any) -> None:
        """Hold the first records, until there are enough to choose the features by."""
        new = [records.plain_record(x) for x in given]
        names = self.check_hints(hint_names({} if hints is None else hints, len(new)))
        if self.settings.on_invalid == "raise":
            rows = self._trial_rows([*self.waiting[:1], *new])
            if rows is not None:
                check_rows(rows[-len(new) :], self.n_seen, "raise")
        times = self.times.of_records(given, self.settings)
        blank = 0 if self.waiting else next((i for i, x in enumerate(new) if x), len(new))
        held = [*self.waiting, *new[blank:]]
        features = self._choose(held) if len(held) >= BLOCK else None
        self.waiting, self.blank = held, self.blank + blank
        self.waiting_hints += names[blank:].tolist()
        self.waiting_times += (
            [UNDATED] * len(new[blank:]) if times is None else times[blank:].tolist()
        )
        if features:
            self._fix_features(features)

    def _choose(self, held: list[dict[Any, Any]]) -> FeatureSpec:
        return records.choose_features(held[:BLOCK], self.settings).without(self.settings.no_data)

    def _trial_rows(self, held: list[dict[Any, Any]]) -> Matrix | None:
        """These records as they would be read if the features were fixed now."""
        try:
            return _tolerant_rows(reader_for(self._choose(held), quiet=True), held)
        except (InputError, SettingError):  # Later records may still bring what is missing.
            return None

    def _fix_features(self, features: FeatureSpec | None = None) -> None:
        if held := self.waiting:
            features = features or self._choose(held)
            hints, times = np.array(self.waiting_hints, object), np.array(self.waiting_times)
            notes = Notes(hints, times, _captions(held, features))
            engine = self.start(features, features.sparse)
            reader = self._new_reader()
            self.words.note(features, held)
            for start in range(0, len(held), BLOCK):
                some = slice(start, start + BLOCK)
                self._learn(engine, _tolerant_rows(reader, held[some]), notes.among(some))

    def _new_reader(self) -> RecordReader:
        assert self.features is not None
        self._reader = reader_for(self.features)
        return self._reader

    def _count(self, source: Any) -> int:
        if records.is_records(source):
            return len(source)
        return sum(rows.shape[0] for _, rows in self._read(source))

    def _read(self, source: Any) -> Iterator[tuple[FeatureSpec, Matrix]]:
        settings, reader = self.settings, self._reader_of(source)
        choice = {name: getattr(settings, name) for name in _READING}
        return read_matrices(source, self.features, reader=reader, **choice)

    def _noted(
        self, source: Any, hints: Any, chosen: FeatureSpec | None
    ) -> Iterator[tuple[FeatureSpec, Part]]:
        """`chosen` are the features that the waiting records are about to fix."""
        extras, reader = Extras(hints=hints, times=self.times), self._reader_of(source)
        parts = extras.read(source, chosen or self.features, self.settings, self.n_seen, reader)
        notes, done = self._notes(source, None) if reader else NO_NOTES, 0
        for features, part in parts:
            start, done = done, done + part.rows.shape[0]
            noted = notes.among(slice(start, done))._replace(hints=part.notes.hints)
            if self.settings.time and done > start and not reader and part.notes.times is None:
                raise SettingError(
                    f"time={self.settings.time!r} names a column, but these rows are a bare array. "
                    "Give a table or a data frame that has it."
                )
            yield features, part._replace(notes=noted) if reader else part

    def _reader_of(self, source: Any) -> RecordReader | None:
        if self.features and records.is_records(source):
            return self._reader or self._new_reader()
        return None

    def _notes(self, given: Sequence[Record], hints: Names | None) -> Notes:
        assert self.features is not None
        times = self.times.of_records(given, self.settings)
        return Notes(hints, times, _captions(given, self.features))

    @property
    def most_names(self) -> int | None:
        """How many different names the hints may have."""
        settings = self.settings
        most = settings.max_clusters or settings.n_clusters
        if not settings.count_may_change and (labeller := self.labeller):
            most = max(most or 0, len(labeller.fitted.clusters.ids))
        return most

    def check_hints(self, hints: Hinting) -> Hinting:
        known = self.engine.hinted if self.engine else HintedRows()
        known.check([*self.waiting_hints, *hints], self.most_names)
        return hints


def column_order(features: FeatureSpec) -> Ints | None:
    """Fits see columns sorted by name, so that a Model does not depend on the order of keys."""
    if features.sparse or not (features.columns or features.positions):
        return None
    order = records.natural_order(features.fields.numbers if features.kinds else features.names)
    return None if (np.diff(order) == 1).all() else order


def _captions(given: Sequence[Record], features: FeatureSpec) -> Names | None:
    return captions_of(x.get(features.caption) for x in given) if features.caption else None


def _tolerant_rows(reader: RecordReader, held: list[dict[Any, Any]]) -> Matrix:
    """Records that were accepted before their width was known cannot be refused any more."""
    rows = []
    for record in held:
        try:
            rows.append(reader.row(record))
        except InputError as error:
            reader.warn_once(f"{error} It counts as invalid.")
            rows.append(constant_rows(1, reader.spec.no_rows(), np.nan))
    return reader.spec.cleaned(stack(rows))
