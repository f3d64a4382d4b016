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
