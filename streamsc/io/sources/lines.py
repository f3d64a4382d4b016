"""Plain text with a record on each line, such as a log. It becomes the column `text`."""

import collections
import csv
import re
from collections.abc import Iterator

import pyarrow as pa

from streamsc.io.convert.buffers import bounded, from_strings
from streamsc.io.sources.decoding import Text, last_break

# Lines that are enough to tell prose from a table, the most that are looked at, and their bytes.
_FEW_LINES, _MANY_LINES, _HEAD_BYTES = 12, 100, 1 << 16
# The share of them that must be prose, and that must have one width to be a table.
_MOSTLY, _REGULAR = 0.6, 0.9
_NUMBER = re.compile(r"[+-]?[\d.,]*\d\.?(e[+-]?\d+)?", re.IGNORECASE)
_HEADING = re.compile(r"\s*([^\W\d]\S*( \S+){0,3})?\s*")
_SENTENCE = re.compile(r"[^\W\d]{2}.*[^\s,;|] +[^\s,;|]*[^\W\d]{2}|[^\x00-\u0dff]{4}")


def holds_lines(text: Text, *, is_log: bool) -> bool:
    """Whether the first lines are prose, and no table. A `.log` need not begin with prose."""
    while True:
        head = text.pending if text.ended else text.pending[: last_break(text.pending)]
        whole = head[:_HEAD_BYTES].splitlines()
        lines = [line.decode(errors="ignore") for line in whole if line.strip()][:_MANY_LINES]
        prose = list(map(_is_prose, lines))
        if lines and (sum(prose) < _MOSTLY * len(lines) or not (is_log or prose[0])):
            return False
        if text.ended or len(lines) >= _FEW_LINES or len(head) >= _HEAD_BYTES:
            return bool(lines) and not any(_is_table(lines, mark) for mark in "\t;,| ")
        text.read_more()


def read_lines(text: Text) -> Iterator[pa.RecordBatch]:
    """Blank lines are no records."""
    for data in text.chunks():
        if lines := [line.decode() for line in data.splitlines() if line.strip()]:
            yield from bounded(pa.RecordBatch.from_arrays([from_strings(lines)], ["text"]))


def _is_prose(line: str) -> bool:
    cells = re.split(r"[\s;|]+|(?<!\d),|,(?!\d{3}\b)", line.strip())
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return 2 * numbers <= len(cells) and bool(_SENTENCE.search(line[:1000]))


def _is_table(lines: list[str], delimiter: str) -> bool:
    """Whether the delimiter gives rows of one width, with a header, tabs or columns of numbers."""
    rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    [(width, count)] = collections.Counter(map(len, rows)).most_common(1)
    rows = [row for row in rows if len(row) == width]
    if width < 2 or count < _REGULAR * (len(lines) - 2):
        return False
    numbers = sum(all(_NUMBER.fullmatch(row[j]) for row in rows[1:]) for j in range(width))
    headed = all(map(_HEADING.fullmatch, rows[0]))
    if delimiter == " ":
        return 3 * numbers >= width
    return headed or delimiter == "\t" or (numbers > 0 and width > 2)
