"""Sparse vectors in Arrow: a struct of `indices` and `values`, with or without a `size`.

That covers Spark ML's vectors, whose dense kind has no indices, and maps from index to value.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamsc import limits
from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.errors import InputError
from streamsc.io.convert import marks, values
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.buffers import BATCH_BYTES, BATCH_ROWS, from_numpy, present

# The width of vectors that do not say theirs.
OPEN_WIDTH = limits.MAX_SPARSE_WIDTH


def is_sparse_vector(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_map(kind):
        return bool(pa.types.is_integer(kind.key_type) and values.is_number(kind.item_type))
    members = {field.name: field.type for field in kind} if pa.types.is_struct(kind) else {}
    return all(name in members and _may_be_list(members[name]) for name in ("indices", "values"))


def declared_width(column: pa.Array, field: pa.Field) -> int | None:
    """The size of the first vector that has one."""
    sizes = _Parts(column, field).sizes
    return int(sizes[sizes >= 0][0]) if (sizes >= 0).any() else None


def array_width(batch: pa.RecordBatch) -> int:
    """The width of a batch that stands for a bare array."""
    column, field = batch.column(0), batch.schema.field(0)
    if is_sparse_vector(field.type):
        return declared_width(column, field) or 1
    check_width(width := values.vector_width(column, field))
    return width


def has_indices(column: pa.Array, field: pa.Field) -> bool:
    parts = _Parts(column, field)
    return bool((parts.valid & ~parts.dense).any())


def matrix(column: pa.Array, field: pa.Field, width: int, *, open: bool = False) -> Matrix:
    """CSR rows. A null vector holds one NaN. If `open`, indices beyond the width are dropped."""
    from scipy import sparse

    parts, name = _Parts(column, field), field.name
    if not open and (wrong := (parts.sizes >= 0) & (parts.sizes != width)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"Column {name!r} has a vector of size {parts.sizes[row]:,} (row {row:,} of its "
            f"batch) where {width:,} is expected. Every row must have the same width."
        )
    if (wrong := parts.valid & ~parts.dense & (parts.n_indices != parts.n_values)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"Column {name!r} has {parts.n_indices[row]:,} indices for {parts.n_values[row]:,} "
            f"values (row {row:,} of its batch). Give an index for each value."
        )
    rows = np.repeat(np.arange(len(column)), parts.n_values)
    places = np.arange(len(rows), dtype=float) - (parts.n_values.cumsum() - parts.n_values)[rows]
    indexed = np.repeat(parts.valid & ~parts.dense, parts.n_indices)
    places[~parts.dense[rows]] = parts.indices[indexed]
    most = OPEN_WIDTH if open else width
    if (wrong := ~((places >= 0) & (places < most) & (places == np.floor(places)))).any():
        raise InputError(
            f"Column {name!r} has the index {places[wrong][0]:g} (row {rows[wrong][0]:,} of its "
            f"batch). Indices are whole numbers from 0 to {most - 1:,}."
        )
    kept, null = places < width, np.flatnonzero(~parts.valid)
    entries = np.append(parts.values[kept].astype(float), np.full(len(null), np.nan))
    where = np.append(rows[kept], null), np.append(places[kept], 0 * null).astype(np.int64)
    return sparse.csr_array((entries, where), (len(column), width))


def sparse_column(rows: Matrix, *, sized: bool) -> pa.Array:
    ends = from_numpy(rows.indptr.astype(np.int32))
    members = {"size": from_numpy(np.full(rows.shape[0], rows.shape[1], np.int32))} if sized else {}
    members["indices"] = pa.ListArray.from_arrays(ends, from_numpy(rows.indices.astype(np.int32)))
    members["values"] = pa.ListArray.from_arrays(ends, from_numpy(rows.data))
    return pa.StructArray.from_arrays(list(members.values()), list(members))


def sparse_batches(rows: Matrix) -> Iterator[pa.RecordBatch]:
    """A CSR array as one column, named "features", in batches of a bounded size."""
    if rows.shape[1] > OPEN_WIDTH:  # Its indices would wrap around.
        check_width(rows.shape[1], OPEN_WIDTH)
    start = 0
    while True:
        stop = int(np.searchsorted(rows.indptr, rows.indptr[start] + BATCH_BYTES // 12))
        stop = min(max(stop - 1, start + 1), start + BATCH_ROWS, rows.shape[0])
        column = sparse_column(rows[start:stop], sized=True)
        yield pa.RecordBatch.from_arrays([column], ["features"], metadata={marks.BARE: marks.ARRAY})
        if (start := stop) >= rows.shape[0]:
            return


def _may_be_list(kind: pa.DataType) -> bool:
    untyped = pa.types.is_null(kind.value_type if values.is_list(kind) else kind)
    return bool(untyped or values.is_vector(kind) or values.is_text(kind))


class _Parts:
    """A column's numbers in flat arrays, with their count in each row. An unknown size is −1."""

    def __init__(self, column: pa.Array, field: pa.Field) -> None:
        column, n = values.unwrapped(column), len(column)
        if column.null_count == n:
            members = dict.fromkeys(("indices", "values"), pa.nulls(n))
        elif not is_sparse_vector(column.type):
            members = {"indices": pa.nulls(n), "values": column}
        elif pa.types.is_map(column.type):
            lists = (
                pa.ListArray.from_arrays(column.offsets, flat)
                for flat in (column.keys, column.items)
            )
            members = dict(zip(("indices", "values"), lists, strict=True))
        else:
            members = dict(zip((f.name for f in column.type), column.flatten(), strict=True))
        indexed, self.n_indices, self.indices = _flat(members["indices"], field, present(column))
        self.valid, self.n_values, self.values = _flat(members["values"], field, present(column))
        self.dense = self.valid & ~indexed
        self.sizes: Ints = np.where(self.dense, self.n_values, -1)
        if "size" in members:
            given = values.scalars(members["size"], field)
            sized = self.valid & (given >= 0)
            self.sizes = np.where(sized, np.nan_to_num(given), self.sizes).astype(int)


def _flat(lists: pa.Array, field: pa.Field, valid: Bools) -> tuple[Bools, Ints, Floats]:
    lists = values.as_lists(lists, field, keep_empty=True)
    lengths = np.where(present(lists), values.list_lengths(lists), 0)
    numbers = values.scalars(lists.flatten(), field)
    return valid & present(lists), lengths * valid, numbers[np.repeat(valid, lengths)]
