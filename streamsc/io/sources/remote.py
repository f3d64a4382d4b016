"""Reading a remote file in few large requests, in bounded memory."""

import io
import os
import tempfile
from typing import Any

from streamsc.errors import InputError
from streamsc.io.atomic import writing

# Bytes in a request. A file's two ends, which show its format, have small requests of their own.
BLOCK_BYTES, END_BYTES = 24 << 20, 1 << 18
# Blocks kept in a temporary file. Parquet's columns are read side by side, each from its own place.
KEPT_BLOCKS = 40
# The metadata by which stores tell the versions of an object apart.
_VERSION_KEYS = ("etag", "generation", "versionid")


class Blocks(io.RawIOBase):
    """A file that can be read at any position, and whose bytes are all of one version.

    Two arguments outlive it and are filled by it. `ends` spares later requests, and `version`
    holds later readers to the version that was read first.
    """

    def __init__(
        self,
        filesystem: Any,
        path: str,
        size: int,
        ends: dict[int, bytes],
        version: dict[str, object] | None = None,
    ) -> None:
        self._version = {} if version is None else version
        self._filesystem, self._path, self._size, self._ends = filesystem, path, size, ends
        self._remote: Any = None
        self._kept: Any = None
        #: The slot of each block that is kept, by its start; the longest unused comes first.
        self._slots: dict[int, int] = {}
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._position + size, self._size)
        parts = []
        while self._position < stop:
            parts.append(self._some(self._position, stop))
            self._position += len(parts[-1])
        return b"".join(parts)

    def close(self) -> None:
        for file in filter(None, (self._remote, self._kept)):
            file.close()
        super().close()

    def _some(self, position: int, stop: int) -> bytes:
        """Bytes from one block."""
        tail = self._size - END_BYTES if self._size > 2 * END_BYTES else 0
        if position >= tail or position < END_BYTES:
            start = tail if position >= tail else 0
            if start not in self._ends:
                self._ends[start] = self._fetched(start, self._size if start == tail else END_BYTES)
            return self._ends[start][position - start : stop - start]
        start = position - (position - END_BYTES) % BLOCK_BYTES
        end = min(start + BLOCK_BYTES, tail)
        if (slot := self._slots.pop(start, None)) is None:
            full = len(self._slots) >= KEPT_BLOCKS
            slot = self._slots.pop(next(iter(self._slots))) if full else len(self._slots)
            data = self._fetched(start, end)
            with writing(f"a part of {self._path} to TMPDIR"):
                self._kept = self._kept or tempfile.TemporaryFile()  # noqa: SIM115
                self._kept.seek(slot * BLOCK_BYTES)
                self._kept.write(data)
        self._slots[start] = slot
        self._kept.seek(slot * BLOCK_BYTES + position - start)
        return bytes(self._kept.read(min(stop, end) - position))

    def _fetched(self, start: int, end: int) -> bytes:
        try:
            self._remote = self._remote or self._opened()
            try:
                data = self._remote.read_at(end - start, start)
            finally:
                # Pyarrow cannot ask for bytes of a certain version, so it is checked afterwards.
                self._opened().close()
            if len(data) != end - start:
                raise OSError("the store sent fewer bytes than it has")
        except OSError as error:
            raise InputError(f"Cannot read {self._path}: {error}") from error
        return bytes(data)

    def _opened(self) -> Any:
        remote = self._filesystem.open_input_file(self._path)
        version = {k: v for k, v in remote.metadata().items() if k.lower() in _VERSION_KEYS}
        version = version or {"time": self._filesystem.get_file_info(self._path).mtime_ns}
        if not self._version:
            self._version.update(version)
        if remote.size() != self._size or version != self._version:
            remote.close()
            raise InputError(
                f"{self._path} changed while it was read. Run again when nothing writes to it."
            )
        return remote
