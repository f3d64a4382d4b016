"""Encoders of a table's numbers and categories."""

import collections
import dataclasses
import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Self

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.preprocess import columns
from streamsc.preprocess.projection import warped
from streamsc.records import Records
from streamsc.words import MISSING

# The commonest values, of all categories together, that a Model knows.
VALUES = 1500
# The standard deviation of a number, at which it weighs about as much as a category.
NUMBER_SPREAD = 0.7
# Factors beyond those that are sure. In them, rows that are alike part a little.
SPARE = 2
_NO_VALUE = re.compile(MISSING)
_SAME = {"true": "1", "false": "0", "yes": "yes", "no": "no"}


@functools.lru_cache(1 << 14)
def value_of(cell: str | None) -> str:
    """A category without what varies from file to file. Short codes such as Aa keep their case."""
    if cell is None or _NO_VALUE.match(cell := unicodedata.normalize("NFKC", cell).strip()):
        return ""
    cell = re.sub(r"^(-?\d+)\.0+$", r"\1", cell)
    return _SAME.get(cell.casefold(), cell.casefold() if len(cell) > 2 else cell)


def common_values(cells: Matrix) -> list[list[str]]:
    """For each column of categories, its values that are among the commonest of all."""
    counts = collections.Counter(
        (j, value) for j, column in enumerate(cells.T.tolist()) for value in map(value_of, column)
    )
    values: list[list[str]] = [[] for _ in cells.T]
    for j, value in sorted(counts, key=lambda pair: (-counts[pair], pair))[:VALUES]:
        values[j].append(value)
    return values


def codes_of(cells: Matrix, values: Sequence[dict[str, int]]) -> Ints:
    """The code of each cell, by its column's dictionary, or −1."""
    codes = [
        [known.get(value, -1) for value in map(value_of, column)]
        for column, known in zip(cells.T.tolist(), values, strict=True)
    ]
    return np.array(codes, np.int64).reshape(cells.shape[::-1]).T


def numbered(values: list[list[str]], first: int = 0) -> list[dict[str, int]]:
    """A code for each value, counting on through all the columns."""
    starts = np.cumsum([first, *map(len, values)]).tolist()
    return [
        {v: at + i for i, v in enumerate(known)} for at, known in zip(starts, values, strict=False)
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class Numbers:
    """Numbers as they are, in a fixed order."""

    places: Ints

    @property
    def width(self) -> int:
        return len(self.places)

    def __call__(self, records: Records) -> Floats:
        return np.asarray(records.numbers.take(self.places, axis=1))


@dataclasses.dataclass(frozen=True, eq=False)
class Factors:
    """Factor analysis of mixed data: what warped numbers and categories' indicators share.

    Indicators alone put each combination of categories on an island of its own. The factors keep
    only what one column says about others, and in them the islands of a cluster run together.
    """

    #: The places of the numbers with their `warp`, and of the categories with their known values.
    numbers: Ints
    warp: Floats
    categories: Ints
    values: list[list[str]]
    #: A row for each number and each value, and the product of the sample's mean with those.
    axes: Floats
    origin: Floats

    @classmethod
    def fit(cls, records: Records, numbers: Ints, categories: Ints, weights: Floats) -> Self:
        """`weights` are those of the numbers and then of the categories."""
        given = records.numbers[:, numbers]
        ready = columns.prepare(given, columns.MIXED_UNITS)
        assert ready.warp is not None
        assert ready.gain is not None
        values = common_values(records.strings[:, categories])
        plain = cls(numbers, ready.warp, categories, values, np.zeros(0), np.zeros(0))
        rows, sizes = plain._indicators(records), [1] * len(numbers) + list(map(len, values))
        owners = np.repeat(np.arange(len(sizes)), sizes)
        gain = weights[owners]
        gain[: len(numbers)] *= NUMBER_SPREAD * ready.gain
        mean = np.ravel(rows.mean(axis=0))
        axes = gain[:, None] * _shared_axes((rows.toarray() - mean) * gain, owners)
        return dataclasses.replace(plain, axes=axes, origin=mean @ axes)

    @property
    def width(self) -> int:
        return len(self.origin)

    def __call__(self, records: Records) -> Floats:
        return np.asarray(self._indicators(records) @ self.axes - self.origin)

    @functools.cached_property
    def _codes(self) -> list[dict[str, int]]:
        return numbered(self.values, len(self.numbers))

    def _indicators(self, records: Records) -> Matrix:
        """Sparse, since such a product is the same to the bit in any batch."""
        from scipy.sparse import csr_array

        codes = codes_of(records.strings[:, self.categories], self._codes)
        n, d = len(records), len(self.numbers)
        cells = np.hstack([warped(records.numbers[:, self.numbers], self.warp), codes >= 0])
        places = np.hstack([np.tile(np.arange(d), (n, 1)), codes.clip(0)])
        ends, width = np.arange(n + 1) * cells.shape[1], d + sum(map(len, self.values))
        return csr_array((cells.ravel(), places.ravel(), ends), (n, width))


def _shared_axes(rows: Floats, owners: Ints) -> Floats:
    """The principal axes of the covariance between different columns, each scaled to its share.

    By Horn's parallel analysis, those count that are stronger than any of shuffled columns. If
    none is, the rows stay as they are.
    """
    rng, between = np.random.default_rng(0), owners[:, None] != owners
    # In an order of their own, so that the shuffle does not depend on that of the input.
    rows = rows[np.argsort(rows @ rng.standard_normal(len(owners)))].astype(np.float32)
    shuffled = np.hstack([rng.permutation(rows[:, owners == owner]) for owner in np.unique(owners)])
    chance = np.linalg.eigvalsh(shuffled.T @ shuffled * between)[-1]
    shared, axes = np.linalg.eigh(rows.T @ rows * between)
    if not (count := int((shared > max(chance, 0)).sum())):
        return np.eye(len(owners))
    shared, axes = shared[-count - SPARE :].clip(0), axes[:, -count - SPARE :]
    return np.asarray(axes * np.sqrt(shared / np.square(rows @ axes).sum(axis=0).clip(1e-30)))
