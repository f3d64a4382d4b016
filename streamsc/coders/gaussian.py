"""The `subspace` coder: a Gaussian for each cluster, wide along a subspace and thin across it.

That is probabilistic PCA (Tipping and Bishop), fitted to each cluster with a rank of its own.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders.tables import GAUSSIAN, Tables, bounds_of
from streamsc.threads import map_threads

# The most directions of a cluster that any caller models.
MAX_RANK = 40
# The directions modelled where no search is made: enough for most clusters, and cheap.
PLAIN_RANK = 10
# The least noise, as a share of the sample's variance. Below it float32 rounding would decide.
NOISE_FLOOR = 4e-5
# The other clusters' noise level counts as this many rows, which steadies small clusters.
PRIOR_ROWS = 2
# A signal must pass the edge of the noise by this factor, since in few rows noise passes it too.
EDGE_MARGIN = 1.1


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    """How one cluster's rows vary around their mean."""

    size: int
    mean: Floats
    #: All eigenvalues of the covariance, descending, and the leading axes as rows.
    variances: Floats
    axes: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    axes: Floats
    variances: Floats
    noise: float


def principal_axes(rows: Floats, most: int) -> tuple[Floats, Floats]:
    """All m eigenvalues of rowsᵀ rows / n, descending, and up to `most` axes that have energy."""
    n, m = rows.shape
    energy, vectors = np.linalg.eigh(rows.T @ rows if m <= n else rows @ rows.T)
    energy, vectors = np.maximum(energy[::-1], 0), vectors[:, ::-1]
    rank = min(most, np.count_nonzero(energy > 1e-12 * energy[0]))
    axes = vectors[:, :rank].T
    if m > n:
        axes = axes @ rows / np.sqrt(energy[:rank, None])
    return np.concatenate([energy, np.zeros(m - len(energy))]) / n, axes


def signal_rank(variances: Floats, n: int, most: int) -> int:
    """How many eigenvalues stand above what noise in n rows gives (the Marchenko–Pastur edge)."""
    m = len(variances)
    ranks = np.arange(1, min(most, m - 1) + 1)
    rest = np.cumsum(variances[::-1])[::-1][ranks] / (m - ranks)
    edge = EDGE_MARGIN * (1 + np.sqrt((m - ranks) / n)) ** 2 * n / np.maximum(n - ranks, 1)
    above = variances[ranks - 1] > np.maximum(edge * rest, 1e-10 * variances[0])
    return int(ranks[above].max(initial=0))


def measure(rows: Floats, labels: Ints, k: int) -> list[Spread]:
    """The spread of each cluster, none of which may be empty."""

    def spread(j: int) -> Spread:
        members = rows[labels == j]
        mean = members.mean(axis=0)
        return Spread(len(members), mean, *principal_axes(members - mean, MAX_RANK))

    return map_threads(spread, range(k))


def gaussians(spreads: Sequence[Spread], most: int) -> list[Gaussian]:
    """A Gaussian for each cluster, with at most `most` directions."""
    m = len(spreads[0].mean)
    ranks = [signal_rank(s.variances, s.size, min(most, s.size // 2, len(s.axes))) for s in spreads]
    pairs = list(zip(spreads, ranks, strict=True))
    scatter = np.array([s.variances[rank:].sum() * s.size / (m - rank) for s, rank in pairs])
    freedom = np.array([s.size - rank - 1 for s, rank in pairs])
    usual = np.median(scatter[freedom > 0] / freedom[freedom > 0]) if freedom.any() else 0.0
    total = np.var([s.mean for s in spreads], axis=0).sum() + max(
        s.variances.sum() for s in spreads
    )
    floor = NOISE_FLOOR * max(total, 1e-9) / m
    noise = np.maximum((scatter + PRIOR_ROWS * usual) / (freedom + PRIOR_ROWS), floor)
    return [
        Gaussian(s.mean, s.axes[:rank], np.maximum(s.variances[:rank], level), float(level))
        for (s, rank), level in zip(pairs, noise, strict=True)
    ]


def compile_gaussians(fitted: Sequence[Gaussian]) -> Tables:
    """Tables for the squared Mahalanobis distance of z = y − origin from every cluster.

    `weights` acts on (z, 1). A cluster's first row gives the part that is linear in z, and the
    squares of its others are subtracted. `terms` holds 1 / noise and the log volume for each
    cluster, then the origin, which keeps float32 from cancelling when all rows point one way.
    """
    means, noise = np.array([g.mean for g in fitted]), np.array([g.noise for g in fitted])
    origin, ranks = means.mean(axis=0).astype(np.float32), np.array([len(g.axes) for g in fitted])
    offsets, owners = means - origin, np.repeat(np.arange(len(fitted)), ranks)
    variances = np.concatenate([g.variances for g in fitted])
    axes = np.concatenate([g.axes for g in fitted])
    axes *= np.sqrt(np.maximum(1 / noise[owners] - 1 / variances, 0))[:, None]
    linear = np.column_stack([-2 * offsets, np.square(offsets).sum(axis=1)]) / noise[:, None]
    squared = np.column_stack([axes, -np.einsum("ij,ij->i", axes, offsets[owners])])
    weights = np.insert(squared, ranks.cumsum() - ranks, linear, axis=0)
    volumes = np.bincount(owners, np.log(variances), len(ranks))
    volumes = volumes + (len(origin) - ranks) * np.log(noise)
    terms = np.concatenate([1 / noise, volumes - volumes.min(), origin])
    bounds = bounds_of((ranks + 1).tolist())
    return Tables(GAUSSIAN, weights.astype(np.float32), bounds, terms.astype(np.float32))
