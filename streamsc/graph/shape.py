"""What a group's rows themselves say: how many directions they have, and if they are a cluster."""

import numpy as np

from streamsc.arrays import Floats
from streamsc.coders.gaussian import PLAIN_RANK, principal_axes

# Rows that are enough to judge a group by.
ROWS = 600
# A cluster has at most this share of its variance outside its leading axes, or at most so many
# times as much there as another cluster.
UNSTRUCTURED, LOOSEST = 0.4, 4.0


def effective_dimension(rows: Floats) -> float:
    """The number of equal directions that would give this spectrum (its participation ratio)."""
    offsets = _some(rows) - _some(rows).mean(axis=0)
    products = offsets.T @ offsets if offsets.shape[1] < len(offsets) else offsets @ offsets.T
    squares = float((products**2).sum())
    return float(products.trace() ** 2 / squares) if squares > 0 else 1.0


def is_coherent(rows: Floats, usual: Floats) -> bool:
    """Whether unit rows are a cluster, and not scattered outliers that have only each other.

    `usual` are the rows of a cluster to compare with.
    """
    (lost, total), usually_lost = _held_out(_some(rows)), _held_out(_some(usual))[0]
    return lost <= max(UNSTRUCTURED * total, LOOSEST * usually_lost)


def _held_out(rows: Floats) -> tuple[float, float]:
    """The variance of half of the rows outside the others' leading axes, and their whole variance.

    A few rows in many dimensions always span a small subspace themselves.
    """
    mean = rows[::2].mean(axis=0)
    axes = principal_axes(rows[::2] - mean, min((rows.shape[1] - 1) // 3, PLAIN_RANK))[1]
    offsets = (rows[1::2] - mean) / max(len(rows) // 2, 1) ** 0.5
    total = float(np.square(offsets).sum())
    return total - float(np.square(offsets @ axes.T).sum()), total


def _some(rows: Floats) -> Floats:
    return rows[:: len(rows) // ROWS + 1]
