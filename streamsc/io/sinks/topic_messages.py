"""Rows as Kafka messages: a JSON object for each, or an Arrow IPC stream for some."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.convert import values
from streamsc.io.convert.buffers import from_numpy, size_of
from streamsc.io.convert.columns import listing
from streamsc.io.convert.schemas import as_text
from streamsc.io.kafka import key_as_bytes
from streamsc.io.sinks.text import JsonLinesWriter

# Bytes of a dictionary that may be repeated in every Arrow message.
_DICTIONARY_BYTES = 64 << 10


def encoded(
    batch: pa.RecordBatch, kind: str, key_column: str | None, most_bytes: int
) -> Iterator[tuple[bytes | None, bytes]]:
    """The key and value of each message. Rows of one key keep their order.

    An Arrow message holds rows of one key, and exceeds `most_bytes` only if it holds just one.
    """
    if not batch.num_rows:
        return
    keys = _keys(batch, key_column)
    if kind == "jsonl":
        lines: list[bytes] = []
        JsonLinesWriter(lines.append).write(batch)
        yield from zip(keys, b"".join(lines).split(b"\n")[:-1], strict=True)
        return
    batch = _sliceable(batch)
    rows_of: dict[bytes | None, list[int]] = {}
    for row, key in enumerate(keys):
        rows_of.setdefault(key, []).append(row)
    for key, rows in rows_of.items():
        group = batch if len(rows_of) == 1 else batch.take(from_numpy(np.array(rows)))
        yield from ((key, stream) for stream in _streams(group, most_bytes))


def _keys(batch: pa.RecordBatch, name: str | None) -> list[bytes | None]:
    if name is None:
        return [None] * batch.num_rows
    if (position := batch.schema.get_field_index(name)) < 0:
        raise InputError(
            f"--kafka-key names the column {name!r}, but the rows have "
            f"{listing(batch.schema.names)}."
        )
    column = values.unwrapped(batch.column(position))
    if values.is_bytes(column.type):
        return list(column.to_pylist())
    texts = as_text(column, batch.schema.field(position)).to_pylist()
    return [None if text is None else key_as_bytes(text) for text in texts]


def _streams(batch: pa.RecordBatch, most_bytes: int) -> Iterator[bytes]:
    if batch.num_rows == 1 or size_of(batch) <= most_bytes:
        with pa.ipc.new_stream(buffer := pa.BufferOutputStream(), batch.schema) as writer:
            writer.write(batch)
        if batch.num_rows == 1 or buffer.tell() <= most_bytes:
            yield buffer.getvalue().to_pybytes()
            return
    half = batch.num_rows // 2
    yield from _streams(batch.slice(0, half), most_bytes)
    yield from _streams(batch.slice(half), most_bytes)


def _sliceable(batch: pa.RecordBatch) -> pa.RecordBatch:
    """The batch without views and large dictionaries, of which each slice would carry all."""
    for position, (column, field) in enumerate(zip(batch.columns, batch.schema, strict=True)):
        if isinstance(column, pa.DictionaryArray):
            if column.dictionary.get_total_buffer_size() <= _DICTIONARY_BYTES:
                continue
            column = values.unwrapped(column)
        if (kind := _plain(column.type)) != field.type:
            batch = batch.set_column(position, field.with_type(kind), column.cast(kind))
    return batch


def _plain(kind: pa.DataType) -> pa.DataType:
    """The type with plain text, bytes and values in place of views and dictionaries."""
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_plain(field.type)) for field in kind])
    if values.is_list(kind) and (inner := _plain(kind.value_type)) != kind.value_type:
        return pa.large_list(inner)
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind
