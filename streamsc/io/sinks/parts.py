"""A folder of parts that one process writes in order, and that can be read at every moment."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator

import pyarrow as pa

from streamsc.errors import OutputError
from streamsc.io.atomic import sync_folder, writing
from streamsc.io.convert.schemas import conformed, widened
from streamsc.io.sinks.folder import check_only, names_in, part_name
from streamsc.io.sinks.opener import Sink, open_sink, output_format
from streamsc.io.sources.opener import open_source

# A part is named for its first row, with enough digits that names sort as the rows do.
_DIGITS = 15
_PART = rf"part-(\d{{{_DIGITS}}})\.[a-z]+"


class Parts:
    """Rows go to a hidden part. `seal` ends that part, and `publish` shows those that are sealed.

    A caller that records its progress between the two can go on after a kill, and no part that
    was ever visible is taken back. `n_rows` counts all rows, also those of an earlier run.
    """

    def __init__(self, folder: str, kind: str, n_rows: int, stack: contextlib.ExitStack) -> None:
        self.n_rows = n_rows
        self._folder, self._kind = folder, kind
        self._open = stack.enter_context(contextlib.ExitStack())
        self._sink: Sink | None = None
        self._names = _recovered(folder, n_rows)
        self._published = len(self._names)

    @property
    def n_parts(self) -> int:
        return len(self._names)

    def write(self, batch: pa.RecordBatch) -> None:
        """Add rows to the open part, or to a new one."""
        if self._sink is None:
            if (self._names or self.n_rows) and not batch.num_rows:
                return
            self._names.append(part_name(f"{self.n_rows:0{_DIGITS}}", self._kind))
            self._sink = self._open.enter_context(self._opened(self._path(len(self._names) - 1)))
        self._sink.write(batch)
        self.n_rows += batch.num_rows

    def seal(self) -> None:
        """End the open part and sync it, still hidden."""
        if self._sink is not None:
            self._sink = None
            self._open.close()
            if self._kind in ("parquet", "ipc") and len(self._names) > 1:
                self._reconcile()

    def publish(self) -> None:
        """Show the sealed parts."""
        for name in self._names[self._published :]:
            with writing(self._folder):
                _show(self._folder, name)
            self._published += 1
        sync_folder(self._folder)

    def _path(self, index: int) -> str:
        return os.path.join(self._folder, "." * (index >= self._published) + self._names[index])

    def _opened(self, path: str) -> contextlib.AbstractContextManager[Sink]:
        return open_sink(path, self._kind, keep_text=True)

    def _reconcile(self) -> None:
        """Widen parts until all have one schema, since readers trust that of the first."""
        last = len(self._names) - 1
        if not os.path.exists(self._path(last - 1)):  # A long job's parts may be taken away.
            return
        before, now = self._schema(last - 1), self._schema(last)
        if before.equals(now):
            return
        wide = widened(before, now)
        for index in range(last if wide.equals(before) else 0, last + 1):
            if not os.path.exists(path := self._path(index)):
                continue
            with self._opened(path) as sink:
                for batch in open_source(path).batches():
                    try:
                        sink.write(conformed(batch, wide))
                    except ValueError as error:
                        raise OutputError(
                            f"Cannot write {self._folder}: {error}. Leave that column out with "
                            "--keep, or use --format jsonl, which lets types change."
                        ) from error

    def _schema(self, index: int) -> pa.Schema:
        import pyarrow.parquet as pq

        with writing(self._folder), pa.OSFile(os.fsencode(self._path(index))) as file:
            if self._kind == "parquet":
                return pq.read_schema(file)
            return pa.ipc.open_file(file).schema


def count_parts(folder: str, n_rows: int) -> int:
    """The number of parts, hidden or not, that hold a folder's first `n_rows` rows."""
    return sum(_is_among(name.removeprefix("."), n_rows) for name in names_in(folder))


@contextlib.contextmanager
def open_parts(folder: str, format: str | None = None, n_rows: int = 0) -> Iterator[Parts]:
    """Open a folder, as Parquet by default, to go on after the `n_rows` rows that it holds.

    The parts appear when the block ends well. Otherwise only those that were published stay.
    """
    kind = output_format(folder, format or "parquet")
    with contextlib.ExitStack() as stack:
        with writing(folder):
            os.makedirs(folder, exist_ok=True)
            _lock(folder, stack)
            check_only(folder, lambda name: _is_among(name, n_rows))
            parts = Parts(folder, kind, n_rows, stack)
        yield parts
        parts.seal()
        parts.publish()


def discard_hidden(folder: str) -> None:
    """Remove the unpublished parts of a run that cannot go on."""
    with contextlib.suppress(OSError):
        _recovered(folder, 0)


def _recovered(folder: str, n_rows: int) -> list[str]:
    """The parts, after showing the hidden ones among the first `n_rows` and removing the rest."""
    for name in names_in(folder):
        if name.startswith(".") and _is_among(name[1:], n_rows):
            _show(folder, name[1:])
        elif re.fullmatch(rf"\.\.?{_PART}(\.[0-9a-f]+\.tmp)?", name):
            os.unlink(os.path.join(folder, name))
    return [name for name in names_in(folder) if re.fullmatch(_PART, name)]


def _is_among(name: str, n_rows: int) -> bool:
    """Whether this is the name of a part that starts within the first `n_rows` rows."""
    part = re.fullmatch(_PART, name)
    return part is not None and int(part[1]) < n_rows


def _show(folder: str, name: str) -> None:
    os.replace(os.path.join(folder, f".{name}"), os.path.join(folder, name))


def _lock(folder: str, stack: contextlib.ExitStack) -> None:
    """Keep a second run out. The system frees the lock however this process ends."""
    if sys.platform != "win32":
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"Cannot write {folder}: another run is writing it.") from None
        except OSError:  # Some network file systems have no locks.
            pass
