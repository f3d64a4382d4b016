"""The labelled tasks that the judge learns from, and the folds that they are left out in."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn import datasets as bundled

from benchmarks.datasets import KINDS, SHAPES, TABLES, TEXTS, load, ordinary, records
from benchmarks.judge import synthetic
from streamsc.arrays import finite_rows, stack
from streamsc.io.features.matrices import read_matrices
from streamsc.preprocess.missing import completed
from streamsc.settings import Settings

FURTHER = ("kdd99", "outdoor", "tweets_stream_emb", "stream_myo", "stream_pump_faults")
BUNDLED = ("digits", "iris", "breast_cancer")
# Sets that come from the same collection as another, and are left out together with it.
RELATIVES = {
    "tweets_stream_emb": "tweet89",
    "digits": "optdigits_train",
    "tables/nsl_kdd": "kdd99",
}
# The tasks that are made from a set. The first is the whole set, and the others are subsets.
TASKS_OF_A_SET, TASKS_OF_A_SHAPE = 8, 3
SETS, FOLDS = (*KINDS, *FURTHER, *BUNDLED, *TABLES, *TEXTS, *SHAPES), 10


class Task(NamedTuple):
    #: A real set, or a synthetic family.
    name: str
    number: int

    @property
    def is_real(self) -> bool:
        return not hasattr(synthetic, self.name)

    @property
    def fold(self) -> int:
        """All tasks from one real set share a fold. Sets of one kind are spread over the folds."""
        number = (
            SETS.index(RELATIVES.get(self.name, self.name)) if self.is_real else self.number // 2
        )
        return number % FOLDS

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(self.name.encode()), self.number])

    def rows(self, data: Path):
        """The task's rows and their classes."""
        if not self.is_real:
            return getattr(synthetic, self.name)(self.generator())
        if not self.number and self.name in (*KINDS, *SHAPES):
            return ordinary(data, self.name, seed=100)
        X, y = _real(data, self.name)
        rng = self.generator()
        some = _subset(y, rng) if self.number else rng.permutation(len(y))[: synthetic.MOST_ROWS]
        return X[some], y[some]


def all_tasks() -> Iterator[Task]:
    for name in SETS:
        count = TASKS_OF_A_SHAPE if name in SHAPES else TASKS_OF_A_SET
        yield from (
            Task(name, i)
            for i in range(count if name in (*KINDS, *TABLES, *TEXTS) else count // 2 + 1)
        )
    for family, count in synthetic.FAMILIES.items():
        yield from (Task(family.__name__, i) for i in range(count))


def _subset(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The rows of some classes, in their own proportions or in others."""
    names, index = np.unique(y, return_inverse=True)
    real = np.flatnonzero(names >= 0)
    chosen = rng.permutation(real)[: min(synthetic.whole(rng, 2, 2 * len(real)), len(real))]
    keys = rng.exponential(size=len(y))
    keys *= np.exp(rng.choice([0, 0, 0.8]) * rng.normal(size=len(names)))[index]
    keys *= np.bincount(index)[index] ** rng.choice([0, 1])
    rows = np.flatnonzero(np.isin(index, chosen))
    size = np.clip(len(chosen) * synthetic.whole(rng, 12, 400), 100, synthetic.MOST_ROWS)
    return rows[np.argsort(keys[rows])[:size]]


def _real(data: Path, name: str):
    if name in BUNDLED:
        return getattr(bundled, f"load_{name}")(return_X_y=True)
    if name not in (*TABLES, *TEXTS):
        return load(data, name)
    table, y = records(data, name, seed=100)
    rows = stack([own for _, own in read_matrices(table, strings=Settings().strings)])
    usable = finite_rows(rows := completed(rows))
    return rows[usable], y[usable]
