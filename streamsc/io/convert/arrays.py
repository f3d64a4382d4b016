"""Recognise bare arrays, check their shape, and convert them to float rows."""

import math
import os
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamsc import limits
from streamsc.arrays import Floats, Matrix
from streamsc.errors import InputError
from streamsc.words import MISSING

_PEEKED_ROWS = 32
_NO_WORD = re.compile(rf"{MISSING}|[-+]?inf(inity)?$|[-+\d.,e\s\[\]]*$")


def check_width(width: int, limit: int = limits.MAX_WIDTH) -> None:
    """Refuse rows with no features or too many."""
    if width < 1:
        raise InputError("The rows have no features. Each row needs at least one number.")
    if width > limit:
        raise InputError(
            f"The rows have {width:,} features, above the limit of {limit:,}. Check that the "
            "input is not transposed; else choose fewer features"
            + (" or pass a sparse matrix." if limit < limits.MAX_SPARSE_WIDTH else ".")
        )


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` for classes of a library that need not be imported, or even installed."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(value, getattr(loaded, c, ())) for c in classes)


def as_array(source: Any) -> NDArray[Any] | None:
    """The input as an array if it is a bare one (an array, nested lists, a tensor), else None.

    An array with columns of words is a table.
    """
    array = any_array(source)
    return None if array is None or holds_words(array) else array


def holds_words(array: NDArray[Any]) -> bool:
    """Whether the first cells of some column are mostly strings that hold no number."""
    if array.dtype.kind not in "UOT" or array.ndim not in (1, 2):
        return False
    columns = np.atleast_2d(array[:_PEEKED_ROWS].T).tolist()
    return any(2 * sum(map(_is_word, cells)) > len(cells) for cells in columns)


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and not _NO_WORD.match(cell.strip())


def any_array(source: Any) -> NDArray[Any] | None:
    if isinstance(source, np.ndarray):
        return None if source.dtype.names else source
    if isinstance(source, list | tuple):
        if source and (isinstance(source[0], str | os.PathLike | Mapping) or _is_table(source[0])):
            return None
        if any(isinstance(row, np.ma.MaskedArray) for row in source):
            source = [np.ma.filled(np.ma.asarray(row, float), np.nan) for row in source]
        try:
            return np.asarray(source)
        except ValueError:
            sizes = [len(row) if hasattr(row, "__len__") else 1 for row in source]
            row = next((i for i, size in enumerate(sizes) if size != sizes[0]), None)
            detail = f": row 0 has {sizes[0]} values and row {row} has {sizes[row]}" if row else ""
            raise InputError(f"The rows differ in shape{detail}. Give all one width.") from None
    arrow = hasattr(source, "__arrow_c_array__") or hasattr(source, "__arrow_c_stream__")
    if hasattr(source, "__array__") and not arrow and not _is_table(source):
        return np.asarray(source)
    return None


def check_shape(shape: tuple[int, ...]) -> int:
    """The number of features in each row of an array of this shape."""
    if shape == (0,):
        raise InputError("The input is empty: it has no rows and no columns.")
    if len(shape) < 2:
        raise InputError(
            f"Expected a 2-D array with a row for each record, but got the shape {shape}. "
            "For a single record, pass X.reshape(1, -1)."
        )
    return math.prod(shape[1:])


def float_type(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """float32 where it holds every value of this type, else float64."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def dense_rows(array: NDArray[Any]) -> Floats:
    """An array as C-ordered float rows, with NaN for what is masked or unreadable."""
    data, kind = np.asarray(array), array.dtype.kind
    if kind in "fiub":
        with np.errstate(over="ignore"):
            rows = np.require(data, float_type(data.dtype), ("C", "A"))
    elif kind in "OUST":
        rows = np.array([_number(cell) for cell in data.flat], float).reshape(data.shape)
    else:
        raise InputError(f"The array holds {array.dtype}, but features must be real numbers.")
    if type(array) is not np.ndarray and np.ma.isMaskedArray(array):
        rows = np.where(np.ma.getmaskarray(array), np.nan, rows)
    return np.ascontiguousarray(rows.reshape(len(rows), math.prod(rows.shape[1:])))


def sparse_rows(source: Any) -> Matrix:
    from scipy import sparse

    if source.dtype.kind not in "fiub":
        raise InputError(f"The matrix holds {source.dtype}, but features must be real numbers.")
    rows = sparse.csr_array(source, dtype=np.float64)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _is_table(value: Any) -> bool:
    return hasattr(value, "columns") or hasattr(value, "iloc")
