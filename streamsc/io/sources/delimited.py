"""Read CSV and its kin. Every cell stays text, so no cell can change its column's type."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from streamsc import limits
from streamsc.arrays import Bools
from streamsc.errors import InputError, warn
from streamsc.io.convert import marks, numbers
from streamsc.io.convert.buffers import bounded, empty_batch, from_numpy, from_strings, to_numpy
from streamsc.io.sources.decoding import CHUNK_BYTES, Text, count_lines, last_break
from streamsc.io.sources.delimited_head import Layout, find_layout, has_too_many_cells
from streamsc.io.sources.options import ReadOptions

# Cells searched for a sign of the decimal mark. Later ones can still settle an open question.
_EVIDENCE_CELLS = 1 << 14
# Lines after which the layout is decided, even if nearly all of them are blank.
_HEAD_LINES = 100_000


def read_delimited(text: Text, options: ReadOptions) -> Iterator[pa.RecordBatch]:
    """The rows as string columns, without the title, the header and empty rows."""
    layout = _read_head(text, options)
    if layout is None:
        return
    schema, last, told, n_rows = None, "", False, 0

    def cut(pending: bytes) -> int:
        nonlocal told
        whole = len(pending) if text.ended else last_break(pending)
        mended, strays = layout.grammar.mended(pending[:whole], layout.width, final=text.ended)
        if strays and not told and layout.grammar.delimiter != " ":
            told = True
            warn(
                f"The quote on line {text.line + count_lines(pending[: strays[0]]):,} would join "
                'several rows into one cell, so it is read as text. Double such quotes ("").'
            )
        text.pending = mended + pending[whole:] if strays else pending
        return layout.grammar.cut(text.pending)

    for data in text.chunks(cut):
        columns = _parse(data, layout, text)
        n_rows += len(columns[0])
        if len(columns[0]):
            schema = schema or _schema(layout, _decimal_marks(columns, layout, options))
            last = columns[0][-1].as_py().strip()
            yield from bounded(pa.RecordBatch.from_arrays(columns, schema=schema))
    if re.fullmatch(r"(grand )?(totals?|sum|average|mean):?", last, re.IGNORECASE):
        warn(f"The last row, {last!r}, is read as data. If it sums up the others, remove it.")
    if layout.declared_rows not in (None, n_rows):
        warn(f"The first line announces {layout.declared_rows:,} vectors, but {n_rows:,} follow.")
    if schema is None:
        yield empty_batch(_schema(layout, [numbers.UNKNOWN] * layout.width))


def _read_head(text: Text, options: ReadOptions) -> Layout | None:
    while True:
        text.skip_blank_lines()
        head = text.pending if text.ended else text.pending[: last_break(text.pending)]
        _check_columns(head, options.delimiter)
        final = text.ended or len(head) > limits.MAX_LINE_BYTES or count_lines(head) > _HEAD_LINES
        if layout := find_layout(head, options, final, text.live):
            text.line += count_lines(head[: layout.start])
            text.pending = text.pending[layout.start :]
            return layout
        if text.ended:
            return None
        if final:  # Nothing but blank lines so far.
            text.line += count_lines(head)
            text.pending = text.pending[len(head) :]
        text.read_more()


def _check_columns(head: bytes, delimiter: str | None) -> None:
    """Blanks count only where nothing else divides the text, since prose has many."""
    signs = delimiter or [sign for sign in ",;\t|" if sign.encode() in head] or " "
    if any(has_too_many_cells(head, sign) for sign in signs):
        raise InputError(_too_wide("A line"))


def _too_wide(line: str) -> str:
    return (
        f"{line} has more than the limit of {limits.MAX_COLUMNS:,} cells. Check that the table is "
        "not transposed and that its rows end in line breaks."
    )


def _without_wide_lines(data: bytes, delimiter: str, text: Text) -> bytes:
    lines = data.splitlines(keepends=True)
    for i, line in enumerate(lines):
        if has_too_many_cells(line, delimiter):
            record = line.rstrip(b"\r\n")
            text.reject(text.line + i, _too_wide(f"Line {text.line + i:,}"), record)
            lines[i] = line[len(record) :]
    return b"".join(lines)


def _parse(data: bytes, layout: Layout, text: Text) -> list[pa.Array]:
    if len(data) > 2 * CHUNK_BYTES and b'"' not in data:  # Only a very long line makes it so.
        data = _without_wide_lines(data, layout.grammar.delimiter, text)
    while (quote := layout.grammar.open_quote(data, len(data))) is not None:
        start, line = last_break(data, quote), text.line + count_lines(data[:quote])
        record = data[start:].splitlines()[0]
        reason = (
            f"The quote that opens on line {line:,} is not closed at the end of a cell. The input "
            'is cut short, or a quote in it must be doubled ("").'
        )
        text.reject(line, reason, record)
        data = data[:start] + data[start + len(record) :]
    columns = _parse_fast(data, layout)
    return _parse_slowly(data, layout, text) if columns is None else columns


def _parse_fast(data: bytes, layout: Layout) -> list[pa.Array] | None:
    """Arrow's reading of regular rows, or None if the rows need a closer look."""
    delimiter, quoted = layout.grammar.delimiter, b'"' in data
    if quoted and (delimiter == " " or delimiter.encode() + b' "' in data):
        return None
    if delimiter == " ":
        data = b"\n".join(b" ".join(line.split()) for line in data.splitlines())
    first = next(layout.grammar.rows(data), None)
    if first is None or len(first[2]) < layout.width:
        return None
    names = [str(i) for i in range(len(first[2]))]
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
    if not all(_blank(extra).all() for extra in columns[layout.width :]):
        return None
    columns = columns[: layout.width]
    empty = np.ones(table.num_rows, bool)
    for column in columns:
        empty &= _blank(column)
        if not empty.any():
            return columns
    return [column.filter(from_numpy(~empty)) for column in columns]


def _blank(cells: pa.Array) -> Bools:
    return np.asarray(to_numpy(pc.binary_length(pc.utf8_trim_whitespace(cells))) == 0)


def _parse_slowly(data: bytes, layout: Layout, text: Text) -> list[pa.Array]:
    rows, width, line, counted = [], layout.width, text.line, 0
    for start, end, cells in layout.grammar.rows(data):
        if len(cells) >= width and not any(cell.strip() for cell in cells[width:]):
            rows.append(cells)
            continue
        line, counted = line + count_lines(data[counted:start]), start
        reason = (
            f"Line {line:,} has {len(cells):,} cell{'s' * (len(cells) > 1)} where {width:,} are "
            f"expected: {layout.grammar.delimiter.join(cells)[:60]!r}. Mend or remove the line, "
            f"quote cells that contain {layout.grammar.delimiter!r}, or check --delimiter."
        )
        text.reject(line, reason, data[start:end].rstrip(b"\r\n"))
    return [from_strings([row[i] for row in rows]) for i in range(width)]


def _decimal_marks(columns: list[pa.Array], layout: Layout, options: ReadOptions) -> list[str]:
    """For each column, the mark that its cells show, else the one that the file shows."""
    if options.decimal:
        return [options.decimal] * len(columns)
    rows = max(1, _EVIDENCE_CELLS // len(columns))
    evidence = numbers.decimal_evidence(pa.concat_arrays([c.slice(0, rows) for c in columns]))
    points, commas = (proof.reshape(len(columns), -1).sum(axis=1) for proof in evidence)
    if points.any() != commas.any():
        # A stray "1,2" in a file of commas says little about the other columns.
        shared = "." if points.any() else "," if layout.grammar.delimiter != "," else None
    else:
        shared = None
    shared = shared or (numbers.DOUBTFUL if layout.grammar.delimiter == ";" else numbers.UNKNOWN)
    return [
        "." if point > comma else "," if comma > point else shared
        for point, comma in zip(points, commas, strict=True)
    ]


def _schema(layout: Layout, decimals: list[str]) -> pa.Schema:
    names = layout.names or [f"x{i}" for i in range(layout.width)]
    fields = [
        pa.field(name, pa.string(), metadata={marks.TEXT: decimal})
        for name, decimal in zip(names, decimals, strict=True)
    ]
    return pa.schema(fields, None if layout.names else {marks.BARE: marks.HEADERLESS})
