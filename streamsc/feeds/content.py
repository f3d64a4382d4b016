"""Digests of a file's content, which renaming, copying and compressing leave as they are."""

import dataclasses
import hashlib
import lzma
from collections.abc import Callable
from typing import BinaryIO

import pyarrow as pa

from streamsc.feeds.ledger import Entry, Ledger, digest, short_digest
from streamsc.io.sources.byte_stream import ByteStream, decompressed

# The longest start by which entries are looked up, and the bytes that are hashed at a time.
_HEAD_BYTES, _STEP_BYTES = 1 << 16, 1 << 22
# Bytes at either end of a file that format version 2 knew it by.
END_BYTES = 4096


class InterruptedReadError(Exception):
    """The job is to stop, or the file has changed under its reader."""


@dataclasses.dataclass(frozen=True)
class Content:
    """A file's bytes after decompression, and the known files that these begin with."""

    size: int
    digest: int
    #: The digest of its longest start whose length is a power of two. A longer version of the
    #: file can work it out without knowing how long this one was.
    head: int
    #: The digest of its first and last `END_BYTES`.
    ends: int
    compressed: bool
    #: The entries whose whole content is a start of this one, or all of it. Shortest first.
    starts: list[Entry]


def survey(file: BinaryIO, ledger: Ledger, stopped: Callable[[], bool] = lambda: False) -> Content:
    """Read an open file once. One that cannot be decompressed counts as its raw bytes."""
    try:
        stream = decompressed(raw := ByteStream(file))
        return _survey(stream, ledger, stopped, compressed=stream is not raw)
    except (OSError, EOFError, lzma.LZMAError, pa.ArrowException) as error:
        if getattr(error, "errno", None):  # From the disk, not from the decompressor.
            raise
    file.seek(0)
    return _survey(ByteStream(file), ledger, stopped, compressed=False)


def _survey(
    stream: ByteStream, ledger: Ledger, stopped: Callable[[], bool], *, compressed: bool
) -> Content:
    start = stream.peek(_HEAD_BYTES)
    heads = [short_digest(start[: 1 << k]) for k in range(max(len(start).bit_length(), 1))]
    sizes = sorted(ledger.sizes(heads), reverse=True)
    running, size, end, starts = hashlib.sha256(), 0, b"", []
    while True:
        if sizes and sizes[-1] == size:
            starts += ledger.with_content(digest(running.digest()))
            sizes.pop()
        step = min(_STEP_BYTES, sizes[-1] - size) if sizes else _STEP_BYTES
        if not (data := stream.read(step)):
            ends = digest(start[:END_BYTES] + end)
            return Content(size, digest(running.digest()), heads[-1], ends, compressed, starts)
        if stopped():
            raise InterruptedReadError
        running.update(data)
        size, end = size + len(data), (end + data[-END_BYTES:])[-END_BYTES:]
