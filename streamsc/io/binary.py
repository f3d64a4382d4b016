"""Read Arrow IPC and .npy files in bounded memory."""

import math
import mmap
import tokenize
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamsc.errors import InputError, StreamscWarning
from streamsc.io import marks
from streamsc.io.buffers import bounded, empty_batch, from_numpy, rows_per_batch
from streamsc.io.spec import check_width
from streamsc.io.streams import ByteStream

IPC_FILE_MAGIC = b"ARROW1"


class Mapped:
    """A local file in memory, whose pages can be handed back once they have been read."""

    def __init__(self, file: Any) -> None:
        self.memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def release(self) -> None:
        """Drop the pages read so far. Batches that still need them load them again."""
        if hasattr(mmap, "MADV_DONTNEED"):
            self.memory.madvise(mmap.MADV_DONTNEED)


def read_mapped_ipc(mapped: Mapped, name: str) -> Iterator[pa.RecordBatch]:
    """The batches of an IPC file or stream on disk."""
    source = pa.BufferReader(pa.py_buffer(mapped.memory))
    if mapped.memory[: len(IPC_FILE_MAGIC)] == IPC_FILE_MAGIC:
        reader = pa.ipc.open_file(source)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(source)
    for batch in _checked(reader.schema, batches):
        yield batch
        mapped.release()
    if batches is reader:
        if source.tell() < source.size():
            raise pa.ArrowInvalid("more data follows the end of its stream")
        _check_end(mapped.memory[-8:], name)


def read_ipc_stream(stream: ByteStream, name: str) -> Iterator[pa.RecordBatch]:
    """The batches of one or more IPC streams in a row, each as soon as it arrives."""
    while True:
        reader = pa.ipc.open_stream(pa.PythonFile(stream, "r"))
        yield from _checked(reader.schema, reader)
        if not stream.peek(1):
            _check_end(stream.tail, name)
            return


def npy_array(mapped: Mapped) -> NDArray[Any]:
    """The array in a .npy file. Pickled objects are never loaded."""
    memory: Any = mapped.memory
    try:
        version = np.lib.format.read_magic(memory)
        read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
        shape, fortran, dtype = read_header(memory)
    except (SyntaxError, TypeError, AttributeError, tokenize.TokenError) as error:
        raise ValueError(f"bad header: {error}") from None
    if dtype.hasobject:
        raise InputError("It holds pickled Python objects. Save an array of numbers instead.")
    needed, held = math.prod(shape) * dtype.itemsize, len(memory) - memory.tell()
    if needed != held:
        raise ValueError(f"its header declares {needed:,} bytes of data, and it has {held:,}")
    return np.ndarray(shape, dtype, memory, memory.tell(), order="F" if fortran else "C")


def array_batches(array: NDArray[Any]) -> Iterator[pa.RecordBatch]:
    """The rows of an array as one vector column, named "features", in the array's own type."""
    if array.dtype.names:
        yield from _record_batches(array)
        return
    from streamsc.io.matrices import check_shape, dense_rows

    width = check_shape(array.shape)
    check_width(width)
    step = rows_per_batch(width * max(array.itemsize, 4))
    for start in range(0, max(len(array), 1), step):
        part = array[start : start + step]
        if part.dtype.kind not in "fiub" or part.itemsize > 8 or np.ma.isMaskedArray(part):
            part = dense_rows(part)
        flat = np.asarray(part, part.dtype.newbyteorder("=")).reshape(-1)
        column = pa.FixedSizeListArray.from_arrays(from_numpy(flat), width)
        yield pa.RecordBatch.from_arrays([column], ["features"], metadata={marks.BARE: marks.ARRAY})


def _record_batches(array: NDArray[Any]) -> Iterator[pa.RecordBatch]:
    names, step = list(array.dtype.names or ()), rows_per_batch(array.itemsize)
    for start in range(0, max(len(array), 1), step):
        parts = [array[name][start : start + step] for name in names]
        columns = [
            pa.array(part.astype(part.dtype.newbyteorder("=")) if part.ndim == 1 else part.tolist())
            for part in parts
        ]
        yield pa.RecordBatch.from_arrays(columns, names)


def _checked(schema: pa.Schema, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    empty = True
    for batch in batches:
        # IPC is read without any check, and a corrupt offset would crash the process.
        batch.validate(full=True)
        empty = False
        yield from bounded(batch)
    if empty:
        yield empty_batch(schema)


def _check_end(tail: bytes, name: str) -> None:
    # The format lets a writer leave the mark out, so its absence proves nothing.
    if not tail.endswith(b"\xff\xff\xff\xff\0\0\0\0"):
        message = f"{name} ends without Arrow's end-of-stream mark, so it may be cut short."
        warnings.warn(message, StreamscWarning, stacklevel=2)
