"""Write batches as CSV, TSV or JSON Lines."""

import json
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamsc.io.convert import marks, values
from streamsc.io.convert.buffers import from_numpy, from_strings, present, string_bytes, to_numpy
from streamsc.io.convert.schemas import as_text, check_unique, keyed, to_json

Write = Callable[[bytes], object]


class DelimitedWriter:
    """A header, then rows. A cell is quoted only if it must be, and is otherwise unchanged."""

    def __init__(self, write: Write, delimiter: str) -> None:
        self._write, self._delimiter = write, delimiter
        self._header: dict[tuple[str, int], int] | None = None

    def write(self, batch: pa.RecordBatch) -> None:
        """Add rows. Their columns match the header by name, and an absent one is empty."""
        have = keyed(batch.schema)
        if self._header is None:
            self._header = have
            names = self._quoted(from_strings(batch.schema.names)).to_pylist()
            self._write(f"{self._delimiter.join(names)}\n".encode())
        if extra := have.keys() - self._header.keys():
            raise ValueError(f"the column {min(extra)[0]!r} appears after the header is written")
        if not batch.num_rows:
            return
        parts = []
        for key in self._header:
            cells = _constant("")
            if key in have:
                column, field = batch.column(have[key]), batch.schema.field(have[key])
                spell = _json if values.is_vector(column.type) else as_text
                cells = self._quoted(spell(column, field))
            parts += [cells, _constant(self._delimiter)]
        self._write(_lines([*parts[:-1], _constant("\n")]))

    def close(self) -> None:
        """Text has no ending."""

    def _quoted(self, cells: pa.Array) -> pa.Array:
        special = f'"\r\n{self._delimiter}'
        data = string_bytes(cells)[1].tobytes()
        if not any(character in data for character in special.encode()):
            return cells
        quoted = _joined([_constant('"'), pc.replace_substring(cells, '"', '""'), _constant('"')])
        return pc.if_else(pc.match_substring_regex(cells, f"[{special}]"), quoted, cells)


class JsonLinesWriter:
    """An object for each row. NaN and infinity, which JSON lacks, become null."""

    def __init__(self, write: Write) -> None:
        self._write = write

    def write(self, batch: pa.RecordBatch) -> None:
        """Add rows, of any columns."""
        check_unique(batch.schema)
        if not batch.num_rows:
            return
        parts: list[pa.Array] = []
        for column, field in zip(batch.columns, batch.schema, strict=True):
            opening = _constant(f"{', ' if parts else '{'}{to_json(field.name)}: ")
            parts += [opening, _or_null(_json(column, field))]
        self._write(_lines([*parts, _constant("}\n")]))

    def close(self) -> None:
        """Text has no ending."""


def _constant(text: str) -> pa.Scalar:
    return from_strings([text])[0]


def _joined(parts: list[pa.Array], nulls: str = "emit_null") -> pa.Array:
    return pc.binary_join_element_wise(*parts, _constant(""), null_handling=nulls)


def _lines(parts: list[pa.Array]) -> bytes:
    return string_bytes(_joined(parts, "replace"))[1].tobytes()


def _or_null(cells: pa.Array) -> pa.Array:
    return pc.coalesce(cells, _constant("null")) if cells.null_count else cells


def _json(column: pa.Array, field: pa.Field) -> pa.Array:
    """Each cell as JSON text, or null."""
    if marks.mark(field, marks.JSON):
        cells = column.to_pylist()
        loose = [cell and ("NaN" in cell or "Infinity" in cell) for cell in cells]
        pairs = zip(cells, loose, strict=True)
        texts = [to_json(json.loads(cell)) if odd else cell or "" for cell, odd in pairs]
        return from_strings(texts, present(column))
    column = values.unwrapped(column)
    if values.is_vector(column.type):
        lengths = np.where(present(column), values.list_lengths(column), 0)
        offsets = from_numpy(np.concatenate([[0], lengths.cumsum()]).astype(np.int32))
        items = _or_null(_json(column.flatten(), field))
        lists = pa.ListArray.from_arrays(offsets, items, mask=from_numpy(~present(column)))
        return _joined([_constant("["), pc.binary_join(lists, _constant(", ")), _constant("]")])
    text = as_text(column, field)
    if pa.types.is_floating(column.type):
        finite = np.isfinite(to_numpy(column))
        return text if finite.all() else pc.if_else(from_numpy(finite), text, pa.nulls(len(text)))
    if values.is_number(column.type) or pa.types.is_nested(column.type):
        return text
    data = string_bytes(text)[1]
    if ((data < ord(" ")) | (data == ord('"')) | (data == ord("\\"))).any():
        return from_strings([to_json(cell) for cell in text.to_pylist()], present(text))
    return _joined([_constant('"'), text, _constant('"')])
