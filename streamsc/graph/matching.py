"""The best one-to-one matching of two partitions' clusters."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsc.arrays import Floats, Ints


def overlaps(a: Ints, b: Ints, width: int = 0) -> Floats:
    """The rows that cluster i of `a` shares with cluster j of `b`. Label −1 is in no cluster."""
    height, width = int(a.max(initial=-1)) + 1, max(width, int(b.max(initial=-1)) + 1)
    both = (a >= 0) & (b >= 0)
    cells = a[both].astype(np.int64) * width + b[both]
    return np.bincount(cells, minlength=height * width).reshape(height, width).astype(float)


def best_pairs(table: Floats) -> tuple[Ints, Ints]:
    """The rows and columns of a table of overlaps that pair up to the greatest sum."""
    rows, columns = linear_sum_assignment(table, maximize=True)
    return rows, columns


def shares_in_common(a: Ints, b: Ints) -> Floats:
    """The overlaps, each as a share of the larger of its two clusters."""
    table = overlaps(a, b)
    larger = np.maximum(table.sum(axis=1, keepdims=True), table.sum(axis=0))
    return np.asarray(table / np.maximum(larger, 1))
