"""Estimating missing cells from the likeliest of some small Gaussians.

With few columns, one regression for all rows says too little: what a cell holds depends on which
cluster its row is in.
"""

import dataclasses
import math
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.jit import kernel
from streamsc.pools import one_openmp_thread

# Up to this many columns use patches. Each patch has so many rows for a column, and there are at
# most so many patches.
NARROW, ROWS_PER_COLUMN, MOST = 48, 4, 64
# The share of the mean patch's covariance that each takes on, and the least noise.
SHARED, NOISE = 0.1, 1e-5
# Rounds of k-means. Patches only have to be small, not optimal.
ROUNDS = 20
# Noise, as a share of their spread, that tells close rows apart in single precision.
JITTER = 0.005


@dataclasses.dataclass(frozen=True, eq=False)
class Patches:
    means: Floats
    precisions: Floats
    #: Twice the negative logarithm of each patch's share and of its density at its mean.
    costs: Floats
    #: If given, cells are drawn at random. Means alone would pile a sample up into islands.
    rng: np.random.Generator | None = None

    @classmethod
    def of(cls, rows: Floats, rng: np.random.Generator | None = None) -> Self:
        rows = np.unique(rows, axis=0)  # So that neither copies nor the rows' order matter.
        n, width = rows.shape
        count = int(np.clip(n // (ROWS_PER_COLUMN * width), 1, MOST))
        labels = _cells(rows / (np.abs(rows).max() or 1), count)
        groups = [rows[labels == j] for j in np.unique(labels)]
        means, sizes = (
            np.array([group.mean(axis=0) for group in groups]),
            np.array(list(map(len, groups))),
        )
        scatters = np.array(
            [(group - mean).T @ (group - mean) for group, mean in zip(groups, means, strict=True)]
        )
        shared = np.maximum(SHARED, width / (width + sizes))[:, None, None]
        spreads = (1 - shared) * scatters / sizes[:, None, None] + shared * scatters.sum(axis=0) / n
        spreads += (NOISE * rows.var(axis=0).mean() or 1) * np.eye(width)
        return cls(
            means, np.linalg.inv(spreads), np.linalg.slogdet(spreads)[1] - 2 * np.log(sizes), rng
        )

    def complete(self, rows: Floats, missing: Bools) -> None:
        noise = self.rng.standard_normal(rows.shape) if self.rng else np.zeros(rows.shape)
        _complete(missing, noise, self.means, self.precisions, self.costs, rows)


def _cells(rows: Floats, count: int) -> Ints:
    """A stored Model draws its patches again, so these steps must stay for it to fill as it did."""
    from sklearn.cluster import KMeans

    seed = int(np.random.default_rng(0).integers(2**31))
    noise = np.random.default_rng(0).standard_normal(rows.shape, np.float32)
    k_means = KMeans(count, init="random", n_init=1, max_iter=ROUNDS, random_state=seed)
    with one_openmp_thread():
        return np.asarray(k_means.fit_predict((rows + JITTER * rows.std() * noise).astype("f4")))


@kernel("b1[:,:] f8[:,:] f8[:,:] f8[:,:,:] f8[:] -> f8[:,:]", allocates=True)
def _complete(
    missing: Bools, noise: Floats, means: Floats, precisions: Floats, costs: Floats, rows: Floats
) -> None:
    width = rows.shape[1]
    holes, offsets, pulls = np.zeros(width, np.int64), np.zeros(width), np.zeros(width)
    lower = np.zeros((width, width))
    for i in range(len(rows)):
        count, best = 0, np.inf
        for j in range(width):
            holes[count] = j
            count += missing[i, j]
        for c in range(len(means)):
            precision, cost = precisions[c], costs[c]
            for j in range(width):
                offsets[j] = 0 if missing[i, j] else rows[i, j] - means[c, j]
            for j in range(width):
                pulls[j] = 0
                for other in range(width):
                    pulls[j] += precision[j, other] * offsets[other]
                cost += offsets[j] * pulls[j]
            # Cholesky's factor of the holes' precision gives both their values and the marginal.
            for a in range(count):
                offsets[a] = -pulls[holes[a]]
                for b in range(a + 1):
                    total = precision[holes[a], holes[b]]
                    for other in range(b):
                        total -= lower[a, other] * lower[b, other]
                    lower[a, b] = total / lower[b, b] if b < a else math.sqrt(max(total, 1e-300))
                    offsets[a] -= lower[a, b] * offsets[b] if b < a else 0
                offsets[a] /= lower[a, a]
                cost += 2 * math.log(lower[a, a]) - offsets[a] ** 2
            if cost < best or not c:
                best = cost
                for a in range(count - 1, -1, -1):
                    offsets[a] += noise[i, a]
                    for b in range(a + 1, count):
                        offsets[a] -= lower[b, a] * offsets[b]
                    offsets[a] /= lower[a, a]
                    rows[i, holes[a]] = means[c, holes[a]] + offsets[a]
