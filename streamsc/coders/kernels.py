"""The compiled path from raw rows to results.

Rows are handled in tiles of `LANES`, transposed so that each row owns one SIMD lane. Every step is
then a vector operation across rows, and a row's result does not depend on its neighbours, on the
size of its batch or on the number of threads. BLAS promises none of that, and its own threads would
compete with ours, which is why the matrix product is written here.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders.tables import PAIRWISE, PANEL
from streamsc.jit import Kernel, helper, kernel
from streamsc.simd import (
    LANES,
    column,
    count_bits,
    fma,
    if_less,
    lane_of,
    lanes_less,
    larger,
    load,
    next_line,
    pointer,
    smaller,
    splat,
    sqrt,
    store,
)

_TINY, _HUGE = 1e-30, 3e38
# Within these bounds a row's squared length is safe in float32.
_SAFE_LOW, _SAFE_HIGH = 1e-24, 1e24
#: The entries of a kernel's `layout`. Each cluster's group follows them.
FORM, DIMENSION, LIFTED, PLAIN, RESCALED, GROUPS = range(6)
#: A pointer into the kernel's working memory, and a vector with a number for each of its rows.
Tile: TypeAlias = Any
Vector: TypeAlias = Any


def memory_needed(width: int, basis: Floats, panels: Floats, k: int) -> int:
    """The float32 numbers that a kernel works in."""
    inputs = max(len(basis) * PANEL, width + 1) + 1
    return int(LANES * (2 * inputs + panels.shape[1] + len(panels) * PANEL + k + 1))


@helper
def _multiply(panels: Floats, tile: Tile, out: Tile, count: int) -> None:
    """out = table @ tile for `count` rows, with the six sums of a panel held in registers."""
    depth = panels.shape[1]
    if count == 1:  # The same sums in the same order, but with the outputs in the lanes.
        last, first = len(panels) - 1, 0
        while first <= last:  # Four panels at a time hide the latency of a sum.
            second, third = smaller(first + 1, last), smaller(first + 2, last)
            fourth = smaller(first + 3, last)
            a = b = c = d = splat(0)
            for i in range(depth):
                value = splat(tile[i * LANES])
                a = fma(load(pointer(panels, (first * depth + i) * PANEL), 0), value, a)
                b = fma(load(pointer(panels, (second * depth + i) * PANEL), 0), value, b)
                c = fma(load(pointer(panels, (third * depth + i) * PANEL), 0), value, c)
                d = fma(load(pointer(panels, (fourth * depth + i) * PANEL), 0), value, d)
            for r in range(PANEL):
                store(out, first * PANEL + r, splat(lane_of(a, r)))
                store(out, second * PANEL + r, splat(lane_of(b, r)))
                store(out, third * PANEL + r, splat(lane_of(c, r)))
                store(out, fourth * PANEL + r, splat(lane_of(d, r)))
            first += 4
        return
    for index in range(len(panels)):
        a = b = c = d = e = f = splat(0)
        for i in range(depth):
            values, weights = load(tile, i), pointer(panels, (index * depth + i) * PANEL)
            a = fma(splat(weights[0]), values, a)
            b = fma(splat(weights[1]), values, b)
            c = fma(splat(weights[2]), values, c)
            d = fma(splat(weights[3]), values, d)
            e = fma(splat(weights[4]), values, e)
            f = fma(splat(weights[5]), values, f)
        sums = pointer(out, index * PANEL * LANES)
        store(sums, 0, a)
        store(sums, 1, b)
        store(sums, 2, c)
        store(sums, 3, d)
        store(sums, 4, e)
        store(sums, 5, f)


@helper
def _squares(tile: Tile, start: int, stop: int) -> Vector:
    total = splat(0)
    for i in range(start, stop):
        values = load(tile, i)
        total = fma(values, values, total)
    return total


@helper
def _prepare(y: Tile, m: int, terms: Floats, k: int) -> Vector:
    """Turn y into the (z, 1) of `coders.gaussian.compile_gaussians`, and give ‖z‖²."""
    length = splat(0)
    for i in range(m):
        values = load(y, i) - splat(terms[2 * k + i])
        length = fma(values, values, length)
        store(y, i, values)
    store(y, m, splat(1))
    return length


@helper
def _pair_up(y: Tile, m: int, pairs: Tile) -> None:
    """The terms yₐ·y_b, in which both quadratic forms of the ridge code are linear."""
    position = 0
    for a in range(m):
        for b in range(a, m):
            store(pairs, position, load(y, a) * load(y, b))
            position += 1


@helper
def _ridge_costs(work: Tile, layout: Ints, bounds: Ints, terms: Floats, costs: Tile) -> None:
    """See `coders.ridge.compile_ridge` for the two forms of table."""
    k = len(bounds) - 1
    for j in range(k):
        if layout[FORM] == PAIRWISE:
            miss, code = load(work, j), splat(1) if layout[PLAIN] else load(work, k + j)
        else:
            miss, code = splat(1), splat(0)
            for i in range(bounds[j], bounds[j + 1]):
                along, part = load(work, 2 * i), load(work, 2 * i + 1)
                fitted = splat(terms[i]) * part
                miss, code = fma(fitted, fitted - along - along, miss), fma(part, part, code)
        store(costs, j, miss if layout[PLAIN] else miss / larger(code, splat(_TINY)))


@helper
def _pick(
    costs: Tile, k: int, terms: Floats, layout: Ints, gaussian: bool
) -> tuple[Vector, Vector, Vector]:
    """Each lane's cluster, residual and margin. This turns `costs` into squared distances."""
    best = second = splat(_HUGE)
    winner = residual = leading = splat(0)
    unit, one = splat(1 / layout[DIMENSION] if gaussian else 1), splat(1)
    for j in range(k):
        distance = larger(load(costs, j), splat(0)) * unit
        cost = fma(splat(terms[k + j]), unit, distance) if gaussian else distance
        store(costs, j, cost)
        group = splat(layout[GROUPS + j])
        apart = (group - leading) * (group - leading)
        second = smaller(second, if_less(apart, splat(0.5), second, larger(cost, best)))
        leading = if_less(cost, best, group, leading)
        winner = if_less(cost, best, splat(j), winner)
        residual = if_less(cost, best, distance, residual)
        best = smaller(best, cost)
    if gaussian:
        margin = one - one / fma(second - best, splat(0.5), one)
    else:
        margin = one - sqrt(best / larger(second, splat(_TINY)))
    return winner, sqrt(residual), margin


def _assigning(gaussian: bool) -> Kernel[int]:
    """The kernel for Gaussian tables or for the ridge code's. Most jobs compile only the first."""

    @kernel(
        "f4[:,:] f8[:,:] f4[:,:,:] i8[:] f4[:,:,:] i8[:] f4[:] -> f4[:] i4[:] f4[:] f4[:] f4[:,:]",
        exact=True,
    )
    def assign_rows(
        rows: Floats,
        frame: Floats,
        basis: Floats,
        layout: Ints,
        panels: Floats,
        bounds: Ints,
        terms: Floats,
        memory: Floats,
        index: Ints,
        residual: Floats,
        margin: Floats,
        distances: Floats,
    ) -> int:
        """Project and assign rows: the cluster's index, the residual and the margin.

        Rows of float64 come as a view of twice the width, so that one kernel serves both types.
        `frame` holds each column's shift and gain, and `basis` the packed PCA basis or no panel.
        A row with no direction gets a negative margin. Unless `distances` is empty, it receives
        each row's distance from every cluster.

        A row that is invalid, or too long or short for float32, gets the index −1, unless rows are
        RESCALED. Returns the number of those.
        """
        m, k, width, step = layout[DIMENSION], len(bounds) - 1, frame.shape[1], rows.shape[1]
        wide, inputs = step > width, larger(len(basis) * PANEL, width + 1) + 1
        y = next_line(memory)
        tile, work = pointer(y, inputs * LANES * (len(basis) > 0)), pointer(y, 2 * inputs * LANES)
        costs, start, n_unsafe = pointer(work, len(panels) * PANEL * LANES), 0, 0
        while start < len(rows):
            count, length = smaller(LANES, len(rows) - start), splat(0)
            for i in range(width):
                first = pointer(rows, start * step + i + i * wide)
                values = column(first, step, count, wide, frame[0, i], frame[1, i])
                length = fma(values, values, length)
                store(tile, i, values)
            length = length + splat(layout[LIFTED])
            store(tile, width, splat(1))
            safe = lanes_less(splat(_SAFE_LOW), length) & lanes_less(length, splat(_SAFE_HIGH))
            safe |= -layout[RESCALED]
            n_unsafe += count - count_bits(safe & (1 << count) - 1)
            if len(basis):
                _multiply(basis, tile, y, count)
                length = _squares(y, 0, m)
            scale = if_less(length, splat(_TINY), splat(0), splat(1) / sqrt(length))
            for i in range(m):
                store(y, i, load(y, i) * scale)

            if gaussian:
                spread = _prepare(y, m, terms, k)
                _multiply(panels, y, work, count)
                for j in range(k):
                    across = fma(spread, splat(terms[j]), load(work, bounds[j]))
                    store(costs, j, across - _squares(work, bounds[j] + 1, bounds[j + 1]))
            else:
                pairs = pointer(costs, k * LANES) if layout[FORM] == PAIRWISE else y
                _pair_up(y, m * (layout[FORM] == PAIRWISE), pairs)
                _multiply(panels, pairs, work, count)
                _ridge_costs(work, layout, bounds, terms, costs)
            winners, residuals, margins = _pick(costs, k, terms, layout, gaussian)
            margins = if_less(length, splat(_TINY), splat(-1), margins)
            for lane in range(count):
                i = start + lane
                index[i] = np.int32(lane_of(winners, lane)) if safe >> lane & 1 else -1
                residual[i], margin[i] = lane_of(residuals, lane), lane_of(margins, lane)
                for j in range(distances.shape[1]):
                    distances[i, j] = math.sqrt(costs[j * LANES + lane])
            start += LANES
        return n_unsafe

    return assign_rows


assign_by_gaussians, assign_by_ridge_code = _assigning(True), _assigning(False)
