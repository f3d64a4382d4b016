"""Names for the array layouts that pass between modules, and the few operations on both."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamsc.records import Fields, Records

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# A name or None for each row.
Names: TypeAlias = NDArray[np.object_]
# A C-ordered float32 or float64 array, a SciPy CSR array (SciPy ships no types), or `Records`.
Matrix: TypeAlias = Any

# The share of its cells that a row needs for the others to be estimated.
ENOUGH_LEFT = 1 / 8


def is_sparse(value: object) -> bool:
    """Whether this is a SciPy sparse matrix, without importing SciPy to find out."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and hasattr(sparse, "issparse") and bool(sparse.issparse(value))


def stack(parts: Sequence[Matrix]) -> Matrix:
    """The rows of all parts as one float64 matrix, which is sparse if any part is."""
    if isinstance(parts[0], Records):
        return Records.stacked(parts)
    if any(is_sparse(part) for part in parts):
        from scipy import sparse

        return sparse.vstack([sparse.csr_array(p) for p in parts], "csr", np.float64)
    return np.concatenate(parts, dtype=np.float64)


def membership(labels: Ints, k: int | None = None, weights: Floats | None = None) -> Matrix:
    """A sparse matrix with a row for each label, whose product with a matrix sums rows by label."""
    from scipy.sparse import csc_array

    n, k = len(labels), int(labels.max()) + 1 if k is None else k
    return csc_array((np.ones(n) if weights is None else weights, labels, np.arange(n + 1)), (k, n))


def sums_by(labels: Ints, rows: Any, weights: Floats | None = None, k: int | None = None) -> Any:
    """The weighted sum of the dense rows with each label, in the rows' own type."""
    weights = np.ones(len(labels), rows.dtype) if weights is None else weights.astype(rows.dtype)
    return membership(labels, k, weights) @ rows


def stable_order(numbers: Ints) -> Ints:
    """A stable argsort of whole numbers from zero up. NumPy sorts short ones in linear time."""
    short = numbers.max(initial=0) < 1 << 16
    return np.argsort(numbers.astype(np.uint16) if short else numbers, kind="stable")


def finite_rows(rows: Matrix) -> Bools:
    """Which rows hold neither NaN nor infinity, nor an empty text."""
    if isinstance(rows, Records):
        return np.asarray(rows.known.all(axis=1))
    finite = np.isfinite(rows.data if is_sparse(rows) else rows)
    valid = np.ones(rows.shape[0], dtype=bool)
    if finite.all():
        return valid
    if is_sparse(rows):
        valid[np.searchsorted(rows.indptr, np.flatnonzero(~finite), side="right") - 1] = False
        return valid
    return np.asarray(finite.all(axis=1))


def usable_rows(rows: Matrix, *, fills: bool) -> Bools:
    """Which rows are finite or, if missing cells are filled, have enough left for that."""
    valid = finite_rows(rows)
    if not fills or valid.all():
        return valid
    if is_sparse(rows):
        known = np.diff(np.append(0, np.cumsum(np.isfinite(rows.data)))[rows.indptr])
        return np.asarray(valid | (known >= ENOUGH_LEFT * np.diff(rows.indptr)))
    return np.asarray(known_cells(rows).sum(axis=1) >= ENOUGH_LEFT * rows.shape[1])


def known_cells(rows: Matrix) -> Bools:
    """Which cells of rows that are not sparse hold a value."""
    return np.asarray(rows.known if isinstance(rows, Records) else np.isfinite(rows))


def numbers_of(rows: Matrix) -> Matrix:
    return rows.numbers if isinstance(rows, Records) else rows


def no_rows(width: int, sparse: bool, fields: Fields | None = None) -> Matrix:
    """An empty matrix, which stands for a layout wherever a parameter is called `like`."""
    if fields:
        return Records.blank(fields, 0)
    if not sparse:
        return np.zeros((0, width))
    from scipy.sparse import csr_array

    return csr_array((0, width))


def like_of(rows: Matrix) -> Matrix:
    return no_rows(rows.shape[1], is_sparse(rows), getattr(rows, "fields", None))


def constant_rows(n: int, like: Matrix, value: float) -> Matrix:
    """Rows that are all zero or all NaN. A sparse one says that in its first column."""
    if isinstance(like, Records):
        return Records.blank(like.fields, n, value)
    if not is_sparse(like):
        shape = n, like.shape[1]
        return np.full(shape, value) if value else np.zeros(shape)  # Zeros take no memory yet.
    entries = np.full(n, value), np.zeros(n, np.int32), np.arange(n + 1)
    return type(like)(entries, (n, like.shape[1]))
