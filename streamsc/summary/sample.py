"""A stratified priority sample with forward decay: a reservoir that merges.

Each row has a key, which is a random number over the row's weight, and each stratum keeps the rows
with its smallest keys. A key follows from the row's position in the input. So the sample does not
depend on batch sizes, and the samples of any parts merge into exactly that of the whole. Every copy
of a repeated row has a key of its own, so copies count.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamsc.arrays import Floats, Ints, Matrix, stable_order
from streamsc.summary.buffer import EMPTY, RowBuffer
from streamsc.summary.rows import Rows


def random_bits(seed: int, positions: Ints) -> NDArray[np.uint64]:
    """64 bits for each position, which depend on nothing but it and the seed (SplitMix64)."""
    start = (seed * 0xD1342543DE82EF95 + 0x2545F4914F6CDD1D) % 2**64
    keys = positions.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(start)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(keys ^ (keys >> np.uint64(31)))


def keys_of(seed: int, positions: Ints, weights: Floats, horizon: float) -> Floats:
    """In logarithms, since the weights of a long stream would overflow."""
    with np.errstate(divide="ignore"):
        draws = np.log(random_bits(seed, positions) / 2**64 / weights)
    return np.asarray(draws - positions / horizon)


def precedence(labels: Ints, keys: Floats | Ints) -> Ints:
    """The order in which rows get a place: the best of each stratum, then the second best ...

    Any number of the first gives the strata equal shares, as far as they have the rows. No two keys
    are equal.
    """
    order = np.argsort(keys)
    order = order[stable_order(labels[order] - labels.min(initial=0))]
    sizes = np.bincount(labels - labels.min(initial=0))
    ranks = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return order[stable_order(ranks)]


class WeightedSample:
    """At most `size` rows. Their labels, from −1 to k − 1, are the strata.

    A row weighs e times as much as one that came `horizon` rows earlier. A stratum without new
    rows keeps its old ones.
    """

    def __init__(
        self, size: int, like: Matrix, seed: int, k: int = 0, horizon: float = np.inf
    ) -> None:
        self.size, self.seed, self.horizon = size, seed, horizon
        #: For each label, the least key that has lost its place. No larger one can get one.
        self.thresholds = np.full(k + 1, np.inf)
        # The spare places are cleared only when they are all taken.
        self._buffer = RowBuffer(size + size // 2 + 1, like, 0)
        self._labels = np.zeros(len(self._buffer), np.int64)
        self._weights, self._keys = np.zeros((2, len(self._buffer)))
        self._free = np.arange(len(self._buffer))

    def __len__(self) -> int:
        return min(len(self._buffer) - len(self._free), self.size)

    def __getstate__(self) -> dict[str, Any]:
        """The surplus does not travel to another process."""
        self._clear()
        return vars(self)

    def keys(self, positions: Ints, weights: Floats) -> Floats:
        return keys_of(self.seed, positions, weights, self.horizon)

    def offer(self, rows: Rows) -> None:
        keys = self.keys(rows.positions, rows.weights)
        wanted = (keys < self.thresholds.take(rows.labels)).nonzero()[0]
        while len(wanted):
            if not len(self._free):
                self._clear()
                wanted = wanted[keys[wanted] < self.thresholds[rows.labels[wanted]]]
            some, wanted = wanted[: len(self._free)], wanted[len(self._free) :]
            places, self._free = self._free[: len(some)], self._free[len(some) :]
            self._buffer.reserve(places)
            new = rows if len(some) == len(rows) else rows[some]
            self._buffer.put(places, new.values, new.positions, new.captions)
            self._labels[places], self._weights[places] = new.labels, new.weights
            self._keys[places] = keys[some]

    def merge(self, other: "WeightedSample") -> None:
        """Take in the sample of other rows of the same input, drawn with the same arguments."""
        self.offer(other.rows())
        self.thresholds = np.minimum(self.thresholds, other.thresholds)

    def rows(self, label: int | None = None) -> Rows:
        """The sample, or one stratum of it, in the input's order and with the weights as given."""
        self._clear()
        places = self._buffer.filled
        places = places if label is None else places[self._labels[places] == label]
        values, positions = self._buffer.take(places), self._buffer.positions[places]
        captions = self._buffer.captions(places)
        return Rows(values, positions, self._labels[places], self._weights[places], captions)

    def _clear(self) -> None:
        places = np.flatnonzero(self._buffer.positions != EMPTY)
        if len(places) > self.size:
            keys = self._keys[places]
            losers = precedence(self._labels[places], keys)[self.size :]
            np.minimum.at(self.thresholds, self._labels[places[losers]], keys[losers])
            self._buffer.positions[places[losers]] = EMPTY
        self._free = np.flatnonzero(self._buffer.positions == EMPTY)
