"""A random sample of a finite input, in one pass."""

import numpy as np
from numpy.typing import NDArray

from streamsc.arrays import Floats, Ints, Matrix, is_sparse, stack, usable_rows
from streamsc.engine.rows import Rows

# Rows whose keys are computed at a time.
_STEP = 1 << 16


def random_keys(seed: int, numbers: Ints) -> NDArray[np.uint64]:
    """64 random bits for each number, which depend on nothing but it and the seed (SplitMix64)."""
    start = (seed * 0xD1342543DE82EF95 + 0x2545F4914F6CDD1D) % 2**64
    keys = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(start)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(keys ^ (keys >> np.uint64(31)))


class UniformSample:
    """Keeps the valid rows with the smallest keys, which are uniform over the rows' weights.

    A row's key follows from its position in the input. The sample therefore does not depend on
    batch sizes, and samples of different parts merge into exactly the sample of the whole.
    """

    def __init__(self, size: int, seed: int, fills: bool = False) -> None:
        self.size, self.seed, self.fills = size, seed, fills
        #: The rows that were looked at, which are a fair sample, and the invalid ones among them.
        self.n_looked = self.n_invalid = 0
        #: For each dense column, how many of those rows lack it. One zero stands for all.
        self.holes: Ints = np.zeros(1, np.int64)
        #: The columns up to the last that any sparse row uses.
        self.reach = 0
        self._numbers: list[Ints] = []
        self._weights: list[Floats] = []
        self._rows: list[Matrix] = []
        self._held = 0
        self._threshold = np.inf

    def __len__(self) -> int:
        return min(self._held, self.size)

    def add(self, rows: Matrix, first: int, weights: Floats | None = None) -> None:
        """Offer rows, the first of which has this position in the input."""
        if is_sparse(rows):
            self.reach = max(self.reach, int(rows.indices.max(initial=0)) + 1)
        for start in range(0, rows.shape[0], _STEP):
            numbers = first + np.arange(start, min(start + _STEP, rows.shape[0]))
            own = np.ones(len(numbers)) if weights is None else weights[start : start + _STEP]
            keys = self._keys(numbers, None if weights is None else own)
            chosen = np.flatnonzero(keys < self._threshold)
            # In order of key, so that a huge batch is not copied only to be dropped.
            chosen = chosen[np.argsort(keys[chosen])]
            for at in range(0, len(chosen), self.size):
                some = chosen[at : at + self.size]
                if len(some := some[keys[some] < self._threshold]):
                    part = rows[start + some]
                    valid = usable_rows(part, fills=self.fills)
                    self.n_looked += len(valid)
                    self.n_invalid += int(np.count_nonzero(~valid))
                    if not valid.all() and not is_sparse(part):
                        self.holes = self.holes + (~np.isfinite(part[~valid])).sum(axis=0)
                    self._hold(numbers[some][valid], own[some][valid], part[valid])

    def merge(self, other: "UniformSample") -> None:
        """Take in the sample of other rows of the same input, drawn with the same size and seed."""
        self._threshold = min(self._threshold, other._threshold)
        self.n_looked += other.n_looked
        self.n_invalid += other.n_invalid
        self.holes = self.holes + other.holes
        self.reach = max(self.reach, other.reach)
        for part in zip(other._numbers, other._weights, other._rows, strict=True):
            self._hold(*part)

    def rows(self) -> Matrix | None:
        """The sample in the input's order, or None if no row was valid."""
        if not self._held:
            return None
        self._shrink()
        return self._rows[0]

    def take(self, size: int) -> tuple[Rows, float]:
        """The sample of at most this size, and the weight that its lightest row stands for."""
        self._shrink()
        rows, weights, numbers = self._rows[0], self._weights[0], self._numbers[0]
        keys, threshold = self._keys(numbers, weights), self._threshold
        if len(keys) > size:
            threshold = np.partition(keys, size)[size]
            kept = np.sort(np.argsort(keys)[:size])
            rows, weights, numbers = rows[kept], weights[kept], numbers[kept]
        # Priority sampling: this makes every sum of weights unbiased.
        weights = np.maximum(weights, 1 / threshold)
        unit = float(min(weights.min(), max(1, 1 / threshold)))
        return Rows(rows, numbers, np.full(len(numbers), -1), weights), unit

    def _keys(self, numbers: Ints, weights: Floats | None) -> Floats:
        keys = (random_keys(self.seed, numbers) >> np.uint64(11)).view(np.int64) * 2.0**-53
        if weights is None:
            return keys
        return np.where(weights > 0, keys / np.maximum(weights, 1e-300), np.inf)

    def _hold(self, numbers: Ints, weights: Floats, rows: Matrix) -> None:
        self._numbers.append(numbers)
        self._weights.append(weights)
        self._rows.append(rows)
        self._held += len(numbers)
        if self._held >= 1.5 * self.size:
            self._shrink()

    def _shrink(self) -> None:
        numbers, weights = np.concatenate(self._numbers), np.concatenate(self._weights)
        keys = self._keys(numbers, weights)
        kept = np.argsort(keys)
        if len(kept) > self.size:
            self._threshold = min(self._threshold, keys[kept[self.size]])
        kept = kept[: self.size]
        kept = kept[np.argsort(numbers[kept])]
        self._numbers, self._weights = [numbers[kept]], [weights[kept]]
        self._rows, self._held = [stack(self._rows)[kept]], len(kept)
