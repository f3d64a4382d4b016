"""Find the delimiter, the title and the header of delimited text from its first lines."""

import dataclasses
import itertools
import re
from collections import Counter

from streamsc import limits
from streamsc.errors import InputError
from streamsc.io.convert.columns import listing
from streamsc.io.sources.decoding import count_lines
from streamsc.io.sources.delimited_grammar import Grammar
from streamsc.io.sources.options import ReadOptions
from streamsc.words import MISSING

# In order of preference, where several explain the lines equally well.
_DELIMITERS = ("\t", ";", ",", "|", " ")
# Records examined: at least the first figure, and up to the second within the bytes of the third.
_FEW_ROWS, _MANY_ROWS, _HEAD_BYTES = 12, 200, 1 << 15
# This many numbers in rising order are no accident: one chance in 40,320.
_RISING_RUN = 8
# Columns up to which whole-numbered data may well begin with the row 0, 1, 2 ...
_SHORT_COUNT = 4

_NUMBER = re.compile(
    r"[+−-]?((\d{1,3}([.,'’ \u00a0\u202f]\d{3})+|\d+)([.,]\d*)?|[.,]\d+)(?<!,)(e[+-]?\d+)?"
    r"|[+-]?inf(inity)?|true|false|(array\()?[\[({][\s\[]*(np\.|nan|null|[+-]?\.?\d).*[\])}]",
    re.IGNORECASE | re.DOTALL,
)
# The count of words and their width, and the first word's line.
_WORD2VEC = re.compile(rb"(\d{1,12}) (\d{1,6}) *[\r\n]+([^\r\n]+)?")
_ABSENT = re.compile(MISSING)
_ASK = "Say which with --header or --no-header."


@dataclasses.dataclass(frozen=True)
class Layout:
    """How to read the text. `names` is None without a header, and data begins at byte `start`."""

    grammar: Grammar
    names: list[str] | None
    width: int
    start: int
    #: The number of rows that a word2vec file announces.
    declared_rows: int | None = None


@dataclasses.dataclass
class _Row:
    start: int
    end: int
    cells: list[str]

    def __post_init__(self) -> None:
        self.cells = [cell.strip().strip("\"'\ufeff\u200b") for cell in self.cells]
        self.is_number = [bool(_NUMBER.fullmatch(cell)) for cell in self.cells]
        self.numbers = sum(self.is_number)
        self.filled = sum(map(bool, self.cells))
        self.used = max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)
        self.mostly_numbers = 2 * self.numbers > self.filled
        self.is_comment = self.cells[0].startswith("#") and not self.numbers


class _Reading:
    """The first rows as one delimiter would split them."""

    def __init__(self, head: bytes, delimiter: str) -> None:
        self.grammar = Grammar(delimiter)
        self.head = head = self.grammar.mended(head)[0]
        self.rows: list[_Row] = []
        for start, end, cells in itertools.islice(self.grammar.rows(head), _MANY_ROWS):
            self.rows.append(_Row(start, end, cells))
            if end > _HEAD_BYTES and len(self.rows) >= _FEW_ROWS and self.rows[-1].numbers:
                break
        plain = [row for row in self.rows if not row.is_comment] or self.rows
        counts = Counter(len(row.cells) for row in plain)
        widths = [len(row.cells) for row in plain if row.numbers] or list(counts)
        self.width = max(widths, key=lambda width: width * counts[width] ** 2, default=0)
        self.full = [row for row in plain if len(row.cells) == self.width]
        numeric = [row for row in self.full if row.numbers]
        self.body = numeric[len(numeric) // 2 :]

    def splits_vectors(self) -> bool:
        """Whether the delimiter cuts through bracketed vectors."""
        opened = re.compile(r"\[\s*[+-]?\.?\d[^\]]*$")
        return bool(self.body) and all(any(map(opened.search, row.cells)) for row in self.body)

    def cuts_sentences(self) -> bool:
        """Whether this parts rows at their blanks, though they are mostly words."""
        numbers, cells = (sum(getattr(r, n) for r in self.rows[1:]) for n in ("numbers", "filled"))
        ragged = len({len(row.cells) for row in self.rows[1:] if row.numbers}) > 1
        is_wordy = 2 * numbers < cells and (ragged or len(self.rows[0].cells) != self.width)
        return self.grammar.delimiter == " " and is_wordy and len(self.rows) > _FEW_ROWS

    def score(self) -> tuple[bool, bool, bool, float]:
        """Higher for the better reading: it finds numbers, in a regular table, and little else."""
        if not self.body:  # A table of strings alone must have one width, below any title.
            regular = self.width > 1 and 2 * len(self.full) > len(self.rows)
            perfect = regular and self.full == self.rows[-len(self.full) :] and len(self.full) > 1
            perfect = perfect and self.grammar.delimiter != " "
            return perfect, regular, perfect, -1 / max(self.width, 1)
        below = [row for row in self.rows if row.start >= self.full[0].start]
        # Lines that are not split at all agree on their width, which proves nothing.
        alike = self.full if self.width > 1 else [row for row in self.full if row.numbers]
        regular = 2 * len(alike) > len(below)
        headed = self.full[0] is self.rows[0] or not self.full[0].numbers
        share = sum(row.numbers for row in self.body) / sum(row.filled for row in self.body)
        return not self.splits_vectors(), regular, headed, share


def find_layout(head: bytes, options: ReadOptions, final: bool, live: bool) -> Layout | None:
    """The layout of these whole lines, or None if more are needed or, when `final`, none exist."""
    declared = re.match(rb'\s*"?sep=([^\r\n"\x80-\xff])"?\W*?[\r\n]', head, re.IGNORECASE)
    skipped = declared.end() if declared else 0
    head = b"\n" * skipped + head[skipped:]
    if (
        options.delimiter in (None, " ")
        and not options.header
        and (counts := _WORD2VEC.match(head))
    ):
        if counts[3] is None and not final and int(counts[2]) > 1:
            return None
        if len((counts[3] or b"").split()) == int(counts[2]) + 1 > 2:
            return Layout(Grammar(" "), None, int(counts[2]) + 1, counts.start(3), int(counts[1]))
    given = options.delimiter or (declared[1].decode() if declared else None)
    candidates = [d for d in _DELIMITERS if d.encode() in head and d != options.decimal]
    if " " in candidates and has_too_many_cells(head, " "):
        candidates.remove(" ")
    if b"[" in head and "\t" not in candidates:  # Each line may be one unquoted vector.
        candidates.append("\t")
    readings = [_Reading(head, d) for d in ([given] if given else candidates or [","])]
    numeric = any(r.width > 1 and r.body for r in readings)
    if not given and (not numeric or any(r.cuts_sentences() for r in readings)):
        readings = [r for r in readings if r.grammar.delimiter != " "] or [_Reading(head, ",")]
    reading = max(readings, key=_Reading.score)
    if not reading.rows:
        return None
    if not final and len(reading.rows) < _FEW_ROWS and not (live and _is_settled(reading)):
        return None
    if reading.splits_vectors():
        raise InputError(
            f"The delimiter {reading.grammar.delimiter!r} cuts through vectors in brackets. "
            'Quote them, as in "[0.1, 0.2]", or name another with --delimiter.'
        )
    layout = _layout(reading, reading.head, options.header)
    lines = len(reading.head[: layout.start].splitlines())  # Mending has moved bytes, but no line.
    return dataclasses.replace(layout, start=sum(map(len, head.splitlines(keepends=True)[:lines])))


def has_too_many_cells(text: bytes, delimiter: str) -> bool:
    """Whether a line would be split into more cells than the limit."""
    for line in text.splitlines() if len(text) >= limits.MAX_COLUMNS else ():
        if len(line) >= limits.MAX_COLUMNS:
            bare = re.sub(rb'"[^"]*+(?:""[^"]*+|(?!))*+"', b"q", line)
            cuts = bare.split(None if delimiter == " " else delimiter.encode(), limits.MAX_COLUMNS)
            if len(cuts) > limits.MAX_COLUMNS:
                return True
    return False


def _is_settled(reading: _Reading) -> bool:
    """Whether the few rows that a pipe has sent include one that is surely data."""
    last = reading.rows[-1]
    if not last.numbers or len(last.cells) != reading.width:
        return False
    return len(reading.full) > 1 or _is_data(last)


def _is_data(row: _Row) -> bool:
    return row.mostly_numbers and not _counts_up(row) and not _rises(row)


def _layout(reading: _Reading, head: bytes, header: bool | None) -> Layout:
    rows, width = reading.rows, reading.width
    typical = min((row.filled for row in reading.body), default=width)
    used = max((row.used for row in reading.body), default=width)
    at = next((i for i, row in enumerate(rows) if not _is_title(row, width, used, typical)), 0)
    first, above = rows[at], rows[at - 1] if at else None
    line = count_lines(head[: first.start]) + 1
    names = _names(above, used, head.startswith(b'"', first.start)) if above else []
    if header is None:
        is_header = _is_header(first, reading, line)
    else:
        is_header = header and not (above and len(names) == used and _is_data(first))
    if is_header:
        names = first.cells[: max(first.used, min(used, len(first.cells)))]
        return Layout(reading.grammar, names, len(names), first.end)
    if above and header is not False:
        if len(names) == used:
            return Layout(reading.grammar, names, used, first.start)
        if not above.is_comment and above.filled > 1 and 2 * above.filled >= used:
            raise InputError(
                f"Line {line:,} has {len(first.cells):,} cells, but the line above it has "
                f"{len(names):,} ({listing(names)}). Mend the header, check --delimiter, or pass "
                "--no-header if that line is a title."
            )
    ragged = len(first.cells) != width
    return Layout(reading.grammar, None, width if ragged else max(used, first.used), first.start)


def _names(above: _Row, used: int, quoted: bool) -> list[str]:
    """What a line gives as the header of rows with `used` cells, which may begin with a quote."""
    names = above.cells[: above.used]
    if above.is_comment:  # NumPy's savetxt puts "# " before its header.
        names = names[1:] if names[0] == "#" and len(names) > used else names
        return [names[0].lstrip("# ") or "#", *names[1:]]
    # R's write.table gives the row names no heading.
    return ["", *names] if len(names) == used - 1 and quoted else names


def _is_title(row: _Row, width: int, used: int, typical: int) -> bool:
    if row.is_comment:
        return True
    if row.mostly_numbers:
        return False
    if len(row.cells) != width and row.used != used:
        return True
    words = [cell for cell in row.cells if not _ABSENT.match(cell)]
    return bool(words) and 2 * row.filled <= typical and row.used < used


def _is_header(row: _Row, reading: _Reading, line: int) -> bool:
    body = [other for other in reading.body if other is not row]
    if not body:
        return _counts_up(row) if row.numbers else not _recurs(row, reading)
    numeric = [
        i
        for i in range(min(reading.width, len(row.cells)))
        if 2 * sum(other.is_number[i] for other in body) > len(body)
    ]
    if not numeric and not row.numbers:
        return not _recurs(row, reading)
    words = [row.cells[i] for i in numeric if not row.is_number[i]]
    words = [word for word in words if not _ABSENT.match(word)]
    numbers = sum(row.is_number[i] for i in numeric)
    if words and len(words) >= numbers:
        return True
    unsure = bool(words)
    if _counts_up(row):
        whole = all(re.fullmatch(r"[^.,]*", other.cells[i]) for other in body for i in numeric)
        if words or not whole or row.numbers > _SHORT_COUNT:
            return True
        unsure = True
    elif _rises(row) and not any(map(_rises, body)):
        if row.numbers < len(row.cells):
            return True
        unsure = True
    if unsure:
        raise InputError(f"Line {line:,} ({listing(row.cells)}) may be a header or data. {_ASK}")
    return False


def _recurs(row: _Row, reading: _Reading) -> bool:
    """Whether most of a row's cells come again in their columns, as categories do and names don't.

    A repeat of the whole row may be the header of a second file that was appended.
    """
    others = [other.cells for other in reading.full if other.cells != row.cells]
    columns = zip(row.cells, *others, strict=False)
    return 2 * sum(bool(cell) and cell in below for cell, *below in columns) >= len(row.cells)


def _counts_up(row: _Row) -> bool:
    """Whether the row's numbers are 0, 1, 2 ..., as pandas names the columns of an array."""
    numbers = list(itertools.compress(row.cells, row.is_number))
    return len(numbers) > 1 and all(cell == str(i) for i, cell in enumerate(numbers))


def _rises(row: _Row) -> bool:
    """Whether the row's numbers look like the axis of a spectrum."""
    try:
        values = [float(c.replace(",", ".")) for c in itertools.compress(row.cells, row.is_number)]
    except ValueError:
        return False
    steps = [after - before for before, after in itertools.pairwise(values)]
    return len(values) >= _RISING_RUN and (min(steps) > 0 or max(steps) < 0)
