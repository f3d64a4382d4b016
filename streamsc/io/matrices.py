"""The entry for Python callers: any input as feature matrices, and answers in the input's kind."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from streamsc.arrays import Floats, Matrix, is_sparse
from streamsc.errors import InputError
from streamsc.io.columns import Selection
from streamsc.io.features import peek_features, select_positions
from streamsc.io.options import ReadOptions
from streamsc.io.spec import FeatureSpec, check_width

if TYPE_CHECKING:
    import pyarrow as pa

# Values converted at a time, which is 4 MB of float64.
_CONVERTED_VALUES = 1 << 19
_READY_TYPES = (np.dtype(np.float32), np.dtype(np.float64))


def read_matrices(
    source: Any,
    spec: FeatureSpec | None = None,
    *,
    features: Selection | None = None,
    exclude: Selection | None = None,
    options: ReadOptions | None = None,
) -> Iterator[tuple[FeatureSpec, Matrix]]:
    """Every row of an input, in order, as matrices, each with the spec that it follows.

    Without `spec`, `features` and `exclude` choose one on the first rows; with it they are not
    used. A value that is null or unreadable is NaN. Matrices may share memory with the input.
    """
    if is_sparse(source):
        check_shape(source.shape)
        spec = spec or select_positions(source.shape[1], features, exclude)
        yield spec, spec.take(_sparse_rows(source))
        return
    array = as_array(source)
    if array is None:
        yield from _table_matrices(source, spec, features, exclude, options)
        return
    if array.shape == (0,) and spec is not None:
        array = array.reshape(0, spec.width)
    width = check_shape(array.shape)
    check_width(width)
    spec = spec or select_positions(width, features, exclude)
    flags = array.flags
    ready = array.dtype in _READY_TYPES and flags.c_contiguous and flags.aligned
    if ready and type(array) is np.ndarray and not spec.positions:
        yield spec, spec.take(array if array.ndim == 2 else array.reshape(len(array), width))
        return
    step = max(1, _CONVERTED_VALUES // width)
    for start in range(0, max(len(array), 1), step):
        yield spec, spec.take(dense_rows(array[start : start + step]))


def with_matrices(
    batches: "Iterable[pa.RecordBatch]", spec: FeatureSpec, skip: int = 0
) -> "Iterator[tuple[pa.RecordBatch, Matrix]]":
    """Each batch with its features, after the first `skip` rows."""
    from streamsc.io import marks

    reader, end = None, 0
    for batch in batches:
        # A positional spec settles on names once, so that later batches may come in any order.
        if reader is None:
            reader = spec if marks.mark(batch.schema, marks.BARE) else spec.for_table(batch)
        start, end = end, end + batch.num_rows
        if start < skip:
            if end <= skip:
                continue
            batch, start = batch.slice(skip - start), skip
        try:
            rows = reader.matrix(batch)
        except InputError as error:
            if not start:
                raise
            raise InputError(f"In the batch that starts at row {start:,}: {error}") from None
        yield batch, rows if reader.width == spec.width else spec.take(rows)


def answer_in_kind(X: Any, values: NDArray[Any], name: str) -> Any:
    """One value per row of `X`: a pandas Series on its index, a polars Series, a pyarrow array,
    or else the array as it is."""
    if type(X) is np.ndarray:
        return values
    if is_instance(X, "pandas", "DataFrame", "Series"):
        return sys.modules["pandas"].Series(values, index=X.index, name=name)
    if is_instance(X, "polars", "DataFrame", "LazyFrame", "Series"):
        return sys.modules["polars"].Series(name, values)
    arrow = ("Table", "RecordBatch", "RecordBatchReader", "Array", "ChunkedArray")
    if is_instance(X, "pyarrow", *arrow):
        from streamsc.io.buffers import from_numpy

        return from_numpy(values)
    return values


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` for classes of a library that need not be imported, or even installed."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(value, getattr(loaded, c, ())) for c in classes)


def as_array(source: Any) -> NDArray[Any] | None:
    """The input as an array if it is a bare one (an array, nested lists, a tensor), else None."""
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


def dense_rows(array: NDArray[Any]) -> Floats:
    """An array as C-ordered float rows, with NaN for what is masked or unreadable."""
    data, kind = np.asarray(array), array.dtype.kind
    if kind in "fiub":
        dtype = np.float32 if np.can_cast(data.dtype, np.float32) else np.float64
        with np.errstate(over="ignore"):
            rows = np.require(data, dtype, ("C", "A"))
    elif kind in "OUST":
        rows = np.array([_number(cell) for cell in data.flat], float).reshape(data.shape)
    else:
        raise InputError(f"The array holds {array.dtype}, but features must be real numbers.")
    if type(array) is not np.ndarray and np.ma.isMaskedArray(array):
        rows = np.where(np.ma.getmaskarray(array), np.nan, rows)
    return np.ascontiguousarray(rows.reshape(len(rows), math.prod(rows.shape[1:])))


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _is_table(value: Any) -> bool:
    return hasattr(value, "columns") or hasattr(value, "iloc")


def _sparse_rows(source: Any) -> Matrix:
    from scipy import sparse

    if source.dtype.kind not in "fiub":
        raise InputError(f"The matrix holds {source.dtype}, but features must be real numbers.")
    rows = sparse.csr_array(source, dtype=np.float64)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def _table_matrices(
    source: Any,
    spec: FeatureSpec | None,
    features: Selection | None,
    exclude: Selection | None,
    options: ReadOptions | None,
) -> Iterator[tuple[FeatureSpec, Matrix]]:
    from streamsc.io.sources import open_source

    opened = open_source(source, options)
    batches = opened.batches(spec.columns if spec else None)
    if spec is None:
        spec, batches = peek_features(batches, features, exclude)
        # Only Parquet saves work by reading fewer columns, and so repays a second start.
        if spec.columns and spec.left and opened.pieces() is not None:
            batches = opened.batches(spec.columns)
    for _, rows in with_matrices(batches, spec):
        yield spec, rows
