"""What Arrow IPC messages will unpack to, which pyarrow does not tell before it allocates that.

The numbers of the fields are those in the format's Message.fbs and File.fbs.
"""

import dataclasses
import io
import struct
from typing import Any

from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.memory import check_fits

_CONTINUATION = b"\xff\xff\xff\xff"
_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
_REMEDY = "Write it in smaller batches."


@dataclasses.dataclass(frozen=True)
class _Table:
    """A FlatBuffers table at a position of some bytes."""

    data: Any
    at: int

    def number(self, field: int, form: str) -> int:
        return _number(self.data, at, form) if (at := self._place(field)) else 0

    def table(self, field: int) -> "_Table | None":
        return _pointed_to(self.data, at) if (at := self._place(field)) else None

    def structs(self, field: int, form: str) -> list[tuple[int, ...]]:
        if (vector := self.table(field)) is None:
            return []
        start, size = vector.at + 4, _number(self.data, vector.at, "<I") * struct.calcsize(form)
        if start + size > len(self.data):
            raise ValueError("a list in a header is longer than that header")
        return list(struct.iter_unpack(form, self.data[start : start + size]))

    def _place(self, field: int) -> int:
        slots = self.at - _number(self.data, self.at, "<i")
        if 4 + 2 * field >= _number(self.data, slots, "<H"):
            return 0
        offset = _number(self.data, slots + 4 + 2 * field, "<H")
        return offset and self.at + offset


def _number(data: Any, at: int, form: str) -> int:
    if not 0 <= at <= len(data) - struct.calcsize(form):
        raise ValueError("a header points beyond its end")
    return int(struct.unpack_from(form, data, at)[0])


def _pointed_to(data: Any, at: int) -> _Table:
    return _Table(data, at + _number(data, at, "<I"))


def _unpacked(message: _Table, data: Any, body: int) -> int:
    """The bytes that the compressed buffers of a message declare. Its body starts at `body`."""
    kind, batch = message.number(1, "<B"), message.table(2)
    if batch and kind == _DICTIONARY_BATCH:
        batch = batch.table(1)
    elif kind != _RECORD_BATCH:
        return 0
    if batch is None or batch.table(3) is None:
        return 0
    buffers = batch.structs(2, "<qq")
    return sum(max(_number(data, body + at, "<q"), 0) for at, size in buffers if size >= 8)


def _message_at(data: Any, at: int) -> tuple[_Table | None, int]:
    """The message at a position, or None at the end of a stream; and where its body starts."""
    at += 4 * (data[at : at + 4] == _CONTINUATION)  # Writers before 0.15 left this out.
    size = _number(data, at, "<I") if at < len(data) else 0
    return _pointed_to(data, at + 4) if size else None, at + 4 + size


def check_file(data: Any) -> None:
    """Refuse an IPC file if its dictionaries, or one of its batches, would not fit in memory."""
    footer = _pointed_to(data, len(data) - 10 - _number(data, len(data) - 10, "<i"))
    for field, combine in ((2, sum), (3, max)):
        blocks = (
            (_message_at(data, at)[0], at + n) for at, n, _ in footer.structs(field, "<qi4xq")
        )
        sizes = [_unpacked(message, data, body) for message, body in blocks if message]
        check_fits(combine([0, *sizes]), "A batch", _REMEDY)


def check_stream(data: Any) -> None:
    """The same for a stream that is all in memory."""
    message, body = _message_at(data, 0)
    while message:
        check_fits(_unpacked(message, data, body), "A batch", _REMEDY)
        message, body = _message_at(data, body + max(message.number(3, "<q"), 0))


class CheckedStream(io.RawIOBase):
    """Passes a stream's bytes on, each message once it is known to fit. It never reads ahead."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._parts: list[bytes] = []

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        """Pyarrow asks for the very parts that `_next_message` makes."""
        if size and not self._parts:
            self._parts = list(filter(None, self._next_message()))
        if not size or not self._parts:
            return b""
        part = self._parts.pop(0)
        if 0 < size < len(part):
            self._parts.insert(0, part[size:])
            return part[:size]
        return part

    def _next_message(self) -> list[bytes]:
        parts = [self._stream.read(4)]
        if parts[0] == _CONTINUATION:
            parts.append(self._stream.read(4))
        if len(parts[-1]) < 4 or (size := _number(parts[-1], 0, "<i")) <= 0:
            return parts
        header = self._whole(size)
        message = _pointed_to(header, 0)
        check_fits(size := max(message.number(3, "<q"), 0), "A batch", _REMEDY)
        body = self._whole(size)
        check_fits(_unpacked(message, body, 0), "A batch", _REMEDY)
        return [*parts, header, body]

    def _whole(self, size: int) -> bytes:
        if len(data := self._stream.read(size)) < size:
            raise ValueError(f"a message ends after {len(data):,} of its {size:,} bytes")
        return data
