"""Keep batches on disk to read them again."""

import contextlib
import tempfile
from collections.abc import Iterator

import pyarrow as pa

from streamsc.io.atomic import writing
from streamsc.io.convert.buffers import BATCH_BYTES, BATCH_ROWS, size_of

# Batches joined at most, since each holds more memory than its few rows.
_JOINED_BATCHES = 256


class Spool:
    """Batches of any schemas in a file without a name, which even a kill cannot leave behind."""

    def __init__(self, folder: str | None = None) -> None:
        self.n_rows = 0
        self._title = f"a temporary file in {folder or tempfile.gettempdir() + ' (TMPDIR)'}"
        self._spans: list[tuple[int, int]] = []
        self._held: list[pa.RecordBatch] = []
        self._held_bytes = self._held_rows = self._end = 0
        with writing(self._title):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def write(self, batch: pa.RecordBatch) -> None:
        """Add a batch. Small ones are joined."""
        size = size_of(batch)
        if self._held and (
            self._held_bytes + size > BATCH_BYTES
            or self._held_rows + batch.num_rows > BATCH_ROWS
            or len(self._held) >= _JOINED_BATCHES
            or not batch.schema.equals(self._held[0].schema, check_metadata=True)
        ):
            self._flush()
        self._held.append(batch)
        self._held_bytes += size
        self._held_rows += batch.num_rows
        self.n_rows += batch.num_rows

    def batches(self) -> Iterator[pa.RecordBatch]:
        """All that was written, in order."""
        self._flush()
        for start, size in self._spans:
            self._file.seek(start)
            yield from pa.ipc.open_stream(self._file.read(size))

    def close(self) -> None:
        """Free the disk space."""
        with contextlib.suppress(OSError):
            self._file.close()

    def _flush(self) -> None:
        if not self._held:
            return
        table = pa.Table.from_batches(self._held)
        with contextlib.suppress(pa.ArrowException):  # Some dictionaries cannot be merged.
            table = table.combine_chunks()
        buffer = pa.BufferOutputStream()
        with pa.ipc.new_stream(buffer, table.schema) as writer:
            for batch in table.to_batches() or self._held[:1]:
                writer.write_batch(batch)
        with writing(self._title):
            self._file.seek(self._end)
            size = self._file.write(buffer.getvalue())
            self._file.flush()
        self._spans.append((self._end, size))
        self._end += size
        self._held, self._held_bytes, self._held_rows = [], 0, 0
