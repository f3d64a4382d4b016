"""From raw rows to the unit-length rows that solvers and coders see."""

import dataclasses
import math

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, finite_rows, is_sparse
from streamsc.jit import kernel

# The lift, in root-mean-square distances from the mean. At 2, angles are close to distances.
LIFT = 2.0
# The least lift that a row is divided by, or a few far rows would make up all the variance.
LEAST_LIFT = 0.1
# Between this length and its inverse, the squares of a row's values are safe even in float32.
_SHORTEST = 1e-12


@dataclasses.dataclass(frozen=True, eq=False)
class Projection:
    """Warp, shift and scale the columns, rotate on a basis, lift, and scale to unit length.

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
    #: For each of those columns a centre c and a knee s, (2, columns), or None. A value x becomes
    #: asinh((x − c) / s), which is straight near c and a logarithm far from it.
    warp: Floats | None = None

    @property
    def dimension(self) -> int:
        """The length of a projected row."""
        return len(self.shift if self.basis is None else self.basis) + self.lifted

    @property
    def covered(self) -> Ints:
        """`columns`, spelled out where that is None."""
        return np.arange(len(self.shift)) if self.columns is None else self.columns

    @property
    def is_of_sparse_rows(self) -> bool:
        """Whether `columns` are those that a sparse sample used. Only those ascend."""
        return self.columns is not None and bool((np.diff(self.columns) > 0).all())

    @property
    def rotation(self) -> Floats:
        """The basis, extended so that it passes the lift on."""
        assert self.basis is not None
        components, width = self.basis.shape
        matrix = np.zeros((components + self.lifted, width + self.lifted))
        matrix[-1, -1] = 1
        matrix[:components, :width] = self.basis
        return matrix

    def apply(self, rows: Matrix) -> Floats:
        """Unit rows in float64. A row with no direction is all zero, an invalid one all NaN."""
        return self.measure(rows)[0]

    def measure(self, rows: Matrix) -> tuple[Floats, Floats]:
        """The unit rows, and the lengths that they had."""
        valid = finite_rows(rows)
        if self.columns is not None:
            rows = used_columns(rows, self.columns)
        unit, lengths = self._measure_covered(rows)
        # Only the dense way guards against overflow.
        if is_sparse(rows) and (huge := valid & ~finite_rows(unit)).any():
            unit[huge], lengths[huge] = self._measure_covered(rows[huge].toarray())
        unit[~valid] = np.nan
        return unit, lengths

    def _measure_covered(self, rows: Matrix) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            if self.warp is not None:
                rows = warped(rows, self.warp)
            if is_sparse(rows) and self.basis is not None:
                axes = self.basis * self.gain
                size = np.ones((rows.shape[0], 1))
                flat = rows @ axes.T - axes @ self.shift
            else:
                flat = (rows.toarray() if is_sparse(rows) else rows) - self.shift
                size = _peaks(flat)  # Divided out first, so that a huge row cannot overflow.
                flat /= size
                flat *= self.gain
                flat = flat if self.basis is None else flat @ self.basis.T
            if self.lifted:
                flat = np.hstack([flat * np.minimum(size, 1), 1 / np.maximum(size, 1)])
                size = np.maximum(size, 1)
            unit, lengths = _unit_rows_and_lengths(flat)
            return unit, np.minimum(lengths * size[:, 0], 1e300)

    def flattened(self, rows: Floats) -> Floats:
        """Projected rows without the curve that lifting gave them. Far ones are pulled in."""
        return rows[:, :-1] / np.maximum(rows[:, -1:], LEAST_LIFT) if self.lifted else rows

    def restore(self, directions: Floats) -> Floats:
        """Directions of the projected space as weights on the covered columns."""
        flat = directions[:, : self.dimension - self.lifted]
        return flat if self.basis is None else flat @ self.basis


def warped(rows: Matrix, warp: Floats) -> Matrix:
    """The rows after a Projection's `warp`. Sparse rows stay sparse if no centre is set."""
    if type(rows) is not np.ndarray and is_sparse(rows):
        if not warp[0].any():
            values = _asinh_of_ratio(rows.data, warp[1, rows.indices])
            return type(rows)((values, rows.indices, rows.indptr), shape=rows.shape)
        rows = rows.toarray()
    _warp(rows, warp, bent := np.empty(rows.shape))
    return bent


def unwarped(rows: Floats, warp: Floats | None) -> Floats:
    return rows if warp is None else np.asarray(warp[0] + warp[1] * np.sinh(rows.clip(-700, 700)))


def _asinh_of_ratio(values: Floats, knees: Floats) -> Floats:
    with np.errstate(over="ignore"):
        bent = np.arcsinh(values / knees)
    if (huge := np.isinf(bent)).any():  # As in `_warp`.
        sizes = np.log(np.abs(values[huge])) - np.log(knees[huge] / 2)
        bent[huge] = np.copysign(sizes, values[huge])
    return np.asarray(bent)


@kernel("f8[:,:] f8[:,:] -> f8[:,:]", exact=True)
def _warp(rows: Floats, warp: Floats, out: Floats) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            offset = rows[i, j] - warp[0, j]
            size = abs(offset) / warp[1, j]
            if 0 < size < 1e100:
                size = math.log(size + math.sqrt(size * size + 1))
            elif size > 0:  # Its square, or the size itself, would overflow.
                size = math.log(abs(offset)) - math.log(warp[1, j] / 2)
            out[i, j] = math.copysign(size, offset)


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
    return _unit_rows_and_lengths(rows)[0]


def _unit_rows_and_lengths(rows: Floats) -> tuple[Floats, Floats]:
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        unsafe = ~((lengths > _SHORTEST) & (lengths < 1 / _SHORTEST))
        unit = rows / np.where(unsafe, 1, lengths)[:, None]
        if unsafe.any():
            scaled = rows[unsafe] / (peaks := _peaks(rows[unsafe]))
            norms = np.linalg.norm(scaled, axis=1)
            unit[unsafe], lengths[unsafe] = scaled / norms.clip(1)[:, None], norms * peaks[:, 0]
    return unit, lengths


def _peaks(rows: Floats) -> Floats:
    peaks = np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return np.where(peaks > 0, peaks, 1).astype(rows.dtype)
