"""Read JSON Lines.

Python parses the lines. Arrow's reader would turn strings that look like dates into timestamps,
round long integers, and stop at the first cell of another type.
"""

import codecs
import json
import re
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc import limits
from streamsc.errors import InputError
from streamsc.io.convert import marks, values
from streamsc.io.convert.buffers import bounded
from streamsc.io.convert.documents import json_column, member_columns
from streamsc.io.sources.decoding import Text
from streamsc.io.sources.rejects import Rejecter, refuse

# Cells in a batch, which bounds it when every row brings other keys.
_BATCH_CELLS = 1 << 20
# A key stays a column, null where it is absent, if it came while there were no more than this
# many, or in a batch with the first rows, on which features are chosen. If all keys stayed, ever
# new ones would cost time in the square of their number.
_KEPT_KEYS, _OPENING_ROWS = 1000, 32
_NUMBER, _VECTOR = "number", "vector of numbers"
_ONE_PER_LINE = "JSON Lines holds one object on each line; `jq -c '.[]'` converts an array of them."


def read_jsonl(text: Text) -> Iterator[pa.RecordBatch]:
    """Rows that are objects, or else arrays of numbers. A key that a row lacks is null."""
    records, first = JsonRecords(text.reject), True
    for data in text.chunks():
        bare = (line.strip().removeprefix(codecs.BOM_UTF8) for line in data.splitlines())
        lines = {number: line for number, line in enumerate(bare, text.line) if line}
        if first and len(lines) == 1 and _is_table(*lines.values()) and _has_ended(text):
            raise InputError(f"It is one JSON document with many rows. {_ONE_PER_LINE}")
        first = first and not lines
        for batch, _ in records.batches(lines):
            yield from bounded(batch)


class JsonRecords:
    """Turns JSON texts into batches, and remembers their keys. `title` is what one is called."""

    def __init__(self, reject: Rejecter, title: Callable[[int], str] = "Line {:,}".format) -> None:
        self._reject, self._title = reject, title
        #: Every key so far, those that every batch has, and those of the next batch.
        self._seen: set[str] = set()
        self._kept: dict[str, None] = {}
        self._keys: dict[str, None] = {}
        self._n_rows = 0
        self._kind: type | None = None
        #: The keys that hold numbers or vectors, and which.
        self._shapes: dict[str, str] = {}

    def batches(self, texts: dict[int, bytes]) -> Iterator[tuple[pa.RecordBatch, list[int]]]:
        """The rows, with the number of the text that each comes from."""
        rows: dict[int, Any] = {}
        if self._kind is None and self._reject is not refuse and texts:  # The first may be bad.
            objects = any(text.startswith(b"{") for text in texts.values())
            self._kind = dict if objects else None
        for number, text in texts.items():
            try:
                rows[number] = self._row(text)
            except ValueError as error:
                self._reject(number, f"{self._title(number)} {error}", text)
            added = len(self._keys) - len(self._kept)
            if len(rows) * len(self._keys) >= _BATCH_CELLS or (
                added > _KEPT_KEYS and len(rows) >= _OPENING_ROWS and self._is_sparse(rows)
            ):
                yield from self._batch(rows, texts)
                rows = {}
        yield from self._batch(rows, texts)

    def _is_sparse(self, rows: dict[int, Any]) -> bool:
        """Whether the last row has few of the batch's keys, so that more rows add mostly nulls."""
        return _OPENING_ROWS * len(next(reversed(rows.values()))) <= len(self._keys)

    def _row(self, text: bytes) -> Any:
        row = _parse(text)
        if type(row) not in ((self._kind,) if self._kind else (dict, list)) or _holds_objects(row):
            raise ValueError(f"is not a row: {_shown(text)}. {_ONE_PER_LINE}")
        self._kind = type(row)
        if type(row) is dict and not row.keys() <= self._keys.keys():
            if len(self._seen) + sum(key not in self._seen for key in row) > limits.MAX_WIDTH:
                raise ValueError(
                    f"brings more keys than the limit of {limits.MAX_WIDTH:,}. Put the features "
                    "in one array."
                )
            self._seen.update(row)
            self._keys.update(dict.fromkeys(row))
        return row

    def _batch(
        self, rows: dict[int, Any], texts: dict[int, bytes]
    ) -> Iterator[tuple[pa.RecordBatch, list[int]]]:
        if not rows:
            return
        batch = _batch(list(rows.values()), self._keys)
        if self._reject is not refuse and self._kind is dict and (odd := self._odd(batch, rows)):
            for number, reason in sorted(odd.items()):
                self._reject(number, f"{self._title(number)} {reason}", texts[number])
            yield from self._batch({n: row for n, row in rows.items() if n not in odd}, texts)
        else:
            if self._n_rows < _OPENING_ROWS or len(self._keys) <= _KEPT_KEYS:
                self._kept = self._keys
            self._keys, self._n_rows = dict(self._kept), self._n_rows + len(rows)
            yield batch, list(rows)

    def _odd(self, batch: pa.RecordBatch, rows: dict[int, Any]) -> dict[int, str]:
        """Rows with something else in place of numbers, which would turn a whole column to text."""
        odd: dict[int, str] = {}
        for field in batch.schema:
            key, kind = field.name, field.type
            held = (
                _VECTOR if values.is_vector(kind) else _NUMBER if values.is_number(kind) else None
            )
            if held and self._shapes.setdefault(key, held) == held:
                continue
            if pa.types.is_null(kind) or not (key in self._shapes or marks.mark(field, marks.JSON)):
                continue
            shapes = {n: _shape(row[key]) for n, row in rows.items() if row.get(key) is not None}
            if wanted := self._shapes.get(key) or statistics.mode(shapes.values() or [""]):
                reason = f"has no {wanted} under {key!r}."
                odd |= {n: reason for n, shape in shapes.items() if shape != wanted}
        return odd


def _shape(value: Any) -> str:
    if isinstance(value, list):
        return _VECTOR if all(part is None or _shape(part) for part in value) else ""
    return _NUMBER if isinstance(value, int | float) else ""


def _is_table(line: bytes) -> bool:
    """Whether this could be all rows: an array of arrays, or what pandas writes by default."""
    try:
        row = _parse(line)
    except ValueError:
        return False
    parts = list(row.values()) if isinstance(row, dict) else [row]
    by_column = len(parts) > 1 and all(isinstance(part, dict) and "0" in part for part in parts)
    lists = [part for part in parts if isinstance(part, list) and len(part) > 1]
    return by_column or any(isinstance(part[0], list | dict) for part in lists)


def _has_ended(text: Text) -> bool:
    """A live pipe's next line is not waited for."""
    while not text.ended and not text.live and not text.pending.strip():
        text.skip_blank_lines()
        text.read_more()
    return text.ended and not text.pending.strip()


def _holds_objects(row: Any) -> bool:
    return isinstance(row, list) and bool(row) and isinstance(row[0], dict)


def _shown(line: bytes) -> str:
    return repr(line[:60].decode(errors="ignore"))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {key!r} appears twice")
            seen.add(key)
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def _bare(line: bytes) -> bytes:
    """JSON text without its strings."""
    return re.sub(rb'"(?:[^"\\]++|\\.|(?!))*+"?', b"", line)


def _parse(line: bytes) -> Any:
    if len(line) > limits.MAX_JSON_VALUES and _bare(line).count(b",") >= limits.MAX_JSON_VALUES:
        raise ValueError(
            f"has more than the limit of {limits.MAX_JSON_VALUES:,} values. {_ONE_PER_LINE}"
        )
    if line.count(b"[") + line.count(b"{") > limits.MAX_NESTING:
        codes = np.frombuffer(_bare(line), np.uint8)
        steps = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
        if steps.cumsum(dtype=np.int32).max(initial=0) > limits.MAX_NESTING:
            raise ValueError(
                f"nests deeper than the limit of {limits.MAX_NESTING} levels. Flatten its values."
            )
    try:
        row = _DECODER.decode(line.decode())
        if b"\\ud" in line or b"\\uD" in line:
            json.dumps(row, ensure_ascii=False).encode()  # Refuses half of a surrogate pair.
    except ValueError as error:
        reason = error.msg if isinstance(error, json.JSONDecodeError) else str(error)[:80]
        raise ValueError(
            f"is cut short or not valid JSON ({reason}): {_shown(line)}. " + _ONE_PER_LINE
        ) from None
    return row


def _batch(rows: list[Any], keys: dict[str, None]) -> pa.RecordBatch:
    if isinstance(rows[0], list):
        found, metadata = [json_column("features", rows)], {marks.BARE: marks.ARRAY}
    else:
        # A batch without columns could not count its rows.
        found, metadata = member_columns(rows, keys or [""]), None
    fields, columns = zip(*found, strict=True)
    return pa.RecordBatch.from_arrays(list(columns), schema=pa.schema(fields, metadata))
