"""Each row's nearest directions, without holding p × p numbers."""

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.jit import kernel
from streamsc.preprocess.projection import unit_rows
from streamsc.simd import (
    LANES,
    absolute,
    count_bits,
    lanes_less,
    larger,
    load,
    smaller,
    splat,
    store,
)
from streamsc.threads import for_blocks

# Rows whose cosines are held at a time: enough for BLAS, and a few megabytes.
BLOCK_ROWS = 256
# Steps in the search for a level that only a row's nearest exceed.
HALVINGS = 14


def whitened(rows: Floats, ridge: float = 0.1) -> Floats:
    """Unit rows at the angles of X (XᵀX + λI)⁻¹ Xᵀ, with λ = ridge × the mean eigenvalue."""
    if not rows.any():
        return rows
    return unit_rows(evened(rows, ridge))


def evened(rows: Floats, ridge: float) -> Floats:
    """The same before the rows get unit length."""
    p, m = rows.shape
    energy, axes = np.linalg.eigh(rows.T @ rows if m <= p else rows @ rows.T)
    energy = np.maximum(energy, 0)
    components = rows @ axes if m <= p else axes * np.sqrt(energy)
    return np.asarray(components / np.sqrt(energy + ridge * energy.mean() + 1e-300))


def nearest_directions(rows: Floats, count: int, first: int = 0) -> tuple[Ints, Floats]:
    """For each unit row from `first` on, the others of the largest |cosine|, and the cosines."""
    return nearest_among(rows, np.arange(first, len(rows)), count)


def nearest_among(rows: Floats, which: Ints, count: int) -> tuple[Ints, Floats]:
    """The same for the rows at these places."""
    # Rows of zeros fill the last vector of each row's cosines.
    single = np.zeros((-(-len(rows) // LANES) * LANES, rows.shape[1]), np.float32)
    single[: len(rows)] = rows
    columns = np.zeros((len(which), count), np.int32)
    cosines = np.zeros((len(which), count), np.float32)

    def work(start: int, stop: int) -> None:
        some = slice(start, stop)
        peaks = np.empty((min(2 * count // LANES + 2, len(single) // LANES), LANES), np.float32)
        block = single[which[some]] @ single.T
        _keep_largest(block, which[some], len(rows), peaks, columns[some], cosines[some])

    if count:
        for_blocks(work, len(columns), BLOCK_ROWS)
    return columns, cosines


@kernel("f4[:,:] i8[:] i8 -> f4[:,:] i4[:,:] f4[:,:]")
def _keep_largest(
    block: Floats, selves: Ints, p: int, peaks: Floats, columns: Ints, values: Floats
) -> None:
    """For each row of a block its largest magnitudes among the first p, apart from itself."""
    count, vectors = columns.shape[1], block.shape[1] // LANES
    for i in range(len(block)):
        # Each of these numbers is the peak of a different part of the row. So a level that more
        # than `count` of them exceed is a floor that few others do.
        for part in range(len(peaks)):
            peak, vector = splat(0), part
            while vector < vectors:
                peak = larger(peak, absolute(load(block, i * vectors + vector)))
                vector += len(peaks)
            store(peaks, part, peak)
        floor, step = np.float32(-0.01), np.float32(0.51)
        for _ in range(HALVINGS):
            above = 0
            for part in range(len(peaks)):
                above += count_bits(lanes_less(splat(floor + step), load(peaks, part)))
            floor, step = floor + step if above > count else floor, step * np.float32(0.5)

        filled = 0
        for vector in range(vectors):
            lanes = lanes_less(splat(floor), absolute(load(block, i * vectors + vector)))
            while lanes:
                j = vector * LANES + count_bits(~lanes & (lanes - 1))
                lanes, value = lanes & (lanes - 1), block[i, j]
                if abs(value) > floor and j != selves[i] and j < p:
                    place = smaller(filled, count - 1)
                    while place > 0 and abs(values[i, place - 1]) < abs(value):
                        values[i, place] = values[i, place - 1]
                        columns[i, place] = columns[i, place - 1]
                        place -= 1
                    values[i, place], columns[i, place] = value, j
                    filled += 1
                    if filled >= count:
                        floor = abs(values[i, count - 1])
