"""Read Parquet in bounded memory, whole or in pieces that other processes can read."""

import dataclasses
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from streamsc.io.convert.buffers import bounded, empty_batch
from streamsc.io.convert.columns import locate
from streamsc.io.sources import parquet_sizes
from streamsc.io.sources.byte_stream import reading
from streamsc.io.sources.files import InputFile

# Bytes of read buffer for all columns together. Unbuffered, pyarrow loads whole row groups.
_BUFFER_BYTES = 1 << 20
# The least for one column, below which reads are too small to be efficient.
_MIN_BUFFER_BYTES = 1 << 14


@dataclasses.dataclass(frozen=True)
class ParquetPiece:
    """Consecutive row groups of one file. `first_row` counts from the start of the source."""

    file: InputFile
    row_groups: tuple[int, ...]
    first_row: int
    n_rows: int

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        """Read this piece alone, with its partition values."""
        with reading(self.file.path, "Parquet"):
            for batch in read_parquet(self.file, columns, self.row_groups):
                batch = self.file.with_partitions(batch)
                yield batch.select(locate(columns, batch.schema.names)) if columns else batch


def row_group_sizes(file: InputFile) -> list[int]:
    """The number of rows in each row group."""
    with reading(file.path, "Parquet"), file.open() as handle:
        metadata = _footer(handle)
        return [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]


def column_names(file: InputFile) -> list[str]:
    with reading(file.path, "Parquet"), file.open() as handle:
        return list(_footer(handle).schema.to_arrow_schema().names)


def list_pieces(files: Sequence[InputFile], min_rows: int) -> list[ParquetPiece]:
    """Cut files into pieces of at least `min_rows` rows, except at the end of each file."""
    pieces, first_row = [], 0
    for file in files:
        sizes = row_group_sizes(file)
        start = rows = 0
        for stop, size in enumerate(sizes, 1):
            rows += size
            if rows and (rows >= min_rows or stop == len(sizes)):
                pieces.append(ParquetPiece(file, tuple(range(start, stop)), first_row, rows))
                start, first_row, rows = stop, first_row + rows, 0
    return pieces


def read_parquet(
    file: InputFile, columns: Sequence[str] | None, row_groups: Sequence[int] | None = None
) -> Iterator[pa.RecordBatch]:
    """The batches of a file, with at least these columns."""
    with file.open() as handle:
        yield from read_open_parquet(handle, columns, row_groups, file)


def read_open_parquet(
    handle: pa.NativeFile,
    columns: Sequence[str] | None = None,
    row_groups: Sequence[int] | None = None,
    file: InputFile | None = None,
) -> Iterator[pa.RecordBatch]:
    """The batches of an open file. Their boundaries do not depend on `columns`."""
    metadata = _footer(handle)
    reader = pq.ParquetFile(
        handle,
        metadata=metadata,
        pre_buffer=False,
        buffer_size=max(_MIN_BUFFER_BYTES, _BUFFER_BYTES // max(metadata.num_columns, 1)),
        page_checksum_verification=True,
        # Spark's old timestamps hold microseconds, and years that nanoseconds would overflow in.
        coerce_int96_timestamp_unit="us",
    )
    schema, wanted = reader.schema_arrow, None
    if columns:
        wanted = _stored_columns(columns, schema.names, file) or None
    groups = range(metadata.num_row_groups) if row_groups is None else row_groups
    expected = sum(metadata.row_group(i).num_rows for i in groups)
    if not expected:
        yield empty_batch(schema)
        return
    rows = 0
    for run, batch_rows in parquet_sizes.runs(handle, reader, groups):
        for batch in reader.iter_batches(batch_rows, run, wanted, use_threads=False):
            rows += batch.num_rows
            yield from bounded(batch)
    if rows != expected:
        raise pa.ArrowInvalid(f"it holds {rows:,} of the {expected:,} rows that it declares")


def _footer(handle: pa.NativeFile) -> pq.FileMetaData:
    metadata = pq.read_metadata(handle)
    parquet_sizes.check_columns(metadata)
    if any(metadata.row_group(i).num_rows < 0 for i in range(metadata.num_row_groups)):
        raise ValueError("it declares a negative number of rows")
    return metadata


def _stored_columns(columns: Sequence[str], stored: list[str], file: InputFile | None) -> list[str]:
    """Those of a file's columns that are asked for. Its table or its folders give the others."""
    table = file.table if file else None
    names = table.schema.names if table else stored
    outer = [part.key for part in (file.folder_partitions if file else ()) if part.key not in names]
    wanted = [names[i] for i in locate(columns, names + outer) if i < len(names)]
    return table.stored(wanted, stored) if table else wanted
