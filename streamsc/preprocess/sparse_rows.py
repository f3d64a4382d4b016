"""Projecting sparse rows in a kernel, at a cost that follows their entries and not their width."""

import math

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, finite_rows
from streamsc.jit import kernel
from streamsc.preprocess.projection import Projection


class SparseProjector:
    """Gives the directions of `Projection.apply`, but not at unit length."""

    def __init__(self, projection: Projection) -> None:
        assert projection.basis is not None
        columns = projection.covered
        order, axes = np.argsort(columns), projection.basis * projection.gain
        knees = np.zeros(0) if projection.warp is None else projection.warp[1][order]
        self._projection = projection
        self._tables = (
            columns[order].astype(np.int64),
            knees,
            axes.T[order].copy(),
            -(axes @ projection.shift),
        )

    @staticmethod
    def suits(projection: Projection) -> bool:
        return projection.basis is not None and (
            projection.warp is None or not projection.warp[0].any()
        )

    def __call__(self, rows: Matrix) -> Floats:
        out = np.ones((rows.shape[0], self._projection.dimension))
        _project(rows.indptr, rows.indices, rows.data, *self._tables, out)
        if not np.isfinite(out).all() and (huge := finite_rows(rows) & ~finite_rows(out)).any():
            out[huge] = self._projection.apply(rows[huge])
        return out


@kernel("i8[:] i8[:] f8[:] i8[:] f8[:] f8[:,:] f8[:] -> f8[:,:]", exact=True)
def _project(
    ends: Ints,
    indices: Ints,
    values: Floats,
    columns: Ints,
    knees: Floats,
    axes: Floats,
    origin: Floats,
    out: Floats,
) -> None:
    for i in range(len(out)):
        row = out[i]
        for r in range(len(origin)):
            row[r] = origin[r]
        for entry in range(ends[i], ends[i + 1]):
            value, low, high = values[entry], 0, len(columns) - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (
                    (middle + 1, high) if columns[middle] < indices[entry] else (low, middle)
                )
            if not math.isfinite(value):
                row[0] = np.nan
            elif columns[low] == indices[entry]:
                value = math.asinh(value / knees[low]) if len(knees) else value
                for r in range(len(origin)):
                    row[r] += value * axes[low, r]
