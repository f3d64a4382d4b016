"""Each row's nearest directions, without holding p × p numbers."""

from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.jit import kernel
from streamsc.preprocess.projection import unit_rows
from streamsc.simd import LANES, any_less, if_less, load_from, splat, store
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
    single = np.ascontiguousarray(rows, np.float32)
    columns = np.zeros((len(which), count), np.int32)
    cosines = np.zeros((len(which), count), np.float32)

    def work(start: int, stop: int) -> None:
        some = slice(start, stop)
        _keep_largest(single[which[some]] @ single.T, which[some], columns[some], cosines[some])

    if count:
        for_blocks(work, len(columns), BLOCK_ROWS)
    return columns, cosines


@kernel
def _keep_largest(block: Floats, own: Ints, columns: Ints, values: Floats) -> None:
    count, p = columns.shape[1], block.shape[1]
    # Each of these numbers is the peak of a different part of a row. So one of the highest is a
    # floor that few others exceed.
    peaks = np.empty((min(2 * count // LANES + 2, p // LANES), LANES), np.float32)
    for i in range(len(block)):
        row, floor, filled = block[i], np.float32(-1), 0
        if peaks.size > count:
            _find_peaks(row, peaks)
            floor = _just_under(peaks, count + 1)
        for start in range(0, p, LANES):
            if start + LANES <= p and not any_less(splat(floor), _sizes(load_from(row, start))):
                continue
            for j in range(start, min(start + LANES, p)):
                size = abs(row[j])
                if size > floor and j != own[i]:
                    place = min(filled, count - 1)
                    while place and abs(values[i, place - 1]) < size:
                        values[i, place] = values[i, place - 1]
                        columns[i, place] = columns[i, place - 1]
                        place -= 1
                    values[i, place], columns[i, place] = row[j], j
                    filled += 1
                    if filled >= count:
                        floor = abs(values[i, count - 1])


@kernel
def _find_peaks(row: Floats, peaks: Floats) -> None:
    for part in range(len(peaks)):
        peak = splat(0)
        for start in range(part * LANES, len(row) - LANES + 1, peaks.size):
            sizes = _sizes(load_from(row, start))
            peak = if_less(peak, sizes, sizes, peak)
        store(peaks, part, peak)


@kernel
def _just_under(cosines: Floats, count: int) -> Any:
    """A level that `count` of these exceed, and not many more."""
    low, high, flat = np.float32(-0.01), np.float32(1.01), cosines.ravel()
    for _ in range(HALVINGS):
        middle, above = (low + high) * np.float32(0.5), 0
        for j in range(len(flat)):
            above += flat[j] > middle
        low, high = (middle, high) if above >= count else (low, middle)
    return low


@kernel
def _sizes(values: Any) -> Any:
    return if_less(values, splat(0), splat(0) - values, values)
