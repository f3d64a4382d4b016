"""Bytes from a file or a pipe: look ahead, decompress, and take what has arrived."""

import contextlib
import io
import lzma
import select
import time
import zlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamsc.errors import InputError, StreamscError, one_line

# Seconds to go on gathering from a pipe: a fast writer fills a batch, a slow one hardly waits.
_GATHER_SECONDS = 0.05
# Seconds of silence after which what has arrived is handed on.
_PAUSE_SECONDS = 0.005
# Bytes asked of a file at once, so that a corrupt length cannot allocate more than exists.
_READ_BYTES = 4 << 20
# Bytes in the mark that ends an Arrow stream.
_TAIL_BYTES = 8

_MAGIC = {
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    **{b"BZh%d" % level: "bz2" for level in range(1, 10)},
}


@contextlib.contextmanager
def reading(name: str, kind: str = "data") -> Iterator[None]:
    """Turn what libraries raise on an unreadable file into an `InputError` that names it."""
    try:
        yield
    except InputError as error:
        if one_line(name) in str(error):
            raise
        raise InputError(f"{name}: {error}") from error.__cause__
    except StreamscError:
        raise
    except MemoryError:
        raise InputError(
            f"Cannot read {name} as {kind}: it needs more memory than there is, or is corrupt. "
            "Write it in smaller parts."
        ) from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
        if isinstance(error, PermissionError | FileNotFoundError | IsADirectoryError):
            raise InputError(f"Cannot read {name}: {error.strerror or error}") from error
        raise InputError(
            f"Cannot read {name} as {kind}: it is truncated, corrupt or in another format "
            f"({str(error).strip()[:200]}). Get a whole copy, or check --input-format."
        ) from error


class ByteStream(io.RawIOBase):
    """A forward-only reader. If `live`, `chunk` does not wait for more than has arrived."""

    def __init__(self, file: Any, live: bool = False) -> None:
        self.live = live
        self.tail = b""
        self._file = file
        self._read = file.read1 if live and hasattr(file, "read1") else file.read
        self._ahead = b""

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or all that remain, without using them up."""
        while len(self._ahead) < size and (data := self._fetch(_READ_BYTES if self.live else size)):
            self._ahead += data
        return self._ahead[:size]

    def starts_with(self, magic: bytes) -> bool:
        # Byte by byte, so as not to wait on a pipe for bytes that cannot matter.
        return all(self.peek(size) == magic[:size] for size in range(1, len(magic) + 1))

    def read(self, size: int = -1) -> bytes:
        """The next `size` bytes, or all that remain."""
        parts = []
        while size and (data := self._some(_READ_BYTES if size < 0 else min(size, _READ_BYTES))):
            parts.append(data)
            size -= len(data)
        return b"".join(parts)

    def chunk(self, size: int) -> bytes:
        """Up to `size` bytes, and none only at the end."""
        if not self.live:
            return self.read(size)
        parts = [self._some(size)]
        deadline = time.monotonic() + _GATHER_SECONDS
        while parts[-1] and (size := size - len(parts[-1])) > 0 and time.monotonic() < deadline:
            if not self._is_ready():
                break
            parts.append(self._some(size))
        return b"".join(parts)

    def _is_ready(self) -> bool:
        try:
            return bool(select.select([self._file], [], [], _PAUSE_SECONDS)[0])
        except (OSError, ValueError, TypeError):
            return False

    def _some(self, size: int) -> bytes:
        if not self._ahead:
            return self._fetch(size)
        data, self._ahead = self._ahead[:size], self._ahead[size:]
        return data

    def _fetch(self, size: int) -> bytes:
        data = self._read(size)
        if isinstance(data, str):
            data = data.encode()
        self.tail = (self.tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        return bytes(data)


def decompressed(stream: ByteStream) -> ByteStream:
    """The stream's content, or the stream itself if it is not compressed."""
    start = stream.peek(1)
    for magic, codec in _MAGIC.items():
        if start == magic[:1] and stream.peek(len(magic)) == magic:
            if codec == "xz":
                return ByteStream(lzma.LZMAFile(stream))  # type: ignore[arg-type]
            return ByteStream(pa.CompressedInputStream(pa.PythonFile(stream, "r"), codec))
    return stream
