"""Read Arrow IPC files and streams in bounded memory."""

from collections.abc import Iterator

import pyarrow as pa

from streamsc import limits
from streamsc.errors import warn
from streamsc.io.convert.buffers import bounded, empty_batch, longest_value
from streamsc.io.sources import ipc_sizes
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.mapped import Mapped

IPC_FILE_MAGIC = b"ARROW1"


def read_mapped_ipc(mapped: Mapped, name: str) -> Iterator[pa.RecordBatch]:
    """The batches of an IPC file or stream on disk."""
    source = pa.BufferReader(pa.py_buffer(mapped.memory))
    if mapped.memory[: len(IPC_FILE_MAGIC)] == IPC_FILE_MAGIC:
        reader = pa.ipc.open_file(source)
        ipc_sizes.check_file(mapped.memory)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        ipc_sizes.check_stream(mapped.memory)
        batches = reader = pa.ipc.open_stream(source)
    for batch in _checked(reader.schema, batches):
        yield batch
        mapped.release()
    if batches is reader:
        if source.tell() < source.size():
            raise pa.ArrowInvalid("more data follows the end of its stream")
        _check_end(mapped.memory[-8:], name)


def read_ipc_stream(stream: ByteStream, name: str) -> Iterator[pa.RecordBatch]:
    """The batches of one or more IPC streams in a row, each as soon as it arrives."""
    while True:
        reader = pa.ipc.open_stream(pa.PythonFile(ipc_sizes.CheckedStream(stream), "r"))
        yield from _checked(reader.schema, reader)
        if not stream.peek(1):
            _check_end(stream.tail, name)
            return


def _checked(schema: pa.Schema, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    empty, kinds = True, [list(_types_in(field)) for field in schema]
    sharing = [i for i, inner in enumerate(kinds) if any(map(_shares_values, inner))]
    for batch in batches:
        # IPC is read without any check, and a corrupt offset would crash the process.
        batch.validate(full=True)
        empty = False
        # One long text may stand for every row, and is copied for each when it is used.
        longest = sum(longest_value(batch.column(i)) for i in sharing)
        step = max(limits.MAX_BATCH_BYTES // max(longest, 1), 1)
        for part in bounded(batch):
            yield from (part.slice(at, step) for at in range(0, max(part.num_rows, 1), step))
    if empty:
        yield empty_batch(schema)


def _types_in(field: pa.Field) -> Iterator[pa.DataType]:
    """A field's type and all those within it. Asking for each name shows one that is not text."""
    kind, _ = getattr(field.type, "storage_type", field.type), field.name
    yield kind
    for i in range(kind.num_fields):
        yield from _types_in(kind.field(i))


def _shares_values(kind: pa.DataType) -> bool:
    encoded = pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind)
    return bool(encoded or kind in (pa.string_view(), pa.binary_view()))


def _check_end(tail: bytes, name: str) -> None:
    # The format lets a writer leave the mark out, so its absence proves nothing.
    if not tail.endswith(b"\xff\xff\xff\xff\0\0\0\0"):
        warn(f"{name} ends without Arrow's end-of-stream mark, so it may be cut short.")
