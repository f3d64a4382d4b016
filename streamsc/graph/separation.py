"""Kernels that compare the rows of two groups. A group is a stretch of `order`."""

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.jit import kernel

# Rows of either side that are projected on the line between the means, and bins along that line.
PROJECTED, BINS = 400, 8
# Rows of either side whose spans are compared.
SPANNING = 24
# The coarse and the fine resolution of that, as shares of the two groups' variance.
RESOLUTIONS = (0.5, 0.02)


@kernel
def along_the_axis(rows: Floats, order: Ints, spans: Ints, means: Floats) -> Floats:
    """Each side's variance along the line between the means, and the depth of the valley there.

    The means are at 0 and 1. Each row is left out of its own side's mean, or any two groups would
    seem apart in many dimensions. The depth is log(lower peak / lowest bin between the peaks).
    """
    out = np.zeros((len(spans), 4))
    for step in range(len(spans)):
        axis = means[step, 1] - means[step, 0]
        length, counts = np.float64(1e-30), np.ones(BINS + 3)
        for c in range(len(axis)):
            length += axis[c] * axis[c]
        for side in range(2):
            start, n = spans[step, side], spans[step, side + 1] - spans[step, side]
            mean, taken = means[step, side], min(n, PROJECTED)
            for i in range(taken):
                row, along, square = (
                    rows[order[start + i * n // taken]],
                    np.float32(0),
                    np.float32(0),
                )
                for c in range(len(axis)):
                    along += (row[c] - mean[c]) * axis[c]
                    square += (row[c] - mean[c]) ** 2
                offset = (along + (1 - 2 * side) * square / max(n - 1, 1)) / length
                out[step, side] += offset * offset / taken
                place = (side + offset) * BINS + 1
                if 0 <= place < BINS + 2:
                    counts[int(place)] += (1 - place % 1) * n / taken
                    counts[int(place) + 1] += place % 1 * n / taken
        first, second, lowest = max(counts[1], counts[2]), max(counts[-2], counts[-3]), counts[3]
        for c in range(3, BINS):
            lowest = min(lowest, counts[c])
        out[step, 2] = np.log(min(first, second) / lowest)
        out[step, 3] = min(first, second) ** 0.5 - lowest**0.5
    return out


@kernel
def compare_spans(rows: Floats, order: Ints, spans: Ints) -> Floats:
    """How alike the subspaces of the sides' unit rows are, judged on a few rows of each.

    The columns are the mean squared sine within either side and across, then for each resolution
    the coding rate of either side, and the mean rate of two groups that each mix both sides.
    """
    out = np.zeros((len(spans), 9))
    cosines, factor = np.empty((2 * SPANNING, 2 * SPANNING)), np.empty((SPANNING, SPANNING))
    chosen, members = np.empty(2 * SPANNING, np.int64), np.empty(SPANNING, np.int64)
    for step in range(len(spans)):
        start, middle, stop = spans[step, 0], spans[step, 1], spans[step, 2]
        m = min(middle - start, stop - middle, SPANNING)
        for i in range(m):
            chosen[i] = order[start + i * (middle - start) // m]
            chosen[m + i] = order[middle + i * (stop - middle) // m]
        variance = 1e-5
        for i in range(2 * m):
            cosines[i, i], first = 1, rows[chosen[i]]
            for j in range(i):
                second, cosine = rows[chosen[j]], np.float32(0)
                for c in range(len(first)):
                    cosine += first[c] * second[c]
                cosines[i, j] = cosines[j, i] = cosine
                sine = max(1 - np.float64(cosine) ** 2, 0)
                within = i // m == j // m
                out[step, i // m if within else 2] += sine / (m * (m - 1) / 2 if within else m * m)
                variance += sine / (m * (2 * m - 1))
        for r in range(2):
            for group in range(4):
                for i in range(m):
                    members[i] = i + m * (group if group < 2 else (i + group) % 2)
                rate = _rate(cosines, members[:m], RESOLUTIONS[r] * variance, factor)
                out[step, 3 + 3 * r + min(group, 2)] += rate if group < 2 else rate / 2
    return out


@kernel
def _rate(cosines: Floats, members: Ints, noise: float, factor: Floats) -> float:
    """log det(I + cosines / noise) for each row but the first, by Cholesky's factorisation."""
    total = 0.0
    for i in range(len(members)):
        for j in range(i + 1):
            rest = cosines[members[i], members[j]] / noise + (i == j)
            for c in range(j):
                rest -= factor[i, c] * factor[j, c]
            factor[i, j] = rest / factor[j, j] if j < i else max(rest, 1) ** 0.5
        total += 2 * np.log(factor[i, i]) * (i > 0)
    return total / max(len(members) - 1, 1)


@kernel
def edge_lengths(rows: Floats, heads: Ints, tails: Ints) -> Floats:
    """The distance between the rows at the ends of each edge, each with the nearer sign."""
    lengths = np.empty(len(heads))
    for edge in range(len(heads)):
        first, second = rows[heads[edge]], rows[tails[edge]]
        apart, opposite = np.float32(0), np.float32(0)
        for c in range(len(first)):
            apart += (first[c] - second[c]) ** 2
            opposite += (first[c] + second[c]) ** 2
        lengths[edge] = min(apart, opposite) ** 0.5
    return lengths
