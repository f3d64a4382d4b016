"""The grammar of delimited text: where records end and how they split into cells."""

import re
from collections.abc import Iterator

from streamsc.io.sources.decoding import last_break

# A quoted cell, in which a doubled quote stands for one.
_QUOTED = r'"(?:[^"]++|"")*+"'
_ONE_LINE = r'"(?:[^"\r\n]++|"")*+"'


class Grammar:
    """Quotes count only at the start of a cell. The delimiter " " means any run of blanks."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        d = r" \t" if delimiter == " " else re.escape(delimiter)
        pad = "" if delimiter == " " else " *+"
        # A quote over several lines must close at a cell's end, or a stray one could join rows.
        quoted = rf"(?<![^{d}\r\n])(?:{_ONE_LINE}|{_QUOTED}(?={pad}(?:[{d}\r\n]|\Z)))"
        inner = rf'(?<=[^{d}\r\n])"'
        self._sound = re.compile(rf'(?:[^"]++|{quoted}|{inner})*+'.encode())
        self._closed = re.compile(_QUOTED.encode())
        self._record = re.compile(rf'((?:[^"\r\n]++|{quoted}|")*+)(?:\r\n?|\n|\Z)'.encode())
        gap = rf"[{d}]+" if delimiter == " " else d
        self._cell = re.compile(rf"(?:{pad}({_QUOTED}){pad}|([^{d}]*))({gap}|\Z)")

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
                yield record.start(), record.end(), cells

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
