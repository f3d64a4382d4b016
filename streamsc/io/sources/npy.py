"""Read .npy files, and arrays in memory, as record batches."""

import math
import tokenize
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.arrays import check_shape, check_width, dense_rows
from streamsc.io.convert.buffers import from_numpy, rows_per_batch
from streamsc.io.sources.mapped import Mapped

_MAX_HEADER_BYTES = 1 << 20
# What NumPy's parser raises. Python's own gives up on deep brackets with the last two.
_BAD_HEADER = (
    *(SyntaxError, TypeError, AttributeError, LookupError, OverflowError, tokenize.TokenError),
    *(RecursionError, MemoryError),
)


def read_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape of the array that starts here, whether it is stored by column, and its type."""
    try:
        version = np.lib.format.read_magic(file)
        read = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
        shape, fortran, dtype = read(_Header(file))
    except _BAD_HEADER as error:
        raise ValueError(f"bad header: {error}") from None
    if min(shape, default=0) < 0:
        raise ValueError(f"its header declares the shape {shape}")
    return shape, fortran, dtype


class _Header:
    """NumPy checks the length of a header only after it has read all of it."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int) -> Any:
        if size > _MAX_HEADER_BYTES:
            raise ValueError(f"it declares a header of {size:,} bytes")
        return self._file.read(size)


def npy_array(mapped: Mapped) -> NDArray[Any]:
    """The array in a .npy file. Pickled objects are never loaded."""
    memory: Any = mapped.memory
    shape, fortran, dtype = read_header(memory)
    if dtype.hasobject:
        raise InputError("It holds pickled Python objects. Save an array of numbers instead.")
    if not dtype.itemsize:  # Any number of rows would fit in no bytes.
        raise InputError(f"Its values are of the empty type {dtype}. Save an array of numbers.")
    needed, held = math.prod(shape) * dtype.itemsize, len(memory) - memory.tell()
    if needed != held:
        raise ValueError(f"its header declares {needed:,} bytes of data, and it has {held:,}")
    return np.ndarray(shape, dtype, memory, memory.tell(), order="F" if fortran else "C")


def array_batches(array: NDArray[Any]) -> Iterator[pa.RecordBatch]:
    """The rows of an array as one vector column, named "features", in the array's own type."""
    if array.dtype.names:
        yield from _record_batches(np.atleast_1d(array))
        return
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
