"""Move between Arrow and NumPy through buffers.

pyarrow's own conversions (`pa.array`, `pa.scalar`, `to_numpy`) import pandas where it is
installed, which would double the start-up time of a command.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamsc.arrays import Bools

# Bytes in a batch: enough to hide the cost of a Python call, and small beside the process.
BATCH_BYTES = 4 << 20
# Rows in a batch, so that what is computed for each narrow row stays small too.
BATCH_ROWS = 1 << 16


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """The values of an integer, float or boolean array. Null slots hold anything."""
    kind = array.type
    if pa.types.is_boolean(kind):
        return _bits(array.buffers()[1], array.offset, len(array))
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    dtype = np.dtype(f"{letter}{kind.byte_width}")
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    values.flags.writeable = False
    return values


def present(array: pa.Array) -> Bools:
    """Which slots are not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _bits(array.buffers()[0], array.offset, len(array))


def is_true(array: pa.Array) -> Bools:
    """Which slots of a boolean array are true and not null."""
    return np.asarray(to_numpy(array) & present(array))


def from_numpy(values: NDArray[Any], valid: Bools | None = None) -> pa.Array:
    """A flat array of numbers or booleans as an Arrow array, null where `valid` is false."""
    data = _packed(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    validity = None if valid is None else _packed(valid)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def from_strings(texts: Sequence[str], valid: Bools | None = None) -> pa.Array:
    """Python strings as an Arrow array, null where `valid` is false."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    validity = None if valid is None else _packed(valid)
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def string_bytes(cells: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """The offsets of a string array's cells, and the bytes that they point into."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]


def empty_batch(schema: pa.Schema) -> pa.RecordBatch:
    """A batch with these columns and no rows."""
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def bounded(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    """The batch in slices of a bounded size, without copying."""
    rows = batch.num_rows
    if rows <= BATCH_ROWS and batch.get_total_buffer_size() <= 2 * BATCH_BYTES:
        yield batch
        return
    step = rows_per_batch(size_of(batch) / max(rows, 1))
    for start in range(0, max(rows, 1), step):
        yield batch.slice(start, step)


def size_of(batch: pa.RecordBatch) -> int:
    """The bytes that the batch's own rows take."""
    try:
        return int(batch.nbytes)
    except pa.ArrowException:  # Not every pyarrow can measure a slice of a view type.
        return int(batch.get_total_buffer_size())


def longest_value(column: pa.Array) -> int:
    """The bytes of the longest text or binary value in a column, or in the dictionaries within."""
    kind = column.type
    if isinstance(column, pa.ExtensionArray):
        return longest_value(column.storage)
    if pa.types.is_dictionary(kind):
        return longest_value(column.dictionary)
    if pa.types.is_struct(kind):
        return max(map(longest_value, column.flatten()), default=0)
    if hasattr(column, "values"):  # Lists, maps and runs.
        return longest_value(column.values)
    if kind in (pa.string_view(), pa.binary_view()) and len(column):
        views = np.frombuffer(column.buffers()[1], np.int32, 4 * len(column), 16 * column.offset)
        return int(views[::4][present(column)].max(initial=0))
    if kind in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary()) and len(column):
        dtype = np.dtype(np.int32 if kind in (pa.string(), pa.binary()) else np.int64)
        offsets = np.frombuffer(
            column.buffers()[1], dtype, len(column) + 1, column.offset * dtype.itemsize
        )
        return int(np.diff(offsets).max())
    return 0


def rows_per_batch(row_bytes: float) -> int:
    """How many rows of this size make a batch."""
    return int(min(BATCH_ROWS, max(1, BATCH_BYTES // max(row_bytes, 1))))


def _bits(buffer: pa.Buffer, offset: int, length: int) -> Bools:
    if not length:
        return np.empty(0, bool)
    packed = np.frombuffer(buffer, np.uint8)[offset // 8 : (offset + length + 7) // 8]
    return np.unpackbits(packed, bitorder="little")[offset % 8 :][:length].view(bool)


def _packed(bits: Bools) -> pa.Buffer:
    return pa.py_buffer(np.packbits(bits, bitorder="little"))
