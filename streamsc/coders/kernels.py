"""The compiled path from raw rows to results.

Rows are handled in tiles of `LANES`, transposed so that each row owns one SIMD lane. Every step is
then a vector operation across rows, and a row's result does not depend on its neighbours, on the
size of its batch or on the number of threads. BLAS promises none of that, and its own threads would
compete with ours, which is why the matrix product is written here.

These kernels call each other, so they must stay in one file to be cached correctly.
"""

import math
from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders.tables import FACTORED, GAUSSIAN, PAIRWISE, PANEL
from streamsc.jit import exact_kernel
from streamsc.simd import LANES, column, fma, if_less, lane_of, load, load_from, splat, sqrt, store

_TINY, _HUGE = 1e-30, 3e38
# Within these bounds a row's squared length is safe in float32. Other rows are rescaled first.
_SAFE_LOW, _SAFE_HIGH = 1e-24, 1e24
# The rows of the scratch tile.
_LENGTH, _WINNER, _RESIDUAL, _MARGIN = range(4)


@exact_kernel
def _multiply_one(panels: Floats, tile: Floats, out: Floats) -> None:
    """`_multiply` for lane 0 alone: the same sums in the same order, with outputs in the lanes."""
    last, depth = len(panels) - 1, panels.shape[1]
    size = depth * PANEL
    for first in range(0, last + 1, 4):  # Four panels at a time hide the latency of a sum.
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a = b = c = d = splat(0)
        for i in range(depth):
            value = splat(tile[i, 0])
            a = fma(load_from(panels, first * size + i * PANEL), value, a)
            b = fma(load_from(panels, second * size + i * PANEL), value, b)
            c = fma(load_from(panels, third * size + i * PANEL), value, c)
            d = fma(load_from(panels, fourth * size + i * PANEL), value, d)
        for r in range(PANEL):
            store(out, first * PANEL + r, splat(lane_of(a, r)))
            store(out, second * PANEL + r, splat(lane_of(b, r)))
            store(out, third * PANEL + r, splat(lane_of(c, r)))
            store(out, fourth * PANEL + r, splat(lane_of(d, r)))


@exact_kernel
def _multiply(panels: Floats, tile: Floats, out: Floats, count: int) -> None:
    """out = table @ tile for `count` rows, with the six sums of a panel held in registers."""
    if count == 1:
        _multiply_one(panels, tile, out)
        return
    for index in range(panels.shape[0]):
        a = b = c = d = e = f = splat(0)
        for i in range(panels.shape[1]):
            values = load(tile, i)
            a = fma(splat(panels[index, i, 0]), values, a)
            b = fma(splat(panels[index, i, 1]), values, b)
            c = fma(splat(panels[index, i, 2]), values, c)
            d = fma(splat(panels[index, i, 3]), values, d)
            e = fma(splat(panels[index, i, 4]), values, e)
            f = fma(splat(panels[index, i, 5]), values, f)
        first = index * PANEL
        store(out, first, a)
        store(out, first + 1, b)
        store(out, first + 2, c)
        store(out, first + 3, d)
        store(out, first + 4, e)
        store(out, first + 5, f)


@exact_kernel
def _squares(tile: Floats, start: int, stop: int) -> Any:
    total = splat(0)
    for i in range(start, stop):
        total = fma(load(tile, i), load(tile, i), total)
    return total


@exact_kernel
def _at_least(values: Any, floor: float) -> Any:
    return if_less(values, splat(floor), splat(floor), values)


@exact_kernel
def _load_extreme(rows: Floats, row: int, frame: Floats, tile: Floats, lane: int) -> bool:
    """Load a row of any magnitude by way of logarithms. False if it holds NaN or infinity."""
    width, lifted = rows.shape[1], len(tile) > rows.shape[1]
    valid, top = True, 0.0 if lifted else -1e4
    for i in range(width):
        valid &= math.isfinite(rows[row, i])
        if valid and rows[row, i] != frame[0, i]:
            top = max(top, math.log(abs(rows[row, i] - frame[0, i])) + math.log(frame[1, i]))
    for i in range(width):
        offset, tile[i, lane] = rows[row, i] - frame[0, i], 0
        if valid and offset:
            size = math.log(abs(offset)) + math.log(frame[1, i]) - top
            tile[i, lane] = math.copysign(math.exp(size), offset)
    if lifted:
        tile[width, lane] = math.exp(-top)
    return valid


@exact_kernel
def _gaussian_costs(
    y: Floats, panels: Floats, bounds: Ints, terms: Floats, work: Floats, costs: Floats, count: int
) -> None:
    """See `coders.gaussian.compile_gaussians` for the layout of the tables."""
    k, m = len(costs), panels.shape[1] - 1
    for i in range(m):
        store(y, i, load(y, i) - splat(terms[2 * k + i]))
    length = _squares(y, 0, m)
    store(y, m, splat(1))
    _multiply(panels, y, work, count)
    for j in range(k):
        across = fma(length, splat(terms[j]), load(work, bounds[j]))
        store(costs, j, across - _squares(work, bounds[j] + 1, bounds[j + 1]))


@exact_kernel
def _pairwise_costs(
    y: Floats,
    m: int,
    panels: Floats,
    plain: bool,
    pairs: Floats,
    work: Floats,
    costs: Floats,
    count: int,
) -> None:
    """Both quadratic forms of each cluster, as one product over the terms yₐ·y_b."""
    position, k = 0, len(costs)
    for a in range(m):
        for b in range(a, m):
            store(pairs, position, load(y, a) * load(y, b))
            position += 1
    _multiply(panels, pairs, work, count)
    for j in range(k):
        miss = load(work, j)
        store(costs, j, miss if plain else miss / _at_least(load(work, k + j), _TINY))


@exact_kernel
def _factored_costs(
    y: Floats,
    panels: Floats,
    bounds: Ints,
    terms: Floats,
    plain: bool,
    work: Floats,
    costs: Floats,
    count: int,
) -> None:
    """The same forms at each cluster's rank. See `coders.ridge.compile_ridge`."""
    _multiply(panels, y, work, count)
    for j in range(len(costs)):
        miss, code = splat(1), splat(0)
        for i in range(bounds[j], bounds[j + 1]):
            along, part = load(work, 2 * i), load(work, 2 * i + 1)
            fitted = splat(terms[i]) * part
            miss, code = fma(fitted, fitted - along - along, miss), fma(part, part, code)
        store(costs, j, miss if plain else miss / _at_least(code, _TINY))


@exact_kernel
def _pick(
    costs: Floats, terms: Floats, groups: Ints, m: int, gaussian: bool, scratch: Floats
) -> None:
    """Find each lane's cluster, residual and margin, and turn `costs` into squared distances."""
    k = len(costs)
    best = second = splat(_HUGE)
    winner = own = leading = splat(0)
    unit = splat(1 / m if gaussian else 1)
    for j in range(k):
        distance = _at_least(load(costs, j), 0.0) * unit
        cost = fma(splat(terms[k + j]), unit, distance) if gaussian else distance
        store(costs, j, cost)
        loser = if_less(cost, best, best, cost)
        group = splat(groups[j])
        loser = if_less((group - leading) * (group - leading), splat(0.5), second, loser)
        second = if_less(loser, second, loser, second)
        leading = if_less(cost, best, group, leading)
        winner, own = if_less(cost, best, splat(j), winner), if_less(cost, best, distance, own)
        best = if_less(cost, best, cost, best)
    one = splat(1)
    if gaussian:
        margin = one - one / fma(second - best, splat(0.5), one)
    else:
        margin = one - sqrt(best / _at_least(second, _TINY))
    store(scratch, _WINNER, winner)
    store(scratch, _RESIDUAL, sqrt(own))
    store(scratch, _MARGIN, if_less(load(scratch, _LENGTH), splat(_TINY), splat(-1), margin))


@exact_kernel
def _aligned(rows: int) -> Floats:
    """An uninitialised (rows, LANES) array that starts on a cache line."""
    flat = np.empty((rows + 1) * LANES, np.float32)
    skip = (-(np.int64(flat.ctypes.data) // 4)) % LANES
    return flat[skip : skip + rows * LANES].reshape((rows, LANES))


@exact_kernel
def assign_rows(
    rows: Floats,
    frame: Floats,
    basis: Floats,
    shape: Ints,
    panels: Floats,
    bounds: Ints,
    terms: Floats,
    index: Ints,
    residual: Floats,
    margin: Floats,
    distances: Floats,
) -> None:
    """Project and assign rows: the cluster's index (−1 if invalid), residual and margin.

    `frame` holds each column's shift and gain, `basis` the packed PCA basis or no panel, and
    `shape` the form of the tables, m, whether rows are lifted, whether eq. 9 is meant, and then
    each cluster's group. A row with no direction gets a negative margin, which marks it for the
    caller. Unless `distances` is empty, it receives each row's distance from every cluster.
    """
    form, m, lifted, plain = shape[0], shape[1], shape[2], shape[3] != 0
    n, width = rows.shape
    y = _aligned(max(m + 1, len(basis) * PANEL))
    tile = _aligned(width + lifted) if len(basis) else y[: width + lifted]
    pairs = _aligned(panels.shape[1] if form == PAIRWISE else 0)
    work, costs, scratch = _aligned(len(panels) * PANEL), _aligned(len(bounds) - 1), _aligned(4)

    for start in range(0, n, LANES):
        count = min(LANES, n - start)
        length = splat(0)
        for i in range(width):
            values = column(rows, start, start + count - 1, i, frame[0, i], frame[1, i])
            length = fma(values, values, length)
            store(tile, i, values)
        if lifted:
            length = length + splat(1)
            store(tile, width, splat(1))
        store(scratch, _LENGTH, length)
        invalid, stale = 0, len(basis) > 0
        for lane in range(count):
            if not _SAFE_LOW < scratch[_LENGTH, lane] < _SAFE_HIGH:
                invalid |= (not _load_extreme(rows, start + lane, frame, tile, lane)) << lane
                stale = True
        _multiply(basis, tile, y, count)
        if stale:
            length = _squares(y, 0, m)
            store(scratch, _LENGTH, length)
        scale = if_less(length, splat(_TINY), splat(0), splat(1) / sqrt(length))
        for i in range(m):
            store(y, i, load(y, i) * scale)

        if form == GAUSSIAN:
            _gaussian_costs(y, panels, bounds, terms, work, costs, count)
        elif form == FACTORED:
            _factored_costs(y, panels, bounds, terms, plain, work, costs, count)
        else:
            _pairwise_costs(y, m, panels, plain, pairs, work, costs, count)
        _pick(costs, terms, shape[4:], m, form == GAUSSIAN, scratch)
        for lane in range(count):
            i = start + lane
            if invalid >> lane & 1:
                index[i], residual[i], margin[i] = -1, np.nan, np.nan
                continue
            index[i] = np.int32(scratch[_WINNER, lane])
            residual[i], margin[i] = scratch[_RESIDUAL, lane], scratch[_MARGIN, lane]
            for j in range(distances.shape[1]):
                distances[i, j] = math.sqrt(costs[j, lane])
