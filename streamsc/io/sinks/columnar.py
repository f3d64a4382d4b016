"""Write batches as Parquet or Arrow IPC, which have one schema for a whole file."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Protocol

import pyarrow as pa

from streamsc.errors import warn
from streamsc.io.convert import marks
from streamsc.io.convert.buffers import empty_batch, size_of
from streamsc.io.convert.schemas import check_unique, conformed, keyed, widened
from streamsc.io.sinks.outlet import Outlet
from streamsc.io.spool import Spool

if TYPE_CHECKING:
    from streamsc.io.sinks.retype import TextTypes

# A row group ends at this many bytes or rows: large enough to scan well, small enough to hold.
_GROUP_BYTES, _GROUP_ROWS = 16 << 20, 1 << 20
# Batches held apart at most, since each costs more memory than its few rows.
_LOOSE_BATCHES = 256


class Writer(Protocol):
    """What every format's writer does. A `ValueError` means that the columns do not suit it."""

    def write(self, batch: pa.RecordBatch) -> None: ...

    def close(self) -> None: ...


class ColumnarWriter:
    """Writes straight through while the first schema holds.

    Once it does not, and from the start for CSV cells whose types are still open, rows wait in a
    temporary file until the end shows the schema that fits them all. If `lenient`, a column whose
    values no one type holds becomes text; otherwise it is an error.
    """

    def __init__(
        self,
        outlet: Outlet,
        kind: str,
        keep_text: bool,
        stack: contextlib.ExitStack,
        *,
        lenient: bool = False,
    ) -> None:
        self._outlet, self._kind, self._stack, self._lenient = outlet, kind, stack, lenient
        self._retypes = not keep_text and (kind == "parquet" or outlet.path is not None)
        self._schema: pa.Schema = None
        self._writer: Writer | None = None
        self._spool: Spool | None = None
        self._schemas: list[pa.Schema] = []
        self._types: TextTypes | None = None

    def write(self, batch: pa.RecordBatch) -> None:
        """Add rows."""
        if self._schema is None:
            if self._retypes and any(marks.mark(field, marks.TEXT) for field in batch.schema):
                from streamsc.io.sinks.retype import TextTypes

                self._schema, self._types = batch.schema, TextTypes()
                self._spool = self._new_spool()
            else:
                self._start(batch.schema)
        if self._writer is not None:
            try:
                fitted = conformed(batch, self._schema)
            except ValueError:
                if self._outlet.path is None:
                    raise
                self._take_back(self._writer, self._outlet.path)
            else:
                self._writer.write(fitted)
                return
        self._hold(batch)

    def close(self) -> None:
        """Write what is waiting, and end the file."""
        if self._spool is not None:
            types = self._types
            schemas = [types.schema(schema) if types else schema for schema in self._schemas]
            final = schemas[0]
            for schema in schemas[1:]:
                final = widened(final, schema)
            if self._lenient and len(schemas) > 1:
                final = holding_all(final, self._held_batches())
            writer = self._start(final)
            for batch in self._held_batches():
                writer.write(conformed(batch, self._schema))
        (self._writer or self._start(pa.schema([]))).close()

    def _held_batches(self) -> Iterator[pa.RecordBatch]:
        assert self._spool is not None
        batches = self._spool.batches()
        return map(self._types.convert, batches) if self._types else batches

    def _start(self, schema: pa.Schema) -> Writer:
        if self._kind == "parquet":
            check_unique(schema)
        if self._kind == "ipc":
            # An IPC file cannot change a dictionary from one batch to the next.
            plain = [
                f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f
                for f in schema
            ]
            schema = pa.schema(plain, schema.metadata)
        self._schema = schema
        file = pa.PythonFile(self._outlet, "w")
        if self._kind == "parquet":
            self._writer = _RowGroups(file, schema)
        elif self._kind == "ipc":
            self._writer = pa.ipc.new_file(file, schema)
        else:
            self._writer = pa.ipc.new_stream(file, schema)
        assert self._writer is not None
        return self._writer

    def _new_spool(self) -> Spool:
        path = self._outlet.path
        spool = Spool(os.path.dirname(path) if path else None)
        self._stack.callback(spool.close)
        return spool

    def _hold(self, batch: pa.RecordBatch) -> None:
        assert self._spool is not None
        if not any(batch.schema.equals(known, check_metadata=True) for known in self._schemas):
            self._schemas.append(batch.schema)
        if self._types:
            self._types.observe(batch)
        self._spool.write(batch)

    def _take_back(self, writer: Writer, path: str) -> None:
        """Move what is already written to the temporary file."""
        writer.close()
        self._outlet.flush()
        self._writer, self._spool = None, self._new_spool()
        self._hold(empty_batch(self._schema))
        with pa.OSFile(os.fsencode(path)) as file:
            for batch in written_batches(file, self._kind):
                self._hold(batch)
        self._outlet.restart()


def holding_all(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> pa.Schema:
    """A widened schema with text for each column whose type would lose a value of these batches."""
    places = keyed(schema)
    for batch in batches:
        for key, i in keyed(batch.schema).items():
            field = schema.field(places[key])
            try:
                conformed(batch.select([i]), pa.schema([field]))
            except ValueError:
                warn(f"The column {field.name!r} is written as text, since its type has changed.")
                schema = schema.set(places[key], pa.field(field.name, pa.string()))
    return schema


def written_batches(file: pa.NativeFile, kind: str) -> Iterator[pa.RecordBatch]:
    """The rows of a file that a `ColumnarWriter` of this kind wrote."""
    if kind == "parquet":
        from streamsc.io.sources.parquet import read_open_parquet

        yield from read_open_parquet(file)
    elif kind == "ipc":
        reader = pa.ipc.open_file(file)
        yield from map(reader.get_batch, range(reader.num_record_batches))
    else:
        yield from pa.ipc.open_stream(file)


class _RowGroups:
    """A Parquet writer that gathers batches into row groups."""

    def __init__(self, file: pa.NativeFile, schema: pa.Schema) -> None:
        import pyarrow.parquet as pq

        probe = pa.BufferOutputStream()
        pq.ParquetWriter(probe, schema).close()
        leaves = list(pq.read_metadata(pa.BufferReader(probe.getvalue())).schema)
        # Measured floats hardly repeat, so a dictionary or compression only costs time.
        floats = {
            leaf.path
            for leaf in leaves
            if leaf.physical_type in ("FLOAT", "DOUBLE") or leaf.logical_type.type == "FLOAT16"
        }
        paths = [leaf.path for leaf in leaves]
        self._writer = pq.ParquetWriter(
            file,
            schema,
            use_dictionary=[path for path in paths if path not in floats],
            compression={path: "none" if path in floats else "snappy" for path in paths},
            write_statistics=[leaf.path for leaf in leaves if not leaf.max_repetition_level],
        )
        self._held: list[pa.RecordBatch] = []
        self._joined = self._bytes = self._rows = 0

    def write(self, batch: pa.RecordBatch) -> None:
        self._held.append(batch)
        self._bytes += size_of(batch)
        self._rows += batch.num_rows
        if self._bytes >= _GROUP_BYTES or self._rows >= _GROUP_ROWS:
            self._flush()
        elif len(self._held) - self._joined >= _LOOSE_BATCHES:
            with contextlib.suppress(pa.ArrowException):  # Some dictionaries cannot be merged.
                self._held[self._joined :] = [pa.concat_batches(self._held[self._joined :])]
            self._joined = len(self._held)

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._rows:
            self._writer.write_table(pa.Table.from_batches(self._held), self._rows)
        self._held = []
        self._joined = self._bytes = self._rows = 0
