"""Record batches from objects in memory: frames, tables, Arrow streams and iterables."""

import json
import numbers
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import is_sparse
from streamsc.errors import InputError
from streamsc.io.convert import marks, values
from streamsc.io.convert.arrays import any_array, check_shape, holds_words, is_instance, sparse_rows
from streamsc.io.convert.buffers import bounded, empty_batch
from streamsc.io.convert.keys import encode_key, key_names, plain_key, refuse_key
from streamsc.io.convert.schemas import concatenated
from streamsc.io.convert.sparse_vectors import sparse_batches
from streamsc.io.sources.npy import array_batches


def count_rows(source: Any) -> int | None:
    """The number of rows of an object that holds them all, else None."""
    held = (
        isinstance(source, pa.Table | pa.RecordBatch | pa.Array | pa.ChunkedArray | np.ndarray)
        or is_instance(source, "pandas", "DataFrame", "Series")
        or is_instance(source, "polars", "DataFrame", "Series")
    )
    if is_sparse(source):
        return int(source.shape[0])
    if held:
        return len(source)
    if isinstance(source, list | tuple):
        return sum(count_rows(part) or 0 for part in source) if _is_parts(source) else len(source)
    return None


def is_repeatable(source: Any) -> bool:
    """Whether reading the object again gives the same rows in the same order."""
    return count_rows(source) is not None or isinstance(source, Mapping) or _is_dataset(source)


def object_batches(source: Any) -> Iterator[pa.RecordBatch]:
    """The rows of any supported object, in bounded batches."""
    for batch in _batches(source):
        yield from bounded(batch)


def _batches(source: Any) -> Iterator[pa.RecordBatch]:
    if isinstance(source, pa.RecordBatch):
        yield source
    elif isinstance(source, pa.Table):
        yield from source.to_batches() or [empty_batch(source.schema)]
    elif is_instance(source, "pandas", "DataFrame"):
        yield from _labelled(list(source.columns), [column for _, column in source.items()])
    elif is_instance(source, "pandas", "Series"):
        yield from _column(arrow_column(source))
    elif is_instance(source, "polars", "Series"):
        yield from _column(source.to_arrow())
    elif is_instance(source, "polars", "LazyFrame"):
        yield from _batches(source.collect())
    elif isinstance(source, pa.Array | pa.ChunkedArray):
        yield from _column(source)
    elif isinstance(source, Mapping):
        if not all(map(_is_sequence, source.values())):
            raise InputError("Got one row as a dictionary. Pass a list of rows, or whole columns.")
        yield from _labelled(list(source), list(source.values()))
    elif is_sparse(source):
        check_shape(source.shape)
        yield from sparse_batches(sparse_rows(source))
    elif _is_dataset(source):
        yield from _stream(source.scanner(batch_readahead=1, fragment_readahead=1).to_reader())
    elif isinstance(source, pa.RecordBatchReader):
        yield from _stream(source)
    elif hasattr(source, "__arrow_c_stream__"):
        yield from _stream(pa.RecordBatchReader.from_stream(source))
    elif hasattr(source, "__arrow_c_array__"):
        yield from _column(pa.array(source))
    elif isinstance(source, list | tuple) and source and isinstance(source[0], Mapping):
        yield from _records(source)
    elif isinstance(source, list | tuple) and source and isinstance(source[0], str):
        yield from _labelled(["text"], [source])
    elif (array := source if isinstance(source, np.ndarray) else any_array(source)) is not None:
        yield from _words(array) if holds_words(array) else array_batches(array)
    elif hasattr(source, "read_chunk"):
        yield from _stream(source.to_reader())
    elif isinstance(source, Iterable) and not isinstance(source, str | bytes):
        for part in source:
            if is_instance(part, "pyarrow._flight", "FlightStreamChunk"):
                if part.data is not None:
                    yield part.data
            else:
                yield from _batches([part] if _is_row(part) else part)
    else:
        raise InputError(
            f"Cannot read rows from {type(source).__name__} {str(source)[:40]!r}. Pass a path, a "
            "2-D array, a data frame, an Arrow table or stream, or an iterable of record batches."
        )


def record_batch(records: Sequence[Mapping[Any, Any]]) -> pa.RecordBatch:
    """A few dictionaries as a table."""
    return concatenated(list(_records(records)))


def _records(records: Sequence[Mapping[Any, Any]]) -> Iterator[pa.RecordBatch]:
    keys = list(dict.fromkeys(key for row in records for key in row))
    return _labelled(keys, [[row.get(key) for row in records] for key in keys])


def _is_dataset(source: Any) -> bool:
    return "pyarrow._dataset" in sys.modules and is_instance(source, "pyarrow._dataset", "Dataset")


def _is_parts(items: Sequence[Any]) -> bool:
    return bool(items) and hasattr(items[0], "columns")


def _is_row(part: Any) -> bool:
    if isinstance(part, Mapping):
        return not all(map(_is_sequence, part.values())) or _is_one_vector(part)
    if isinstance(part, np.ndarray):
        return part.ndim == 1 and not part.dtype.names
    return isinstance(part, list | tuple) and bool(part) and np.ndim(part[0]) == 0


def _is_sequence(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping)


def _is_one_vector(part: Mapping[Any, Any]) -> bool:
    """Whether these sequences are a dense or a sparse vector, and so no table's columns."""
    if "indices" in part and "values" in part:
        return all(isinstance(index, numbers.Number) for index in part["indices"])
    return len(part) == 1 and any(
        isinstance(cell, numbers.Number) for cell in next(iter(part.values()))
    )


def _stream(reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
    empty = True
    for batch in reader:
        empty = False
        yield batch
    if empty:
        yield empty_batch(reader.schema)


def _column(column: pa.Array | pa.ChunkedArray) -> Iterator[pa.RecordBatch]:
    """A lone column of vectors is a bare array, and one of structs is a table."""
    if pa.types.is_struct(column.type):
        yield from _batches(pa.Table.from_arrays(column.flatten(), [f.name for f in column.type]))
    elif values.is_text(column.type) and holds_words(
        np.array(column[:100].drop_null().to_pylist())
    ):
        yield from _batches(pa.Table.from_arrays([column], ["text"]))
    else:
        metadata = {marks.BARE: marks.ARRAY}
        yield from _batches(pa.Table.from_arrays([column], ["features"], metadata=metadata))


def _words(array: Any) -> Iterator[pa.RecordBatch]:
    """An array with strings in it is a column of texts, or a table without a header."""
    if array.ndim == 1:
        return _labelled(["text"], [array.tolist()])
    columns = {f"x{j}": arrow_column(cells) for j, cells in enumerate(array.T.tolist())}
    return _batches(pa.table(columns, metadata={marks.BARE: marks.HEADERLESS}))


def _labelled(labels: list[Any], columns: list[Any]) -> Iterator[pa.RecordBatch]:
    """A table from columns with labels of any type. A pandas index is no column."""
    keys = [plain_key(label) for label in labels]
    arrays = [arrow_column(column) for column in columns]
    if len(lengths := {len(array) for array in arrays}) > 1:
        raise InputError(f"The columns differ in length: {min(lengths):,} and {max(lengths):,}.")
    fields = [
        pa.field(name, array.type, metadata=None if key == name else _key_mark(key))
        for key, name, array in zip(keys, key_names(keys), arrays, strict=True)
    ]
    yield from _batches(pa.Table.from_arrays(arrays, schema=pa.schema(fields)))


def _key_mark(key: Any) -> dict[bytes, str] | None:
    try:
        return {marks.KEY: json.dumps(encode_key(key), default=refuse_key)}
    except InputError:  # A label such as a date goes by its name alone.
        return None


def arrow_column(cells: Any) -> pa.Array:
    """Any sequence of cells as an Arrow array, in which NaN is null."""
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if hasattr(cells, "sparse"):
        cells = cells.sparse.to_dense()
    if getattr(getattr(cells, "dtype", None), "kind", "") == "c":
        raise InputError("A column holds complex numbers. Split them into real features.")
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        cells = [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells]
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        # Cells of mixed types become text, so that one bad cell costs one row.
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
