"""Rows that would mislead a graph of neighbours: copies, bursts of near-copies, and scatter."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Bools, Floats, Ints, Matrix, is_sparse
from streamsc.graph.neighbours import nearest_directions

# A burst has at most this many rows, all nearer than this share of the distance to any other row.
BURST_ROWS, BURST = 40, 0.2
# Rows that are tried first, and the share of them that must be in bursts for a full search. Among
# fewer, a burst is more likely a tight cluster.
PROBES, COMMON = 256, 0.5
# The neighbour whose distance measures how crowded a row is, and the rows tried first.
CROWD, SCATTER_PROBES = 8, 1200
# Loose rows have neighbours this many times as far as the others, and the two kinds differ by this
# many times the sum of their standard deviations. Two halves of one bell differ by 1.3.
LOOSER, DISTINCT = 1.3, 2.1
# No row is stood for by one with which it has a smaller cosine than this.
UNLIKE = 0.5


def unique_rows(rows: Matrix, order: Ints | None) -> tuple[Ints, Ints]:
    """One position for each different row, in an order that does not depend on the input's, and
    for each row its place among those."""
    if is_sparse(rows):
        columns = rows.indices if order is None else np.argsort(order)[rows.indices]
        sums = np.append(np.uint64(0), np.cumsum(_mixed(rows.data) * _salts(columns)))
        keys = np.diff(sums[rows.indptr])
    else:
        salts = _salts(np.arange(rows.shape[1]) if order is None else np.argsort(order))
        blocks = (rows[i : i + 256] for i in range(0, len(rows), 256))
        keys = np.concatenate([(_mixed(block) * salts).sum(axis=1) for block in blocks])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def bursts(rows: Floats) -> Ints:
    """For each unit row, the first row of its burst."""
    p, each = len(rows), np.arange(len(rows))
    count = min(BURST_ROWS, p - 1)
    if count < 2 or (_burst_sizes(rows, count, max(p - PROBES, 0))[1] > 1).mean() < COMMON:
        return each
    neighbours, sizes = _burst_sizes(rows, count, 0)
    # Only rows that agree on the size are one burst; a row near a burst is not part of it.
    heads, places = np.nonzero(
        (np.arange(1, count + 1) < sizes[:, None]) & (sizes[neighbours] == sizes[:, None])
    )
    edges = sparse.csr_array((np.ones(len(heads)), (heads, neighbours[heads, places])), (p, p))
    groups = connected_components(edges, directed=False)[1]
    return np.asarray(np.unique(groups, return_index=True)[1][groups])


def scattered(rows: Floats, lifted: Floats | None = None) -> Bools:
    """Which unit rows are a thin background that the clusters lie in, and so no cluster.

    That must also hold of the same rows in the `lifted` view. Without the lift, a blob at the
    origin points all ways.
    """
    if len(rows) > 2 * SCATTER_PROBES and not scattered(rows[:SCATTER_PROBES]).any():
        return np.zeros(len(rows), bool)
    loose = np.zeros(len(rows), bool)
    if len(rows) > 10 * CROWD:
        radii = _distances(nearest_directions(rows, CROWD)[1][:, -1])
        loose = _loose(radii)
    if loose.sum() <= CROWD + 1:
        return np.zeros(len(rows), bool)
    # A wide cluster is loose too, but it lies apart: the other rows are not in its midst. The least
    # loose rows may be those others' own fringe.
    background, views = radii >= np.quantile(radii[loose], 0.1), (rows, lifted)
    return loose & all(
        _surrounds(v[background], v[~loose][:PROBES]) for v in views if v is not None
    )


def _surrounds(background: Floats, others: Floats) -> bool:
    within = np.median(np.abs(nearest_directions(background, CROWD)[1][:, -1]))
    across = np.median(np.partition(np.abs(others @ background.T), -2, axis=1)[:, -2])
    return bool(across >= within)


def _mixed(values: Floats) -> Ints:
    """Scrambled bits, which are zero for zero, so that dense and sparse rows agree."""
    bits = (values + 0.0).astype(np.float64).view(np.uint64)
    bits = (bits ^ bits >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(bits ^ bits >> np.uint64(29))


def _salts(columns: Ints) -> Ints:
    return _mixed(_mixed(columns + 1.5) * 1.0) | np.uint64(1)


def _distances(cosines: Floats) -> Floats:
    """The angles, near enough, and no less than float32 can tell from zero."""
    return np.asarray(np.sqrt(2 * np.maximum(1 - np.abs(cosines, dtype=np.float64), 1e-6)))


def _burst_sizes(rows: Floats, count: int, first: int) -> tuple[Ints, Ints]:
    neighbours, cosines = nearest_directions(rows, count, first)
    distances = _distances(cosines)
    gaps = distances[:, :-1] < BURST * distances[:, 1:]
    return neighbours, (gaps * np.arange(2, count + 1)).max(axis=1, initial=1)


def _loose(radii: Floats) -> Bools:
    """The upper of two distinct kinds of radius, by minimum-error thresholding of logarithms."""
    logs, n = np.sort(np.log(radii)), len(radii)
    low = np.arange(n // 2, n - 3)
    sums, squares = np.cumsum(logs), np.cumsum(logs**2)
    sizes = np.stack([low, n - low])
    means = np.stack([sums[low - 1], sums[-1] - sums[low - 1]]) / sizes
    moments = np.stack([squares[low - 1], squares[-1] - squares[low - 1]]) / sizes
    spreads = np.sqrt(np.maximum(moments - means**2, 1e-4))
    best = (sizes * np.log(spreads / sizes)).sum(axis=0).argmin()
    apart = means[1, best] - means[0, best]
    distinct = best > 0 and apart > max(np.log(LOOSER), DISTINCT * spreads[:, best].sum())
    return np.asarray(distinct & (np.log(radii) >= logs[low[best]]))


def thinned(rows: Floats, most: int, fixed: Bools) -> Ints:
    """For each unit row its nearest among the first `most`, the fixed, and any unlike those."""
    stays = fixed | (np.arange(len(rows)) < most)
    stays |= (rows @ rows[stays].T).max(axis=1) < UNLIKE
    places = np.flatnonzero(stays)
    return np.where(stays, np.arange(len(rows)), places[(rows @ rows[places].T).argmax(axis=1)])
