"""The grammar of delimited text: where records end and how they split into cells."""

import itertools
import re
import statistics
from collections.abc import Iterator

from streamsc.io.sources.decoding import last_break

# Each group that is repeated possessively ends in `|(?!)`, an alternative that always fails.
# Without it, Python 3.11.0 to 3.11.4 match wrongly or never return.

# A quoted cell, in which a doubled quote stands for one.
_QUOTED = r'"(?:[^"]++|""|(?!))*+"'
_ONE_LINE = r'"(?:[^"\r\n]++|""|(?!))*+"'
_LINE = re.compile(rb"[^\r\n]+")
_NUMBER = re.compile(r"\s*[+-]?(\d+([.,]\d*)?|\.\d+)([eE][+-]?\d+)?\s*")
# A quoted vector, which NumPy and JSON spread over lines of numbers.
_VECTOR = re.compile(rb'"\s*(array)?[\[({][\s\[]*[+-]?\.?\d')
# Numbers that the lines inside a well-closed quote must have to be rows. Prose too has some.
_EVIDENT = 4
_FIRST_LINES = 30


def _end(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    return found.end() if (found := pattern.match(data, start)) else start


class Grammar:
    """Quotes count only at the start of a cell. The delimiter " " means any run of blanks."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        d = r" \t" if delimiter == " " else re.escape(delimiter)
        pad = "" if delimiter == " " else " *+"
        # A quote over several lines must close at a cell's end, or a stray one could join rows.
        quoted = rf"(?<![^{d}\r\n])(?:{_ONE_LINE}|{_QUOTED}(?={pad}(?:[{d}\r\n]|\Z)))"
        inner = rf'(?<=[^{d}\r\n])"'
        self._sound = re.compile(rf'(?:[^"]++|{quoted}|{inner}|(?!))*+'.encode())
        self._within_lines = re.compile(
            rf'(?:[^"]++|(?<![^{d}\r\n]){_ONE_LINE}|{inner}|(?!))*+'.encode()
        )
        self._whole_cell = re.compile(quoted.encode())
        self._rest_of_cell = re.compile(rf"[^{d}\r\n]*+".encode())
        self._closed = re.compile(_QUOTED.encode())
        self._record = re.compile(
            rf'[\r\n]*+((?:[^"\r\n]++|{quoted}|"|(?!))*+)(?:\r\n?|\n|\Z)'.encode()
        )
        gap = rf"[{d}]+" if delimiter == " " else d
        self._cell = re.compile(rf"(?:{pad}({_QUOTED}){pad}|([^{d}]*))({gap}|\Z)")

    def mended(
        self, data: bytes, width: int | None = None, *, final: bool = False
    ) -> tuple[bytes, list[int]]:
        """The text with every stray quote made plain text, and where those were.

        A quote is a stray if the cell that it opens would hold lines that are rows themselves. If
        the text is `final`, so is one that never closes, unless it opens the last cell of all.
        """
        parts, strays, done, at = [], [], 0, 0
        if width is None and b'"' in data:
            width = self._usual_width(data)
        while b'"' in data and (at := _end(self._within_lines, data, at)) < len(data):
            closed = self._closed.match(data, at)
            sound, end = bool(self._whole_cell.match(data, at)), _end(self._rest_of_cell, data, at)
            lines = 1 if final and not closed and data[end:].strip() else 2
            if not _VECTOR.match(data, at) and self._holds_rows(
                data,
                at,
                closed.end() if closed else len(data),
                width,
                lines,
                _EVIDENT if sound else 2,
            ):
                parts += [data[done:at], b'"', data[at:end].replace(b'"', b'""'), b'"']
                strays.append(at)
                done = at = end
            elif closed:
                at = closed.end()
            else:
                break
        return b"".join([*parts, data[done:]]) if strays else data, strays

    def _usual_width(self, data: bytes) -> int | None:
        """The most common width of the first rows of numbers that have no quote in them."""
        lines = (line[0] for line in itertools.islice(_LINE.finditer(data), _FIRST_LINES))
        rows = (self._cells(line.decode()) for line in lines if b'"' not in line)
        widths = [len(row) for row in rows if len(row) > 1 and any(map(_NUMBER.fullmatch, row))]
        return statistics.mode(widths) if widths else None

    def _holds_rows(
        self, data: bytes, start: int, stop: int, width: int | None, lines: int, evident: int
    ) -> bool:
        """Whether so many lines in this stretch are rows, with `evident` numbers between them."""
        seen: dict[int, list[int]] = {}
        for line in _LINE.finditer(data, last_break(data, start)):
            if line.start() >= stop:
                break
            cells = self._cells(line[0].decode())
            numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            if (
                numbers
                and len(cells) > 1
                and len(cells) >= (width or 0)
                and not any(map(str.strip, cells[width or len(cells) :]))
            ):
                alike = seen.setdefault(len(cells), [])
                alike.append(numbers)
                if len(alike) >= lines and sum(alike) >= evident:
                    return True
        return False

    def cut(self, data: bytes) -> int:
        """The position after the last whole record, or 0."""
        end = last_break(data)
        while end and (quote := self.open_quote(data, end)) is not None:
            if self._closed.match(data, quote, end):
                return end  # It closes in the middle of a cell, which the reader will report.
            end = last_break(data, quote)
        return end

    def open_quote(self, data: bytes, stop: int) -> int | None:
        """The position of the first quote that is not properly closed before `stop`."""
        sound = self._sound.match(data, 0, stop) if b'"' in data else None
        return sound.end() if sound and sound.end() < stop else None

    def rows(self, data: bytes) -> Iterator[tuple[int, int, list[str]]]:
        """The start, end and cells of each record that has anything in it."""
        for record in self._record.finditer(data):
            cells = self._cells(record[1].decode())
            if any(cell.strip() for cell in cells):
                yield record.start(1), record.end(), cells

    def _cells(self, record: str) -> list[str]:
        blanks = self.delimiter == " "
        if blanks:
            record = record.strip(" \t")
        if '"' not in record:
            return re.split(r"[ \t]+", record) if blanks else record.split(self.delimiter)
        cells = []
        for cell in self._cell.finditer(record):
            cells.append(cell[1][1:-1].replace('""', '"') if cell[1] else cell[2])
            if not cell[3]:
                break
        return cells
