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
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamsc.arrays import Floats, Ints
from streamsc.coders.tables import FACTORED, GAUSSIAN, LANES, PAIRWISE, PANEL
from streamsc.jit import kernel

_TINY = np.float32(1e-30)
_HUGE = np.float32(3e38)
# Within these bounds a row's squared length is safe in float32. Other rows are rescaled first.
_SAFE_LOW, _SAFE_HIGH = 1e-24, 1e24


@intrinsic  # type: ignore[untyped-decorator]
def _panel_product(_: Any, panels: Any, index: Any, tile: Any, out: Any) -> Any:
    """out[index * PANEL + r] = Σᵢ panels[index, i, r] · tile[i], summed in vector registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        table, rows, target = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in (0, 2, 3)
        )
        size = context.get_value_type(types.intp)
        vector = ir.VectorType(ir.FloatType(), LANES)
        zero = ir.Constant(vector, None)
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        fma = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f32"
        )

        def lanes(array: Any, row: Any) -> Any:
            first = builder.gep(array.data, [builder.mul(row, size(LANES))])
            return builder.bitcast(first, vector.as_pointer())

        depth = builder.extract_value(table.shape, 1)
        first_row = builder.mul(args[1], size(PANEL))
        panel = builder.gep(table.data, [builder.mul(first_row, depth)])
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(PANEL)]
        with cgutils.for_range(builder, depth) as loop:
            values = builder.load(lanes(rows, loop.index), align=4, typ=vector)
            weights = builder.gep(panel, [builder.mul(loop.index, size(PANEL))])
            for r, total in enumerate(sums):
                weight = builder.load(builder.gep(weights, [size(r)]))
                spread = builder.insert_element(zero, weight, ir.IntType(32)(0))
                spread = builder.shuffle_vector(spread, zero, everywhere)
                builder.store(builder.call(fma, [spread, values, builder.load(total)]), total)
        for r, total in enumerate(sums):
            place = lanes(target, builder.add(first_row, size(r)))
            builder.store(builder.load(total), place, align=4)

    return types.void(panels, types.intp, tile, out), emit


@kernel
def _multiply(panels: Floats, tile: Floats, out: Floats) -> None:
    for index in range(panels.shape[0]):
        _panel_product(panels, index, tile, out)


@kernel
def _squared_lengths(tile: Floats, start: int, stop: int, out: Floats) -> None:
    for lane in range(LANES):
        out[lane] = 0
    for i in range(start, stop):
        row = tile[i]
        for lane in range(len(row)):
            out[lane] += row[lane] * row[lane]


@kernel
def _load_extreme(row: Floats, frame: Floats, tile: Floats, lane: int) -> bool:
    """Load one row scaled by its largest entry. False if it holds NaN or infinity."""
    width = len(row)
    largest = 0.0
    valid = True
    for i in range(width):
        valid &= math.isfinite(row[i])
        largest = max(largest, abs(row[i] - frame[0, i]))
    if not valid or largest == 0:
        for i in range(width):
            tile[i, lane] = 0
        return valid
    largest = max(largest, 1e-300)
    top = 1e-300
    for i in range(width):
        top = max(top, abs((row[i] - frame[0, i]) / largest) * frame[1, i])
    size = largest * top
    # A lifted row keeps its proportion to the constant that follows it.
    share = min(size, 1.0) if tile.shape[0] > width else 1.0
    for i in range(width):
        tile[i, lane] = _ratio(_ratio(row[i] - frame[0, i], largest) * frame[1, i], top) * share
    for i in range(width, tile.shape[0]):
        tile[i, lane] = 1 / max(size, 1.0)
    return True


@kernel
def _ratio(a: float, b: float) -> float:
    # By exponents, so that the compiler cannot regroup the caller's factors into an overflow.
    return math.copysign(math.exp(math.log(abs(a)) - math.log(b)), a) if a else 0.0


@kernel
def _load(rows: Floats, frame: Floats, tile: Floats, lengths: Floats, valid: Ints) -> None:
    """Shift, scale and transpose up to LANES rows. A further row of `tile` becomes the lift."""
    count, width = rows.shape
    if count == LANES:
        for i in range(width):
            shift, gain = frame[0, i], frame[1, i]
            for lane in range(LANES):
                tile[i, lane] = (rows[lane, i] - shift) * gain
    else:
        for i in range(width):
            for lane in range(count):
                tile[i, lane] = (rows[lane, i] - frame[0, i]) * frame[1, i]
    for i in range(width, tile.shape[0]):
        for lane in range(LANES):
            tile[i, lane] = 1
    _squared_lengths(tile, 0, tile.shape[0], lengths)
    for lane in range(count):
        valid[lane] = 1
        if not _SAFE_LOW < lengths[lane] < _SAFE_HIGH:
            valid[lane] = _load_extreme(rows[lane], frame, tile, lane)


@kernel
def _normalise(y: Floats, m: int, lengths: Floats) -> None:
    """Scale each lane to unit length, and leave the factor in `lengths`: 0 for a zero row."""
    _squared_lengths(y, 0, m, lengths)
    for lane in range(len(lengths)):
        lengths[lane] = np.float32(1) / np.sqrt(lengths[lane]) if lengths[lane] > _TINY else 0
    for i in range(m):
        row = y[i]
        for lane in range(len(row)):
            row[lane] *= lengths[lane]


@kernel
def _gaussian_costs(
    y: Floats, panels: Floats, bounds: Ints, terms: Floats, work: Floats, costs: Floats
) -> None:
    """See `coders.gaussian.compile_gaussians` for the layout of the tables."""
    k = len(bounds) - 1
    m = panels.shape[1] - 1
    for i in range(m):
        row, origin = y[i], terms[2 * k + i]
        for lane in range(len(row)):
            row[lane] -= origin
    length, inside = costs[k], costs[k + 1]
    _squared_lengths(y, 0, m, length)
    for lane in range(LANES):
        y[m, lane] = 1
    _multiply(panels, y, work)
    for j in range(k):
        _squared_lengths(work, bounds[j] + 1, bounds[j + 1], inside)
        cost, linear, precision = costs[j], work[bounds[j]], terms[j]
        for lane in range(len(cost)):
            cost[lane] = length[lane] * precision + linear[lane] - inside[lane]


@kernel
def _pairwise_costs(
    y: Floats, m: int, panels: Floats, plain: bool, pairs: Floats, work: Floats, costs: Floats
) -> None:
    """Both quadratic forms of each cluster, as one product over the terms yₐ·y_b."""
    position = 0
    for a in range(m):
        for b in range(a, m):
            pair, first, second = pairs[position], y[a], y[b]
            for lane in range(len(pair)):
                pair[lane] = first[lane] * second[lane]
            position += 1
    _multiply(panels, pairs, work)
    k = len(costs) - 2
    for j in range(k):
        cost, miss, code = costs[j], work[j], work[j if plain else k + j]
        for lane in range(len(cost)):
            cost[lane] = miss[lane] if plain else miss[lane] / max(code[lane], _TINY)


@kernel
def _factored_costs(
    y: Floats, panels: Floats, bounds: Ints, terms: Floats, plain: bool, work: Floats, costs: Floats
) -> None:
    """The same forms at each cluster's rank. See `coders.ridge.compile_ridge`."""
    _multiply(panels, y, work)
    k = len(bounds) - 1
    code = costs[k]
    for j in range(k):
        cost = costs[j]
        for lane in range(LANES):
            cost[lane], code[lane] = 1, 0
        for i in range(bounds[j], bounds[j + 1]):
            along, part, singular = work[2 * i], work[2 * i + 1], terms[i]
            for lane in range(len(cost)):
                fitted = singular * part[lane]
                cost[lane] += fitted * (fitted - along[lane] - along[lane])
                code[lane] += part[lane] * part[lane]
        if not plain:
            for lane in range(len(cost)):
                cost[lane] /= max(code[lane], _TINY)


@kernel
def _pick(costs: Floats, offsets: Floats, best: Floats, second: Floats, winner: Ints) -> None:
    for lane in range(LANES):
        best[lane], second[lane], winner[lane] = _HUGE, _HUGE, 0
    for j in range(len(offsets)):
        row, offset, label = costs[j], offsets[j], np.int32(j)
        for lane in range(len(row)):
            cost, lowest, next_lowest = row[lane] + offset, best[lane], second[lane]
            loser = lowest if cost < lowest else cost
            second[lane] = loser if loser < next_lowest else next_lowest
            winner[lane] = label if cost < lowest else winner[lane]
            best[lane] = cost if cost < lowest else lowest


@kernel
def _aligned(rows: int) -> Floats:
    """A zeroed (rows, LANES) array that starts on a cache line."""
    flat = np.zeros((rows + 1) * LANES, np.float32)
    skip = (-(np.int64(flat.ctypes.data) // 4)) % LANES
    return flat[skip : skip + rows * LANES].reshape((rows, LANES))


@kernel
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
    """Project and assign rows: the cluster's index (-1 if invalid), residual and margin.

    `frame` holds each column's shift and gain, `basis` the packed PCA basis or no panel, and
    `shape` the form of the tables, m, whether rows are lifted, and whether eq. 9 is meant. A row
    with no direction gets a negative margin, which marks it for the caller. Unless `distances`
    is empty, it receives each row's distance from every cluster.
    """
    form, m, lifted, plain = shape[0], shape[1], shape[2], shape[3] != 0
    k = len(bounds) - 1
    inputs = rows.shape[1] + lifted
    y = _aligned(max(m + 1, basis.shape[0] * PANEL))
    tile = _aligned(inputs) if len(basis) else y[:inputs]
    pairs = _aligned(panels.shape[1] if form == PAIRWISE else 0)
    work, costs, scratch = _aligned(len(panels) * PANEL), _aligned(k + 2), _aligned(3)
    lengths, best, second = scratch[0], scratch[1], scratch[2]
    offsets = terms[k : 2 * k] if form == GAUSSIAN else np.zeros(k, np.float32)
    winner, valid = np.zeros(LANES, np.int32), np.zeros(LANES, np.int32)

    for start in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - start)
        _load(rows[start : start + count], frame, tile, lengths, valid)
        _multiply(basis, tile, y)
        _normalise(y, m, lengths)
        if form == GAUSSIAN:
            _gaussian_costs(y, panels, bounds, terms, work, costs)
        elif form == FACTORED:
            _factored_costs(y, panels, bounds, terms, plain, work, costs)
        else:
            _pairwise_costs(y, m, panels, plain, pairs, work, costs)
        _pick(costs, offsets, best, second, winner)
        for lane in range(count):
            i, j = start + lane, winner[lane]
            if not valid[lane]:
                index[i], residual[i], margin[i] = -1, np.nan, np.nan
                continue
            index[i] = j
            for other in range(distances.shape[1]):
                cost = max(costs[other, lane] + offsets[other], np.float32(0))
                distances[i, other] = np.sqrt(cost / np.float32(m if form == GAUSSIAN else 1))
            distance = max(costs[j, lane], np.float32(0))
            if form == GAUSSIAN:
                residual[i] = np.sqrt(distance / np.float32(m))
                gap = (second[lane] - best[lane]) / np.float32(2 * m)
                margin[i] = np.float32(1) - np.float32(1) / (np.float32(1) + gap)
            else:
                residual[i] = np.sqrt(distance)
                margin[i] = np.float32(1) - np.sqrt(distance / max(second[lane], _TINY))
            margin[i] = max(margin[i], np.float32(0)) if lengths[lane] else -1
