"""An engine with its features: the one piece of code that learns a stream, for every front."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.engine.engine import BLOCK, LONG_BLOCK, Engine
from streamsc.engine.history import Event
from streamsc.engine.novelty import FEWEST_FOR_BIRTHS
from streamsc.errors import InputError, SettingError, warn
from streamsc.fitting.fit import sample_size
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import listing
from streamsc.io.features import records
from streamsc.io.features.matrices import check_rows, read_matrices
from streamsc.io.features.records import Record, RecordReader
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import joined, unassigned
from streamsc.model.fitted import Assignment
from streamsc.model.restoring import input_rows, sparse_input_rows
from streamsc.settings import LIVE, Settings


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
        self.blank = 0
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
            held = Labeller(fitted, self.features, settings.on_invalid, settings.n_threads)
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
        return 0 if rows is None else int((~np.isfinite(rows).all(axis=1)).sum())

    @property
    def events(self) -> list[Event]:
        return list(self.engine.history.events) if self.engine else []

    def learn_record(self, x: Record) -> None:
        if self.engine is not None:
            self._learn(self.engine, self.row(x))
        else:
            self._learn_records([x])

    def learn(self, source: Any) -> None:
        """Learn any input. What is in memory is checked whole, so a bad batch changes nothing."""
        if records.is_records(source) and self.engine is None:
            self._learn_records(source)
            return
        self._fix_features()
        parts: Iterable[tuple[FeatureSpec, Matrix]] = self._read(source, self.n_seen)
        can_fail_late = self.settings.on_invalid == "raise" or not isinstance(source, np.ndarray)
        if can_fail_late and (hasattr(source, "shape") or isinstance(source, list | tuple)):
            parts = list(parts)
        for features, rows in parts:
            self.learn_rows(features, rows)

    def learn_rows(self, features: FeatureSpec, rows: Matrix) -> None:
        """Learn rows that have been read and checked."""
        if rows.shape[0]:
            self._learn(self.engine or self.start(features, is_sparse(rows)), rows)

    def row(self, x: Record) -> Floats:
        """One record as a checked matrix, once the features are fixed."""
        row = (self._reader or self._new_reader()).row(x)
        if self.settings.on_invalid == "raise":
            check_rows(row, self.n_seen, "raise")
        return row

    def predict(self, source: Any) -> Ints:
        fitted, threads = self.engine and self.engine.fitted, self.settings.n_threads
        if not fitted:
            return np.full(self._count(source), -1, np.int32)
        ids: Ints = joined([fitted.predict(r, threads) for _, r in self._read(source)], np.int32)
        return ids

    def assign(self, source: Any) -> list[Assignment]:
        fitted, threads = self.engine and self.engine.fitted, self.settings.n_threads
        if not fitted:
            return [unassigned(self._count(source))]
        return [fitted.assign(rows, threads) for _, rows in self._read(source)]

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
        if self.engine is not None:
            self.engine.settings = settings

    def start(self, features: FeatureSpec, sparse: bool) -> Engine:
        """Fix the features."""
        if not sparse:
            check_width(features.width)
        if not self._summarised:
            features.warn_of_doubtful()
        order = column_order(features)
        engine = Engine(self.settings, self._capacity, features.width, sparse, order)
        engine.name_of = features.name_of
        for start in range(0, self.blank, BLOCK):
            engine.learn(np.zeros((min(BLOCK, self.blank - start), features.width)))
        self.features, self.engine, self.waiting, self.blank = features, engine, [], 0
        return engine

    def start_from(self, earlier: Labeller, rows: Matrix | None = None) -> None:
        """Take over a Model's features and clusters. Its sample is redrawn unless it is given."""
        fitted, projection = earlier.fitted, earlier.fitted.projection
        if len(fitted.cluster_ids) > (most := self.settings.max_clusters or limits.MAX_CLUSTERS):
            raise SettingError(
                f"init has {len(fitted.cluster_ids):,} clusters, which is more than "
                f"max_clusters={most}; raise that, or recut the Model"
            )
        if rows is None:
            sparse = len(projection.shift) < projection.width
            rows = (sparse_input_rows if sparse else input_rows)(projection, fitted.sample)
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
            return "nearly every row is all zero or a repeat"
        why = f"{self.n_invalid:,} of {self.n_seen:,} rows hold a null, NaN or infinite value"
        latest = self.engine.recent.take(np.flatnonzero(self.engine.recent.numbers >= 0))
        if not is_sparse(latest) and (dead := (~np.isfinite(latest)).mean(axis=0) > 0.5).any():
            names = listing([self.features.names[i] for i in np.flatnonzero(dead)])
            why += f", mostly in {names}; leave that out with `exclude`"
        return why

    def _learn(self, engine: Engine, rows: Matrix) -> None:
        engine.learn(rows)
        if self.doubted:
            return
        if engine.fitted is not None:
            self.doubted = engine.agenda.mature
            for doubt in engine.fitted.record["warnings"] if self.doubted else ():
                warn(doubt)
        elif not self._stalled and engine.n_learned >= LONG_BLOCK:
            usable = len(engine.reservoir.filled)
            self._stalled = engine.agenda.failures > 0 or 4 * usable < LONG_BLOCK
            if self._stalled:
                warn(f"There is still no Model, so every row gets -1: {self.why_no_model()}.")

    def _learn_records(self, given: Iterable[Record]) -> None:
        """Hold the first records, until there are enough to choose the features by."""
        new = [records.plain_record(x) for x in given]
        if self.settings.on_invalid == "raise":
            rows = self._trial_rows([*self.waiting[:1], *new])
            if rows is not None:
                check_rows(rows[-len(new) :], self.n_seen, "raise")
        blank = 0 if self.waiting else next((i for i, x in enumerate(new) if x), len(new))
        held = [*self.waiting, *new[blank:]]
        features = self._choose(held) if len(held) >= BLOCK else None
        self.waiting, self.blank = held, self.blank + blank
        if features:
            self._fix_features(features)

    def _choose(self, held: list[dict[Any, Any]]) -> FeatureSpec:
        return records.choose_features(held[:BLOCK], self.settings.features, self.settings.exclude)

    def _trial_rows(self, held: list[dict[Any, Any]]) -> Floats | None:
        """These records as they would be read if the features were fixed now."""
        try:
            return _tolerant_rows(RecordReader(self._choose(held), quiet=True), held)
        except (InputError, SettingError):  # Later records may still bring what is missing.
            return None

    def _fix_features(self, features: FeatureSpec | None = None) -> None:
        if held := self.waiting:
            engine = self.start(features or self._choose(held), sparse=False)
            reader = self._new_reader()
            for start in range(0, len(held), BLOCK):
                self._learn(engine, _tolerant_rows(reader, held[start : start + BLOCK]))

    def _new_reader(self) -> RecordReader:
        assert self.features is not None
        self._reader = RecordReader(self.features)
        return self._reader

    def _count(self, source: Any) -> int:
        if records.is_records(source):
            return len(source)
        return sum(rows.shape[0] for _, rows in self._read(source))

    def _read(self, source: Any, first: int = 0) -> Iterator[tuple[FeatureSpec, Matrix]]:
        settings, reader = self.settings, None
        if self.features and records.is_records(source):
            reader = self._reader or self._new_reader()
        return read_matrices(
            source,
            self.features,
            features=settings.features,
            exclude=settings.exclude,
            on_invalid=settings.on_invalid,
            first=first,
            reader=reader,
        )


def column_order(features: FeatureSpec) -> Ints | None:
    """Fits see columns sorted by name, so that a Model does not depend on the order of keys."""
    if not (features.columns or features.positions):
        return None
    order = records.natural_order(features.names)
    return None if (np.diff(order) == 1).all() else order


def _tolerant_rows(reader: RecordReader, held: list[dict[Any, Any]]) -> Floats:
    """Records that were accepted before their width was known cannot be refused any more."""
    rows = np.full((len(held), reader.width), np.nan)
    for i, record in enumerate(held):
        try:
            rows[i] = reader.row(record)[0]
        except InputError as error:
            reader.warn_once(f"{error} It counts as invalid.")
    return rows
