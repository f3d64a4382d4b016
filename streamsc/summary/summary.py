"""What a stream keeps of its rows: a sample, the recent rows, and each cluster's activity."""

import math
from typing import NamedTuple

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, finite_rows, is_sparse
from streamsc.model.fitted import Fitted, Nearest
from streamsc.records import Records
from streamsc.settings import Settings
from streamsc.summary.buffer import RowBuffer
from streamsc.summary.rows import Rows
from streamsc.summary.sample import WeightedSample

# Rows fade by a factor of e over this many times the sample's size, or over so many of the smallest
# clusters that are allowed, or else one of those could never be seen.
MEMORY, SMALLEST_CLUSTERS = 4, 20
# A row reaches its cluster if its normalised residual is below this, as nine in ten of its own do.
REACHES = 0.45
# The recent rows are as many as the first sample, rounded up to a multiple of this.
RING = 1024


class Scores(NamedTuple):
    """How a model takes some rows."""

    #: The nearest part, and the residual over that part's outlier limit.
    nearest: Ints
    ratio: Floats
    #: The normalised residual: 0 at the part's median and 1 at its limit, clipped to [−1, 1].
    level: Floats
    #: The nearest part, or −1 for a row that no cluster explains.
    labels: Ints

    @classmethod
    def of(cls, model: Fitted, rows: Matrix, n_threads: int | None = 1) -> "Scores":
        return cls.of_nearest(model, model.nearest(rows, n_threads))

    @classmethod
    def of_nearest(cls, model: Fitted, nearest: Nearest) -> "Scores":
        index, residual, margin = nearest[0].astype(np.intp), *nearest[1:]
        residual = np.where(margin < 0, np.inf, residual)  # It lies outside the projection.
        ratio = residual / model.calibration.limits.take(index)
        level = np.minimum(np.maximum(model.calibration.normalised(index, residual), -1), 1)
        return cls(index, ratio, level, np.where(ratio > model.tolerances.take(index), -1, index))

    @property
    def outlying(self) -> Bools:
        return np.asarray((self.ratio > 1) & (self.nearest >= 0))

    def among(self, which: Bools) -> "Scores":
        return Scores._make(values[which] for values in self)


class Summary:
    """Rows under the k parts of one model. Arrays over the parts end with the unexplained rows."""

    def __init__(self, size: int, recent: RowBuffer, settings: Settings, k: int = 0) -> None:
        horizon = horizon_of(size, settings)
        self.sample = WeightedSample(size, recent.like, settings.seed, k, horizon)
        #: A ring, in which a row's place is its position modulo the length.
        self.recent = recent
        #: The rows of each part, faded to the position `until`, and the last that reached it.
        self.counts, self.until = np.zeros(k + 1), 0
        self.last_seen = np.full(k + 1, -1)

    @classmethod
    def empty(cls, size: int, like: Matrix, settings: Settings, k: int = 0) -> "Summary":
        length = -(-size // RING) * RING
        return cls(size, RowBuffer(length, like, length), settings, k)

    def add(self, rows: Rows, scores: Scores | None) -> None:
        """Sample and count some `learnable` rows."""
        positions = rows.positions
        labels = np.full(len(rows), -1) if scores is None else scores.labels
        if scores is not None:
            reaching = np.where(scores.level < REACHES, positions, -1)
            np.maximum.at(self.last_seen, scores.nearest, reaching)
        self.sample.offer(Rows(rows.values, positions, labels, np.ones(len(rows)), rows.captions))
        until, parts = int(positions.max(initial=0)), len(self.counts)
        faded = np.exp((positions - until) / self.sample.horizon)
        self._count(np.bincount(np.where(labels < 0, parts - 1, labels), faded, parts) * 1.0, until)

    def merge(self, other: "Summary") -> None:
        """Take in the summary of other rows under the same model, without its ring."""
        self.sample.merge(other.sample)
        self._count(other.counts, other.until)
        self.last_seen = np.maximum(self.last_seen, other.last_seen)

    def add_part(self, position: int) -> None:
        """Make room for one more part, which a row at this position has reached."""
        self.counts = np.insert(self.counts, -1, 0)
        self.last_seen = np.insert(self.last_seen, -1, position)
        self.sample.thresholds = np.insert(self.sample.thresholds, -1, np.inf)

    def recent_rows(self, start: int, stop: int) -> Rows:
        """The learnable rows of the ring between these positions."""
        places = self.recent.filled
        places = places[slice(*np.searchsorted(self.recent.positions[places], [start, stop]))]
        ring = self.recent
        rows = Rows.plain(ring.take(places), ring.positions[places], ring.captions(places))
        return rows if (usable := learnable(rows.values)).all() else rows[usable]

    def _count(self, counts: Floats, until: int) -> None:
        latest = max(until, self.until)
        ours, theirs = (math.exp((t - latest) / self.sample.horizon) for t in (self.until, until))
        self.counts, self.until = ours * self.counts + theirs * counts, latest


def horizon_of(size: int, settings: Settings) -> int:
    """The rows over which a row of a stream fades by a factor of e."""
    return max(MEMORY * size, SMALLEST_CLUSTERS * (settings.min_cluster_size or 0))


def learnable(rows: Matrix, finite: Bools | None = None) -> Bools:
    """Which rows are `finite` and not all zero, as the padding of a batch is."""
    usable = finite_rows(rows) if finite is None else finite.copy()
    if isinstance(rows, Records):
        return np.asarray(
            usable & (rows.numbers.any(axis=1) | rows.strings.astype(bool).any(axis=1))
        )
    if is_sparse(rows):
        return np.asarray(usable & (abs(rows).sum(axis=1) != 0))
    if len(doubtful := (rows[:, 0] == 0).nonzero()[0]):
        usable[doubtful] &= rows[doubtful].any(axis=1)
    return usable
