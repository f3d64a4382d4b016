"""From raw rows to the unit-length rows that solvers and coders see."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, finite_rows, is_sparse


@dataclasses.dataclass(frozen=True, eq=False)
class Projection:
    """Shift and scale the columns, rotate on a basis, perhaps lift, and scale to unit length.

    Lifting appends a constant 1. It turns affine subspaces, and plain blobs, into linear ones, and
    keeps the distance from the mean, which unit length would otherwise lose.
    """

    width: int
    shift: Floats
    gain: Floats
    #: Orthonormal rows, (components, columns), or None to keep every column.
    basis: Floats | None
    lifted: bool
    #: The columns that `shift`, `gain` and `basis` cover: those that a sparse sample used, or all
    #: in another order. None is all as they come.
    columns: Ints | None = None

    @property
    def dimension(self) -> int:
        """The length of a projected row."""
        return len(self.shift if self.basis is None else self.basis) + self.lifted

    def apply(self, rows: Matrix) -> Floats:
        """Unit rows in float64. A row with no direction is all zero, an invalid one all NaN."""
        valid = finite_rows(rows)
        if self.columns is not None:
            rows = used_columns(rows, self.columns)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            if is_sparse(rows) and self.basis is not None:
                axes = self.basis * self.gain
                size = np.ones((rows.shape[0], 1))
                flat = rows @ axes.T - axes @ self.shift
            else:
                flat = (rows.toarray() if is_sparse(rows) else rows) - self.shift
                size = _peaks(flat)  # Divided out first, so that a huge row cannot overflow.
                flat = flat / size * self.gain
                flat = flat if self.basis is None else flat @ self.basis.T
            if self.lifted:
                flat = np.hstack([flat * np.minimum(size, 1), 1 / np.maximum(size, 1)])
            flat = unit_rows(flat)
        flat[~valid] = np.nan
        return flat

    def restore(self, directions: Floats) -> Floats:
        """Directions of the projected space as weights on the input's columns."""
        flat = directions[:, : self.dimension - self.lifted]
        flat = flat if self.basis is None else flat @ self.basis
        if self.columns is None:
            return flat
        whole = np.zeros((len(flat), self.width))
        whole[:, self.columns] = flat
        return whole


def used_columns(rows: Matrix, columns: Ints) -> Matrix:
    """`rows[:, columns]`, at a cost that is free of a sparse matrix's width."""
    if not is_sparse(rows):
        return rows.take(columns, axis=1)
    order = np.argsort(columns)
    places = order.take(np.searchsorted(columns, rows.indices, sorter=order), mode="clip")
    kept = columns[places] == rows.indices
    ends = np.concatenate([[0], np.cumsum(kept)])[rows.indptr]
    return type(rows)((rows.data[kept], places[kept], ends), shape=(rows.shape[0], len(columns)))


def unit_rows(rows: Floats) -> Floats:
    """Each row at length one, whatever its magnitude. Zero rows stay zero."""
    rows = rows / _peaks(rows)
    rows /= np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1)[:, None]
    return rows


def _peaks(rows: Floats) -> Floats:
    peaks = np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return np.where(peaks > 0, peaks, 1).astype(rows.dtype)
