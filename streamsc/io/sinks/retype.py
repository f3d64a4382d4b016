"""Give the text columns of a CSV file numeric types, where every cell of the column allows it."""

import contextlib

import numpy as np
import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.convert import marks, numbers, values
from streamsc.io.convert.buffers import from_numpy, present, string_bytes
from streamsc.io.features import roles

# Types from the narrowest on. A column takes the last that any of its batches needs.
_LADDER = (pa.null(), pa.int64(), pa.float64(), pa.string())
# Digits of a whole number that a float64 always holds.
_EXACT_DIGITS = 15
# Characters in NumPy's -1.234567890123456789e-300. A longer number holds more than a float64.
_FLOAT_CHARS = 26


class TextTypes:
    """Watches all batches, and then converts them."""

    def __init__(self) -> None:
        self._types: dict[str, pa.DataType] = {}
        self._inexact: set[str] = set()

    def observe(self, batch: pa.RecordBatch) -> None:
        """Widen each text column's type to hold these cells too."""
        named = roles.named_roles(batch.schema)
        for cells, field, role in zip(batch.columns, batch.schema, named, strict=True):
            known = self._types.get(field.name, pa.null())
            if marks.mark(field, marks.TEXT) is None or known == pa.string():
                continue
            kind, exact = _needed(cells, field, whole=known != pa.float64())
            if not exact or role == "id":  # The ids 1.10 and 1.1 differ.
                self._inexact.add(field.name)
            kind = max(known, kind, key=_LADDER.index)
            lossy = kind == pa.float64() and field.name in self._inexact
            self._types[field.name] = pa.string() if lossy else kind

    def schema(self, schema: pa.Schema) -> pa.Schema:
        """The schema after conversion."""
        fields = [f if (t := self._target(f)) is None else pa.field(f.name, t) for f in schema]
        return pa.schema(fields, schema.metadata)

    def convert(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch with numbers as numbers, and their missing values as nulls."""
        columns = []
        for cells, field in zip(batch.columns, batch.schema, strict=True):
            target = self._target(field)
            columns.append(cells if target is None else _converted(cells, field, target))
        return pa.RecordBatch.from_arrays(columns, schema=self.schema(batch.schema))

    def _target(self, field: pa.Field) -> pa.DataType | None:
        kind = self._types.get(field.name) if marks.mark(field, marks.TEXT) else None
        return kind if kind in (pa.int64(), pa.float64()) else None


def _needed(cells: pa.Array, field: pa.Field, whole: bool) -> tuple[pa.DataType, bool]:
    """The narrowest type for these cells, and whether a float64 would hold them all."""
    try:
        floats = values.scalars(cells, field)
    except InputError:
        return pa.string(), False
    if (unread := np.isnan(floats)).any():
        if not numbers.missing(cells.filter(from_numpy(unread))).all():
            return pa.string(), False
        cells, floats = cells.filter(from_numpy(~unread)), floats[~unread]
    if not len(cells):
        return pa.null(), True
    cells = numbers.trimmed(cells)
    offsets, data = string_bytes(cells)
    first, lengths = data[offsets[:-1]], np.diff(offsets)
    second = data[np.minimum(offsets[:-1] + 1, offsets[1:] - 1)]
    # 007, +4930 and (030) are codes, and "true" is a word.
    coded = (first == ord("0")) & (lengths > 1) & (second >= ord("0")) & (second <= ord("9"))
    if (coded | np.isin(first, list(b"+(tTfF")) | (lengths > _FLOAT_CHARS)).any():
        return pa.string(), False
    extreme = cells.filter(from_numpy((floats == 0) | (np.abs(floats) >= 10.0**_EXACT_DIGITS)))
    lost = rf"^-?\d{{{_EXACT_DIGITS + 1},}}$|[eE][+-]?(30[89]|3[1-9]\d|[4-9]\d\d|\d{{4,}})$"
    exact = not numbers.matches(extreme, lost).any()
    if whole and (floats == np.rint(floats)).all():
        with contextlib.suppress(pa.ArrowInvalid):
            cells.cast(pa.int64())
            return pa.int64(), exact
    return pa.float64(), exact


def _converted(cells: pa.Array, field: pa.Field, target: pa.DataType) -> pa.Array:
    floats = values.scalars(cells, field)
    valid = ~np.isnan(floats) & present(cells)
    if target == pa.float64():
        return from_numpy(floats, valid)
    text = numbers.trimmed(cells)
    return text.take(from_numpy(np.arange(len(text)), valid)).cast(target)
