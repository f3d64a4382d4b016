"""The `means` coder: a row goes to the cluster whose mean direction is nearest.

It is the `subspace` coder with no axes and one level of noise, so it has that coder's tables.
"""

import numpy as np

from streamsc.arrays import Floats, Ints, sums_by
from streamsc.coders.gaussian import NOISE_FLOOR, Gaussian, compile_gaussians
from streamsc.coders.tables import Tables


def compile_means(rows: Floats, labels: Ints, k: int) -> Tables:
    p, m = rows.shape
    sums = sums_by(labels, rows, k=k)
    lengths = np.linalg.norm(sums, axis=1)
    means = sums / np.where(lengths > 0, lengths, 1)[:, None]
    spread = max(1 - np.square(sums.sum(axis=0) / p).sum(), 1e-9)
    noise = max(2 - 2 * lengths.sum() / p, NOISE_FLOOR * spread) / m
    return compile_gaussians([Gaussian(mean, rows[:0], np.zeros(0), noise) for mean in means])
