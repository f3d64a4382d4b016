"""Comparing the `padded` rows of two groups. A group is a stretch of `order`."""

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.jit import kernel
from streamsc.simd import (
    LANES,
    aligned,
    larger,
    load,
    padded,
    smaller,
    splat,
    sqrt,
    squared_distance,
    store,
)

# Rows of either side that are projected on the line between the means, and bins along that line.
PROJECTED, BINS = 400, 8
# Rows of either side whose spans are compared.
SPANNING = 24
# The coarse and the fine resolution of that, as shares of the two groups' variance.
RESOLUTIONS = (0.5, 0.02)


def along_the_axis(rows: Floats, order: Ints, spans: Ints, means: Floats) -> Floats:
    """Each side's variance along the line between the means, and the depth of the valley there.

    The means are at 0 and 1. Each row is left out of its own side's mean, or any two groups would
    seem apart in many dimensions. The depth is log(lower peak / lowest bin between the peaks).
    """
    variances, counts = np.zeros((len(spans), 2)), np.ones((len(spans), BINS + 3))
    _project(rows, order, spans, padded(means.reshape(-1, means.shape[2])), variances, counts)
    peak = np.minimum(counts[:, 1:3].max(axis=1), counts[:, -3:-1].max(axis=1))
    lowest = counts[:, 3:BINS].min(axis=1)
    return np.column_stack([variances, np.log(peak / lowest), peak**0.5 - lowest**0.5])


def compare_spans(rows: Floats, order: Ints, spans: Ints) -> Floats:
    """How alike the subspaces of the sides' unit rows are, judged on a few rows of each.

    The columns are the mean squared sine within either side and across, then for each resolution
    the coding rate of either side, and the mean rate of two groups that each mix both sides.
    """
    sizes = np.diff(spans)
    m = np.minimum(sizes.min(axis=1), SPANNING)
    # The places of the chosen rows, with the two sides in turn.
    steps = np.arange(SPANNING)[:, None] * sizes[:, None] // m[:, None, None]
    chosen = order.take(spans[:, None, :2] + steps, mode="clip").reshape(len(spans), 2 * SPANNING)
    sines, diagonals = np.zeros((len(m), 3)), np.ones((len(m), SPANNING, LANES), np.float32)
    _compare(rows, chosen, m, np.ones((2 * SPANNING,) * 2), aligned(SPANNING**2), sines, diagonals)
    # A rate is log det(I + cosines / noise) for each row but the first.
    logs = 2 * np.log(diagonals[:, 1:, :8]).sum(axis=1, dtype=float).reshape(len(m), 2, 4)
    rates = np.dstack([logs[..., :2], logs[..., 2:].mean(axis=2)]).reshape(len(m), 6)
    within = np.maximum(m * (m - 1) / 2, 1)
    sines = sines[:, [0, 2, 1]] / np.column_stack([within, within, m * m])
    return np.hstack([sines, rates / np.maximum(m - 1, 1)[:, None]])


def edge_lengths(rows: Floats, heads: Ints, tails: Ints) -> Floats:
    """The distance between the unit rows at the ends of each edge, each with the nearer sign."""
    squares = np.empty(len(heads))
    _squared_lengths(rows, heads, tails, squares)
    return np.sqrt(squares)


@kernel("f4[:,:] i8[:] i8[:,:] f4[:,:] -> f8[:,:] f8[:,:]")
def _project(
    rows: Floats, order: Ints, spans: Ints, means: Floats, variances: Floats, counts: Floats
) -> None:
    for group in range(len(means)):
        step, side = group >> 1, group & 1
        start, n = spans[step, side], spans[step, side + 1] - spans[step, side]
        length, taken = squared_distance(means, group, means, group ^ 1, 1), smaller(n, PROJECTED)
        for i in range(taken):
            row = order[start + int(i * n / taken + 1e-6)]
            near = squared_distance(rows, row, means, group, 1)
            along = (near - squared_distance(rows, row, means, group ^ 1, 1) + length) / 2
            offset = (along + near / larger(n - 1, 1)) / (length + 1e-30)
            variances[step, side] += offset * offset / taken
            place = (1 - offset if side else offset) * BINS + 1
            if 0 <= place < BINS + 2:
                below = int(place)
                counts[step, below] += (1 + below - place) * n / taken
                counts[step, below + 1] += (place - below) * n / taken


@kernel("f4[:,:] i8[:,:] i8[:] -> f8[:,:] f4[:,:] f8[:,:] f4[:,:,:]")
def _compare(
    rows: Floats,
    chosen: Ints,
    sizes: Ints,
    cosines: Floats,
    factor: Floats,
    sines: Floats,
    diagonals: Floats,
) -> None:
    """The sums of squared sines, and Cholesky's diagonal with a lane for each of eight rates."""
    for step in range(len(sizes)):
        m, total = sizes[step], 0.0
        for i in range(2 * m):
            for j in range(i):
                cosine = 1 - squared_distance(rows, chosen[step, i], rows, chosen[step, j], 1) / 2
                cosines[i, j], sine = cosine, larger(1 - cosine * cosine, 0)
                sines[step, (i & 1) + (j & 1)] += sine
                total += sine
        variance = 1e-5 + total / (m * (2 * m - 1))
        for i in range(m):
            for j in range(i + 1):
                for group in range(4):
                    mixed = group >> 1
                    first, second = (group + i * mixed) & 1, (group + j * mixed) & 1
                    cosine = cosines[2 * i + first, 2 * j + second] / variance
                    factor[i * SPANNING + j, group] = cosine / RESOLUTIONS[0] + (i == j)
                    factor[i * SPANNING + j, group + 4] = cosine / RESOLUTIONS[1] + (i == j)
        for i in range(m):
            for j in range(i + 1):
                rest = load(factor, i * SPANNING + j)
                for c in range(j):
                    rest = rest - load(factor, i * SPANNING + c) * load(factor, j * SPANNING + c)
                pivot = load(factor, j * SPANNING + j)
                rest = rest / pivot if j < i else sqrt(larger(rest, splat(1)))
                store(factor, i * SPANNING + j, rest)
            store(diagonals, step * SPANNING + i, rest)


@kernel("f4[:,:] i8[:] i8[:] -> f8[:]")
def _squared_lengths(rows: Floats, heads: Ints, tails: Ints, out: Floats) -> None:
    for edge in range(len(out)):
        out[edge] = squared_distance(rows, heads[edge], rows, tails[edge], 1)
        if out[edge] > 2:
            out[edge] = squared_distance(rows, heads[edge], rows, tails[edge], -1)
