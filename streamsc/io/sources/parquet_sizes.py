"""How many rows of a Parquet file to decode at once, judged from its footer.

A few bytes can stand for very many values, or for one long text in every row.
"""

import contextlib
import io
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamsc import limits
from streamsc.errors import InputError
from streamsc.io.convert.buffers import longest_value, rows_per_batch
from streamsc.io.sources.memory import check_fits

_REMEDY = "Leave its longest values out, or split them over several rows."


def runs(
    handle: pa.NativeFile, reader: pq.ParquetFile, groups: Sequence[int]
) -> Iterator[tuple[list[int], int]]:
    """Consecutive row groups, each run with the rows in a batch, whichever columns are read."""
    metadata = reader.metadata
    footer = _Footer(metadata, handle.size())
    filled = [i for i in range(metadata.num_row_groups) if metadata.row_group(i).num_rows > 0]
    densest = max(
        filled, key=lambda i: (group := metadata.row_group(i)).total_byte_size / group.num_rows
    )
    # Nulls take no room in the file, but in a list of a fixed size they do in memory.
    least = sum(_fixed_bytes(field.type) for field in reader.schema_arrow)
    row_bytes = sum(map(_decoded_bytes, footer.chunks(densest, range(metadata.num_columns))))
    row_bytes = max(row_bytes / metadata.row_group(densest).num_rows, least)
    check_fits(row_bytes, "One row", _REMEDY)
    usual, run = rows_per_batch(row_bytes), list[int]()
    for group in (i for i in groups if metadata.row_group(i).num_rows > 0):
        rows = min(usual, metadata.row_group(group).num_rows)
        if footer.row_bytes(group) * rows <= limits.MAX_BATCH_BYTES:
            run.append(group)
            continue
        if run:  # First, so that a remote file is still read from front to back.
            yield run, usual
        most, run = footer.row_bytes(group, handle), []
        check_fits(most, "One row", _REMEDY)
        yield [group], max(min(int(limits.MAX_BATCH_BYTES // max(most, 1)), usual), 1)
    if run:
        yield run, usual


def check_columns(metadata: pq.FileMetaData) -> None:
    """Refuse a file that is too wide. Each column takes a buffer and a decoder of its own."""
    if metadata.num_columns > limits.MAX_COLUMNS:
        raise InputError(
            f"It has {metadata.num_columns:,} columns, above the limit of {limits.MAX_COLUMNS:,}. "
            "Check that it is not transposed, or put the features in one list column."
        )


class _Footer:
    def __init__(self, metadata: pq.FileMetaData, file_size: int) -> None:
        self._metadata = metadata
        hollow = pa.PythonFile(_Hollow(file_size), "r")
        self._hollow = pq.ParquetFile(hollow, metadata=metadata, pre_buffer=False, buffer_size=1)
        columns = map(metadata.schema.column, range(metadata.num_columns))
        #: The columns whose size in a row does not follow from their type.
        self._varying = [
            i
            for i, column in enumerate(columns)
            if column.max_repetition_level or column.physical_type == "BYTE_ARRAY"
        ]

    def chunks(self, group: int, columns: Sequence[int]) -> list[Any]:
        """The metadata of these columns in a row group."""
        if not columns:
            return []
        # Asked for a chunk that is corrupt or encrypted, pyarrow aborts the process. Its reader
        # raises instead, and looks at every chunk before it reads from any.
        with contextlib.suppress(_Unread):
            next(self._hollow.reader.iter_batches(1, [group], list(columns), use_threads=False), 0)
        return list(map(self._metadata.row_group(group).column, columns))

    def row_bytes(self, group: int, handle: pa.NativeFile | None = None) -> float:
        """A bound on the varying columns of a group's mean row. With the file, a closer one."""
        total = 0
        for i, chunk in zip(self._varying, self.chunks(group, self._varying), strict=True):
            total += _decoded_bytes(chunk)
            if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
                longest = chunk.total_uncompressed_size
                if handle is not None and longest * chunk.num_values > limits.MAX_BATCH_BYTES:
                    row_bytes = _decoded_bytes(chunk) / self._metadata.row_group(group).num_rows
                    check_fits(row_bytes, "One row", _REMEDY)
                    longest = self._longest_entry(handle, group, i, rows_per_batch(row_bytes))
                total += longest * chunk.num_values
        return float(total / self._metadata.row_group(group).num_rows)

    def _longest_entry(self, handle: pa.NativeFile, group: int, column: int, rows: int) -> int:
        """The first value of a chunk comes with all of its dictionary."""
        file = pq.ParquetFile(
            handle,
            metadata=self._metadata,
            read_dictionary=[column],
            pre_buffer=False,
            buffer_size=1 << 16,
        )
        batches = file.reader.iter_batches(rows, [group], [column], use_threads=False)
        return next(filter(None, (longest_value(batch.column(0)) for batch in batches)), 0)


class _Unread(Exception):
    pass


class _Hollow(io.RawIOBase):
    """A file that has a size, and no bytes to give."""

    def __init__(self, size: int) -> None:
        self._size = size

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._size

    def read(self, size: int = -1) -> bytes:
        raise _Unread


def _decoded_bytes(chunk: Any) -> int:
    """Encoded sizes understate repetitive columns, so their values are counted too."""
    item = 4 if chunk.physical_type in ("FLOAT", "INT32") else 8
    return int(max(chunk.total_uncompressed_size, chunk.num_values * item))


def _fixed_bytes(kind: pa.DataType) -> int:
    """The bytes that every value of a type takes, null or not."""
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_fixed_size_list(kind):
        return int(kind.list_size * max(_fixed_bytes(kind.value_type), 1))
    if pa.types.is_struct(kind):
        return sum(_fixed_bytes(field.type) for field in kind)
    return int(kind.byte_width) if pa.types.is_fixed_size_binary(kind) else 0
