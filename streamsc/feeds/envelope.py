"""A message's key and time, as columns beside its rows."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.io.convert.buffers import from_numpy, from_strings
from streamsc.io.convert.schemas import as_text
from streamsc.io.convert.selecting import rows_of
from streamsc.io.kafka import key_as_text

#: Rows, and the index of each one's message.
Part = tuple[pa.RecordBatch, Sequence[int]]
# Milliseconds from 1970 to the year 10000. A later time was given in some smaller unit.
_END_OF_TIME = 253_402_300_800_000
# Bytes that one message's key may take in its column.
_KEY_BYTES = 64 << 20


class Envelope:
    """The names of the columns for the key and the time. Either may be None."""

    def __init__(self, key_column: str | None, time_column: str | None) -> None:
        self._key_column, self._time_column = key_column, time_column

    def add_to(
        self, part: Part, messages: Sequence[Any]
    ) -> tuple[pa.RecordBatch, Sequence[int], dict[int, str]]:
        """The part with these columns, less the messages that cannot have them, and the reasons."""
        batch, indices = part
        faults: dict[int, str] = {}
        added = []
        if self._key_column:
            texts = {}
            for index, n_rows in collections.Counter(indices).items():
                if len((key := messages[index].key()) or b"") * n_rows > _KEY_BYTES:
                    faults[index] = f"has a key too long to repeat for its {n_rows:,} rows."
                elif key is not None:
                    texts[index] = key_as_text(key)
            present = np.array([index in texts for index in indices])
            column = from_strings([texts.get(index, "") for index in indices], present)
            added.append((self._key_column, column, "--kafka-key"))
        if self._time_column:
            times = np.array([messages[index].timestamp()[1] for index in indices], np.int64)
            for row in np.flatnonzero(times >= _END_OF_TIME).tolist():
                faults[indices[row]] = f"has the time {times[row]}, which is not in milliseconds."
            valid = (times >= 0) & (times < _END_OF_TIME)
            column = from_numpy(times, valid).view(pa.timestamp("ms", "UTC"))
            added.append((self._time_column, column, "--kafka-time"))
        for name, column, flag in added:
            for position in reversed(batch.schema.get_all_field_indices(name)):
                for row in _differing(batch, position, column):
                    faults[indices[row]] = f"has a value under {name!r} that {flag} would replace."
                batch = batch.remove_column(position)
            batch = batch.append_column(name, column)
        if not faults:
            return batch, indices, faults
        kept = [row for row, index in enumerate(indices) if index not in faults]
        return rows_of(batch, kept), [indices[row] for row in kept], faults


def _differing(batch: pa.RecordBatch, position: int, column: pa.Array) -> list[int]:
    """The rows whose cell at this position is neither null nor, as text, that of `column`."""
    try:
        old = as_text(batch.column(position), batch.schema.field(position)).to_pylist()
    except (pa.ArrowException, ValueError, OverflowError):  # It has no text, unlike the column.
        return list(range(batch.num_rows))
    pairs = enumerate(zip(old, column.cast(pa.string()).to_pylist(), strict=True))
    return [row for row, (cell, new) in pairs if cell is not None and cell != new]
