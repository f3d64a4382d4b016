"""Read JSON Lines.

Python parses the lines. Arrow's reader would turn strings that look like dates into timestamps,
round long integers, and stop at the first cell of another type.
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc import limits
from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.buffers import bounded
from streamsc.io.convert.documents import json_column
from streamsc.io.sources.decoding import Text

# Cells in a batch, which bounds it when every row brings other keys.
_BATCH_CELLS = 1 << 20
_ONE_PER_LINE = "JSON Lines holds one object on each line; `jq -c '.[]'` converts an array of them."


def read_jsonl(text: Text) -> Iterator[pa.RecordBatch]:
    """Rows that are objects, or else arrays of numbers. A key that a row lacks is null."""
    keys: dict[str, None] = {}
    kind, seen = None, False
    for data in text.chunks():
        rows: list[Any] = []
        for number, line in enumerate(data.splitlines(), text.line):
            if not (line := line.strip().removeprefix(codecs.BOM_UTF8)):
                continue
            row = _parse(line, number)
            kind = kind or type(row)
            if type(row) is not kind or kind not in (dict, list) or _holds_objects(row):
                raise InputError(f"Line {number:,} is not a row: {_shown(line)}. {_ONE_PER_LINE}")
            if kind is dict and not row.keys() <= keys.keys():
                keys.update(dict.fromkeys(row))
                if len(keys) > limits.MAX_WIDTH:
                    raise InputError(
                        f"By line {number:,} there are more keys than the limit of "
                        f"{limits.MAX_WIDTH:,}. Put the features in one array."
                    )
            if not seen and _is_table(row) and _is_all(text, data):
                raise InputError(f"It is one JSON document with many rows. {_ONE_PER_LINE}")
            seen = True
            rows.append(row)
            if len(rows) * len(keys) >= _BATCH_CELLS:
                yield from bounded(_batch(rows, keys))
                rows = []
        if rows:
            yield from bounded(_batch(rows, keys))


def _is_table(row: Any) -> bool:
    """Whether this could be all rows: an array of arrays, or what pandas writes by default."""
    if isinstance(row, list):
        return len(row) > 1 and isinstance(row[0], list)
    parts = list(row.values())
    by_column = len(parts) > 1 and all(isinstance(part, dict) and "0" in part for part in parts)
    return by_column or any(
        isinstance(part, list) and (_is_table(part) or _holds_objects(part)) for part in parts
    )


def _is_all(text: Text, line: bytes) -> bool:
    """Whether a chunk is one line, and the last. A live pipe's next line is not waited for."""
    while not text.ended and not text.live and not text.pending.strip():
        text.read_more()
    return text.ended and not text.pending.strip() and len(line.strip().splitlines()) == 1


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


def _parse(line: bytes, number: int) -> Any:
    if line.count(b"[") + line.count(b"{") > limits.MAX_NESTING:
        codes = np.frombuffer(re.sub(rb'"(?:[^"\\]++|\\.)*+"?', b"", line), np.uint8)
        steps = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
        if steps.cumsum(dtype=np.int32).max(initial=0) > limits.MAX_NESTING:
            raise InputError(
                f"Line {number:,} nests deeper than the limit of {limits.MAX_NESTING} levels. "
                "Flatten its values."
            )
    try:
        row = _DECODER.decode(line.decode())
        if b"\\ud" in line or b"\\uD" in line:
            json.dumps(row, ensure_ascii=False).encode()  # Refuses half of a surrogate pair.
    except ValueError as error:
        reason = error.msg if isinstance(error, json.JSONDecodeError) else str(error)[:80]
        raise InputError(
            f"Line {number:,} is cut short or not valid JSON ({reason}): {_shown(line)}. "
            + _ONE_PER_LINE
        ) from None
    return row


def _batch(rows: list[Any], keys: dict[str, None]) -> pa.RecordBatch:
    if isinstance(rows[0], list):
        cells, metadata = {"features": rows}, {marks.BARE: marks.ARRAY}
    else:
        # A batch without columns could not count its rows.
        cells, metadata = {k: [row.get(k) for row in rows] for k in keys or [""]}, None
    fields, columns = zip(*(json_column(*pair) for pair in cells.items()), strict=True)
    return pa.RecordBatch.from_arrays(list(columns), schema=pa.schema(fields, metadata))
