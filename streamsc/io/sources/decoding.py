"""Text in any usual encoding, as UTF-8 chunks that end where a record ends."""

import codecs
import re
from collections.abc import Callable, Iterator

from streamsc import limits
from streamsc.errors import InputError, warn
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.rejects import Rejecter, refuse

# Bytes parsed at a time. As strings with offsets, they make a batch of a few megabytes.
CHUNK_BYTES = 2 << 20

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def last_break(data: bytes, stop: int | None = None) -> int:
    """The position after the last line break before `stop`, or 0."""
    feed = data.rfind(b"\n", 0, stop)
    return max(feed, data.rfind(b"\r", feed + 1, stop)) + 1


def count_lines(data: bytes) -> int:
    """The number of line breaks, of whichever convention."""
    return data.count(b"\n") or data.count(b"\r")


class Text:
    """A decoded stream. `pending` holds what is read but not used, and starts at line `line`."""

    def __init__(
        self,
        stream: ByteStream,
        encoding: str | None,
        reject: Rejecter = refuse,
        name: str = "The input",
    ) -> None:
        self.reject, self._name = reject, name
        self.pending = b""
        self.line = 1
        self.ended = False
        self.live = stream.live
        self._stream = stream
        self._encoding = encoding or _detect(stream)
        self._decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        self._ascii_so_far = True
        self._started = False

    def read_more(self) -> None:
        """Add the next chunk to `pending`."""
        raw = self._stream.chunk(CHUNK_BYTES)
        self.ended = not raw
        data = self._decoded(raw)
        if data and not self._started:
            data, self._started = data.removeprefix(codecs.BOM_UTF8), True
        if (nul := data.find(b"\0")) >= 0 and self.reject is refuse:
            raise InputError(
                f"Line {self._line_after(data[:nul]):,} has a NUL byte, so this is not text, or "
                "it is corrupt. Check --input-format and --encoding."
            )
        self.pending += data
        if self.ended:
            self.pending = self.pending.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
        elif len(self.pending) - last_break(self.pending) > limits.MAX_LINE_BYTES:
            raise self._too_long(self._line_after(b""))

    def skip_blank_lines(self) -> None:
        """Drop the whole lines that are pending if all are blank, so that they cannot pile up."""
        if self.pending.isspace() and (end := last_break(self.pending, len(self.pending) - 1)):
            end -= self.pending[end - 1 : end + 1] == b"\r\n"
            self.line += count_lines(self.pending[:end])
            self.pending = self.pending[end:]

    def looks_like_json(self, named: bool) -> bool:
        """Whether the text opens with a JSON object or, unless its name says CSV, an array."""
        while not self.ended and not last_break(self.pending.lstrip()):
            self.skip_blank_lines()
            self.read_more()
        start = self.pending.lstrip()
        if re.match(rb'(\[\s*)?\{\s*["}]', start) or re.match(rb"[\[{]\s*[\r\n]", start):
            return True
        return not named and bool(re.match(rb"\[[^\r\n]*\]\s*([\r\n]|$)", start))

    def chunks(self, cut: Callable[[bytes], int] = last_break) -> Iterator[bytes]:
        """Whole records, as far as `cut` finds their end. `line` is each chunk's first line."""
        while self.pending or not self.ended:
            end = cut(self.pending)  # It may rewrite what is pending.
            if end := len(self.pending) if self.ended else end:
                data, self.pending = self.pending[:end], self.pending[end:]
                if len(data) > limits.MAX_LINE_BYTES + CHUNK_BYTES:
                    raise self._too_long(self.line)
                yield self._sound(data) if b"\0" in data else data
                self.line += count_lines(data)
            elif len(self.pending) > limits.MAX_LINE_BYTES:
                raise self._too_long(self.line)
            if not self.ended:
                self.read_more()

    def _sound(self, data: bytes) -> bytes:
        """The lines, with those left blank in which a NUL stands, or stands for a bad byte."""
        lines = data.splitlines(keepends=True)
        for i, line in enumerate(lines):
            if b"\0" in line:
                record = line.rstrip(b"\r\n")
                self.reject(self.line + i, "It has a NUL byte, or is not valid text.", record)
                lines[i] = line[len(record) :]
        return b"".join(lines)

    def _too_long(self, line: int) -> InputError:
        return InputError(
            f"The record at line {line:,} is longer than the limit of "
            f"{limits.MAX_LINE_BYTES:,} bytes. Look for an unclosed quote or missing line breaks."
        )

    def _line_after(self, data: bytes) -> int:
        return self.line + count_lines(self.pending + data)

    def _decoded(self, raw: bytes) -> bytes:
        undecided = self._encoding is None and self._ascii_so_far
        held = self._decoder.getstate()[0]
        if self._encoding is None and not held and raw.isascii():
            return raw
        try:
            text = self._decoder.decode(raw, final=not raw)
        except UnicodeError as error:
            # Without one valid UTF-8 sequence, such text comes from Windows.
            if undecided and raw and (held + raw).decode(errors="ignore").isascii():
                self._encoding = "cp1252"
                self._decoder = codecs.getincrementaldecoder("cp1252")()
                data = self._decoded(held + raw)
                self._warn_of_guess(data)
                return data
            if self.reject is not refuse:
                self._decoder.errors = "replace"
                text = self._decoder.decode(raw, final=not raw)
                self._decoder.errors = "strict"
                return text.replace("\ufffd", "\0").encode()
            line = self._line_after(raw[: getattr(error, "start", 0)])
            raise InputError(
                f"Line {line:,} is not valid {self._encoding or 'UTF-8'}: the input is cut short, "
                "corrupt or in another encoding. Name that with --encoding."
            ) from None
        self._ascii_so_far = self._ascii_so_far and text.isascii()
        return text.encode()

    def _warn_of_guess(self, data: bytes) -> None:
        if found := re.search(rb"[^\0-\x7f]+", data):
            near = data[max(found.start() - 12, 0) : found.end()][:80].decode(errors="ignore")
            warn(
                f"{self._name} is not UTF-8, and is read as Windows-1252: line "
                f"{self._line_after(data[: found.start()]):,} then has {near.splitlines()[-1]!r}. "
                "If that is wrong, name the encoding with --encoding; --encoding cp1252 confirms."
            )


def _detect(stream: ByteStream) -> str | None:
    start = stream.peek(2)
    if start in (codecs.BOM_UTF16_LE, b"\0\0"):
        start = stream.peek(4)
    for bom, encoding in _BOMS.items():
        if start.startswith(bom):
            return encoding
    if len(start) == 2 and start.count(0) == 1:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None
