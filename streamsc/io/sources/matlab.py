"""Read the variables of a MATLAB file, in a process of its own.

SciPy's reader trusts every size and type code: one wrong byte can crash it or fill the memory.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamsc.arrays import is_sparse
from streamsc.io.sources.apart import call_apart, limit_growth

_HEADER_BYTES, _COMPRESSED = 128, 15
# The reader may take this many times the declared bytes, as small cells do, and a little more.
_GROWTH, _SPARE_BYTES = 20, 256 << 20


def unpacked_size(data: bytes) -> int:
    """The bytes that the tags of the file's variables declare. Only version 5 compresses."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at, total = _HEADER_BYTES, len(data)
    while order and at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind == _COMPRESSED:
            start = memoryview(data)[at + 8 : at + 8 + min(size, 1 << 12)]
            total += struct.unpack(order + "II", zlib.decompressobj().decompress(start, 8))[1]
        at += 8 + size
    return total


def read_variables(data: bytes) -> dict[str, Any]:
    """Each array by its name, with those of a struct as parent.member."""
    return call_apart(_variables, data)


def _variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    limit_growth(_GROWTH * unpacked_size(data) + _SPARE_BYTES)
    try:
        found = loadmat(io.BytesIO(data))
    except MemoryError:
        raise ValueError("a variable claims more than the file holds") from None
    return dict(pair for name, value in found.items() for pair in _members(name, value))


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if is_sparse(value):
        if hasattr(value, "check_format"):  # A wrong index would crash the caller's process.
            value.check_format(full_check=True)
        yield name, value
    elif name.startswith("__"):
        return
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for inner in value.dtype.names:
            yield from _members(f"{name}.{inner}", value[inner].item())
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        # Only its shape is of use: it may be that of a list of labels.
        yield name, np.empty(value.shape, "S1")
    else:
        yield name, value
