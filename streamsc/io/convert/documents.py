"""Parsed JSON values as Arrow columns, without changing any of them."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.io.convert import marks
from streamsc.io.convert.buffers import from_numpy, from_strings

# From here on, a float64 cannot hold every integer.
_EXACT_INTEGERS = 2**53


def json_column(name: str, values: list[Any]) -> tuple[pa.Field, pa.Array]:
    """Values of one type get that type. Objects and mixed values stay JSON text."""
    if (column := _typed(values)) is not None:
        return pa.field(name, column.type), column
    texts = ["" if value is None else json.dumps(value, ensure_ascii=False) for value in values]
    column = from_strings(texts, np.array([value is not None for value in values]))
    return pa.field(name, column.type, metadata={marks.JSON: b"1"}), column


def member_columns(
    objects: list[dict[str, Any]], keys: Iterable[str]
) -> list[tuple[pa.Field, pa.Array]]:
    """A column for each of these keys, null in the objects that lack it."""
    held, nulls = set().union(*objects), pa.nulls(len(objects))
    return [
        json_column(key, [members.get(key) for members in objects])
        if key in held
        else (pa.field(key, nulls.type), nulls)
        for key in keys
    ]


def _typed(values: list[Any]) -> pa.Array | None:
    """The values as an array of one type, or None if that would change any of them."""
    kinds = set(map(type, values))
    valid = np.array([v is not None for v in values]) if type(None) in kinds else None
    kinds.discard(type(None))
    if not kinds:
        return pa.nulls(len(values))
    if valid is not None:
        blank = next(iter(kinds))()
        values = [blank if value is None else value for value in values]
    if kinds == {str}:
        return from_strings(values, valid)
    if kinds == {list}:
        inner = _typed([item for value in values for item in value])
        offsets = from_numpy(np.cumsum([0, *map(len, values)], dtype=np.int32))
        mask = None if valid is None else from_numpy(~valid)
        return None if inner is None else pa.ListArray.from_arrays(offsets, inner, mask=mask)
    if kinds != {bool} and not kinds <= {int, float}:
        return None
    if kinds == {int, float} and any(type(v) is int and abs(v) > _EXACT_INTEGERS for v in values):
        return None
    try:
        return from_numpy(np.array(values, float if float in kinds else kinds.pop()), valid)
    except OverflowError:
        return None
