"""Fitting a real set with a judge that has seen neither the set nor any part of it."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

import streamsc
from benchmarks import CACHE
from benchmarks.judge.tasks import Task
from benchmarks.judge.training import in_office, judges
from benchmarks.measure import strict_accuracy


class Score(NamedTuple):
    """Accuracy and the adjusted Rand index in per cent, and the number of clusters."""

    accuracy: float
    rand: float
    count: int


def without(data: Path, name: str):
    """A context in which fits ask a judge that has not seen this set. Its first use trains it."""
    return in_office(judges(data, CACHE)[Task(name, 0).fold])


def score(truth: np.ndarray, found: np.ndarray) -> Score:
    """Rows of class -1 are noise, and not scored. Those of cluster -1 are wrong."""
    count, found, truth = len(np.unique(found[found >= 0])), found[truth >= 0], truth[truth >= 0]
    apart = np.where(found < 0, -1 - np.arange(len(found)), found)
    return Score(strict_accuracy(truth, found), 100 * adjusted_rand_score(truth, apart), count)


def free_and_told(data: Path, name: str, X, y, seed: int, **given) -> tuple[Score, Score]:
    """The scores with nothing set and with the count, on one thread."""
    with without(data, name), warnings.catch_warnings(action="ignore"):
        counts = None, len(np.unique(y[y >= 0]))
        free, told = (
            streamsc.fit(X, k, seed=seed, n_threads=1, **given).predict(X) for k in counts
        )
    return score(y, free), score(y, told)
