"""Each row's nearest directions, without holding p × p numbers."""

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.jit import kernel
from streamsc.model.projection import unit_rows
from streamsc.threads import for_blocks

# Rows whose cosines are held at a time: enough for BLAS, and a few megabytes.
BLOCK_ROWS = 256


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
    single = np.ascontiguousarray(rows, np.float32)
    columns = np.zeros((len(rows) - first, count), np.int32)
    cosines = np.zeros((len(rows) - first, count), np.float32)

    def work(start: int, stop: int) -> None:
        block = single[first + start : first + stop] @ single.T
        _keep_largest(block, first + start, columns[start:stop], cosines[start:stop])

    if count:
        for_blocks(work, len(columns), BLOCK_ROWS)
    return columns, cosines


@kernel
def _keep_largest(block: Floats, first: int, columns: Ints, values: Floats) -> None:
    count = columns.shape[1]
    for i in range(len(block)):
        row, lowest, filled = block[i], np.float32(-1), 0
        for j in range(len(row)):
            size = abs(row[j])
            if size > lowest and j != first + i:
                place = min(filled, count - 1)
                while place and abs(values[i, place - 1]) < size:
                    values[i, place] = values[i, place - 1]
                    columns[i, place] = columns[i, place - 1]
                    place -= 1
                values[i, place], columns[i, place] = row[j], j
                filled += 1
                if filled >= count:
                    lowest = abs(values[i, count - 1])
