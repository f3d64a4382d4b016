"""From the projected space back to the input's columns."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Matrix
from streamsc.model.projection import LIFT, Projection

# The values kept of each row that is redrawn as a sparse one.
SPARSE_VALUES = 200


def input_directions(projection: Projection, directions: Floats) -> Floats:
    """Projected directions in the units of the input's columns."""
    flat = over_used_columns(projection).restore(directions)
    flat = flat / np.where(projection.gain > 0, projection.gain, np.inf)
    # Near its centre, a warp only divides by the knee.
    return _widened(projection, flat if projection.warp is None else flat * projection.warp[1])


def input_rows(projection: Projection, rows: Floats) -> Floats:
    """Input rows that project to these. Only a lifted row still knows its length."""
    lengths = np.maximum(rows[:, -1:], 1e-12) if projection.lifted else LIFT
    flat = over_used_columns(projection).restore(rows / lengths)
    flat = projection.shift + flat / np.where(projection.gain > 0, projection.gain, np.inf)
    if projection.warp is not None:
        flat = projection.warp[0] + projection.warp[1] * np.sinh(flat.clip(-700, 700))
    return _widened(projection, flat)


def over_used_columns(projection: Projection) -> Projection:
    return dataclasses.replace(projection, width=len(projection.shift), columns=None)


def _widened(projection: Projection, flat: Floats) -> Floats:
    if projection.columns is None:
        return flat
    whole = np.zeros((len(flat), projection.width))
    whole[:, projection.columns] = flat
    return whole


def sparse_input_rows(projection: Projection, rows: Floats) -> Matrix:
    """The largest values of `input_rows`, without ever holding all columns."""
    from scipy import sparse

    used, parts = over_used_columns(projection), []
    columns = np.arange(projection.width) if projection.columns is None else projection.columns
    count = min(SPARSE_VALUES, len(columns))
    for some in np.array_split(rows, len(rows) // 128 + 1):
        dense = input_rows(used, some)
        dense = dense if projection.warp is None else dense.clip(0)  # Counts are never negative.
        top = np.sort(np.argpartition(-np.abs(dense * used.gain), count - 1, axis=1)[:, :count])
        entries = np.take_along_axis(dense, top, 1).ravel(), columns[top].ravel()
        ends = np.arange(len(some) + 1) * count
        parts.append(sparse.csr_array((*entries, ends), (len(some), projection.width)))
    return sparse.vstack(parts, "csr")
