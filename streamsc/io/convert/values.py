"""Turn Arrow columns of any numeric kind into floats, with NaN for what is null or unreadable."""

import collections
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamsc.arrays import Floats
from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.arrays import float_type
from streamsc.io.convert.buffers import present, to_numpy

# Rows copied at a time when columns become rows, so that the block stays in the cache.
_TRANSPOSE_ROWS = 2048
# Vectors that decide the width, so that a wrong one cannot.
_VOTING_ROWS = 99


def is_text(kind: pa.DataType) -> bool:
    """Whether this is one of Arrow's string types."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_bytes(kind: pa.DataType) -> bool:
    """Whether this is one of Arrow's binary types."""
    plain = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    return bool(plain or pa.types.is_fixed_size_binary(kind))


def is_number(kind: pa.DataType) -> bool:
    """Whether this is an integer, float, decimal or boolean type."""
    t = pa.types
    return bool(
        t.is_floating(kind) or t.is_integer(kind) or t.is_decimal(kind) or t.is_boolean(kind)
    )


def is_list(kind: pa.DataType) -> bool:
    """Whether this is one of Arrow's list types."""
    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
    views = (pa.ListViewType, pa.LargeListViewType)
    return isinstance(kind, lists + views) and not pa.types.is_map(kind)


def is_vector(kind: pa.DataType) -> bool:
    """Whether this is a tensor or a list, at any depth, of numbers."""
    kind = getattr(kind, "storage_type", kind)
    return is_list(kind) and (is_number(kind.value_type) or is_vector(kind.value_type))


def unwrapped(column: pa.Array) -> pa.Array:
    """The column without its extension type or encoding."""
    if isinstance(column, pa.ExtensionArray):
        return unwrapped(column.storage)
    if isinstance(column, pa.DictionaryArray):
        return unwrapped(column.dictionary).take(column.indices)
    if isinstance(column, pa.RunEndEncodedArray):
        import pyarrow.compute as pc

        return unwrapped(pc.run_end_decode(column))
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


def decimal_mark(field: pa.Field) -> str:
    """The decimal mark of a text column, as `numbers` names them."""
    return (marks.mark(field, marks.TEXT) or b"unknown").decode()


def scalars(column: pa.Array, field: pa.Field) -> Floats:
    """One float for each cell."""
    column = unwrapped(column)
    kind = column.type
    if is_text(kind):
        from streamsc.io.convert.numbers import parse_numbers

        try:
            return parse_numbers(column, decimal_mark(field))
        except InputError as error:
            raise InputError(f"Column {field.name!r}: {error}") from None
    if pa.types.is_null(kind):
        return np.full(len(column), np.nan, np.float32)
    if not is_number(kind):
        raise InputError(
            f"Column {field.name!r} holds {kind}, where one number for each row is needed. "
            "Convert it, or choose other columns with --features."
        )
    if pa.types.is_decimal(kind):
        # Arrow's direct cast can miss the nearest float.
        column = column.cast(pa.string()).cast(pa.float64())
    values = to_numpy(column)
    floats = values.astype(float_type(values.dtype), copy=bool(column.null_count))
    if column.null_count:
        floats[~present(column)] = np.nan
    return floats


def vector_width(column: pa.Array, field: pa.Field) -> int:
    """How many numbers most of the column's vectors hold."""
    column = as_lists(column, field)
    if pa.types.is_fixed_size_list(column.type):
        size = column.type.list_size
    else:
        lengths = list_lengths(column)[present(column)]
        if not lengths.any():
            raise InputError(
                f"Column {field.name!r} has no vector in its first {len(column):,} rows, so its "
                "width is unknown. Give rows that hold vectors, or a fixed-size list column."
            )
        votes = collections.Counter(lengths[lengths > 0][:_VOTING_ROWS].tolist())
        [(size, _)] = votes.most_common(1)
    nested = is_list(column.type.value_type)
    return int(size) * (vector_width(column.flatten(), field) if nested else 1)


def vectors(column: pa.Array, field: pa.Field, width: int) -> Floats:
    """A row of `width` floats for each cell. A null cell keeps its place as a row of NaN."""
    tensor = column.type if isinstance(column.type, pa.FixedShapeTensorType) else None
    column = as_lists(column, field)
    valid = present(column)
    if not valid.any():
        return np.full((len(column), width), np.nan, np.float32)
    inner = 1
    if nested := is_list(column.type.value_type):
        inner = vector_width(column.flatten(), field)
    lengths = list_lengths(column) * inner
    if (wrong := valid & (lengths != width)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"Column {field.name!r} has a vector of {lengths[row]:,} numbers (row {row:,} of its "
            f"batch) where {width:,} are expected. Every row must have the same width."
        )
    if pa.types.is_fixed_size_list(column.type) and not column.null_count:
        size = column.type.list_size
        flat = column.values.slice(column.offset * size, len(column) * size)
    else:
        flat = column.flatten()
    rows = (vectors(flat, field, inner) if nested else scalars(flat, field)).reshape(-1, width)
    if tensor is not None and tensor.permutation:
        axes = [0, *(axis + 1 for axis in tensor.permutation)]
        rows = rows.reshape(-1, *tensor.shape).transpose(axes).reshape(-1, width)
    if len(rows) == len(column):
        return np.ascontiguousarray(rows)
    placed = np.full((len(column), width), np.nan, rows.dtype)
    placed[valid] = rows
    return placed


def matrix(batch: pa.RecordBatch, positions: Sequence[int], widths: Sequence[int]) -> Floats:
    """These columns side by side, C-ordered. A width of 0 stands for a plain column."""
    schema = batch.schema
    blocks = [
        vectors(batch.column(i), schema.field(i), width)
        if width
        else scalars(batch.column(i), schema.field(i))[:, None]
        for i, width in zip(positions, widths, strict=True)
    ]
    if len(blocks) == 1:
        return np.require(blocks[0], requirements=("C", "A"))
    dtype = np.result_type(*{block.dtype for block in blocks})
    if any(widths):
        return np.concatenate(blocks, axis=1, dtype=dtype)
    rows = np.empty((batch.num_rows, len(blocks)), dtype)
    for start in range(0, len(rows), _TRANSPOSE_ROWS):
        part = slice(start, start + _TRANSPOSE_ROWS)
        rows[part] = np.array([block[part, 0] for block in blocks], dtype).T
    return rows


def as_lists(column: pa.Array, field: pa.Field, keep_empty: bool = False) -> pa.Array:
    column = unwrapped(column)
    if is_text(column.type):
        from streamsc.io.convert.numbers import parse_vectors

        return parse_vectors(column, keep_empty)
    if column.null_count == len(column) and not is_list(column.type):
        return pa.nulls(len(column), pa.list_(pa.float32()))
    if not is_list(column.type):
        raise InputError(
            f"Column {field.name!r} holds {column.type}, where a vector for each row is needed."
        )
    return column


def list_lengths(column: pa.Array) -> NDArray[np.int64]:
    """The length of each list. Null slots hold anything."""
    if pa.types.is_fixed_size_list(column.type):
        return np.full(len(column), column.type.list_size, np.int64)
    if not len(column):
        return np.empty(0, np.int64)
    if isinstance(column, pa.ListViewArray | pa.LargeListViewArray):
        return to_numpy(column.sizes).astype(np.int64)
    return np.diff(to_numpy(column.offsets)).astype(np.int64)
