"""A folder of parts that one process writes in order, and that can be read at every moment."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator

import pyarrow as pa

from streamsc.errors import OutputError
from streamsc.io.atomic import replace_if_present, sync_folder, writing
from streamsc.io.convert.buffers import empty_batch
from streamsc.io.convert.schemas import conformed, keyed, widened
from streamsc.io.locks import try_lock
from streamsc.io.sinks.columnar import holding_all, written_batches
from streamsc.io.sinks.folder import check_only, names_in, part_name
from streamsc.io.sinks.opener import Sink, open_sink, output_format

# A part is named for its first row, with enough digits that names sort as the rows do.
_DIGITS = 15
_PART = rf"part-(\d{{{_DIGITS}}})\.[a-z]+"


class Parts:
    """Rows go to a hidden part. `seal` ends that part, and `publish` shows those that are sealed.

    A caller that records its progress between the two can go on after a kill, and no part that
    was ever visible is taken back. A visible part may be moved away at any moment, and then stays
    away. `n_rows` counts all rows, also those of an earlier run.
    """

    def __init__(self, folder: str, kind: str, n_rows: int, stack: contextlib.ExitStack) -> None:
        self.n_rows = n_rows
        self._folder, self._kind = folder, kind
        self._open = stack.enter_context(contextlib.ExitStack())
        self._sink: Sink | None = None
        #: The visible parts, less those that were found to be gone, and the hidden ones.
        self._shown = _recovered(folder, n_rows)
        self._hidden: list[str] = []
        self.n_parts = len(self._shown)
        #: The columns that the open part began with.
        self._header: dict[tuple[str, int], int] = {}

    def write(self, batch: pa.RecordBatch) -> None:
        """Add rows to the open part, or to a new one."""
        if (self.n_parts or self.n_rows) and not batch.num_rows:
            return
        if self._kind in ("csv", "tsv") and not keyed(batch.schema).keys() <= self._header.keys():
            self.seal()  # A column that comes late needs a new header.
        if self._sink is None:
            name = part_name(f"{self.n_rows:0{_DIGITS}}", self._kind)
            if name not in self._hidden[-1:]:
                self._hidden.append(name)
                self.n_parts += 1
            self._sink = self._open.enter_context(self._opened(f".{name}"))
            self._header = keyed(batch.schema)
        self._sink.write(batch)
        self.n_rows += batch.num_rows

    def seal(self) -> None:
        """End the open part and sync it, still hidden."""
        if self._sink is not None:
            self._sink = None
            self._open.close()
            if self._kind in ("parquet", "ipc"):
                with writing(self._folder):
                    self._reconcile()

    def publish(self) -> None:
        """Show the sealed parts."""
        while self._hidden:
            with writing(self._folder):
                _show(self._folder, self._hidden[0])
            self._shown.append(self._hidden.pop(0))
        sync_folder(self._folder)

    def _path(self, name: str) -> str:
        return os.path.join(self._folder, name)

    def _opened(self, name: str) -> contextlib.AbstractContextManager[Sink]:
        return open_sink(self._path(name), self._kind, keep_text=True, lenient=True)

    def _reconcile(self) -> None:
        """Widen parts until all have one schema, since readers trust that of the first."""
        *earlier, last = (f".{name}" for name in self._hidden)
        before = self._schema(earlier[-1]) if earlier else None
        while before is None and self._shown:
            if (before := self._schema(self._shown[-1])) is None:
                self._shown.pop()
        if before is None or (now := self._schema(last)) is None or before.equals(now):
            return
        wide = holding_all(widened(before, now), self._batches(last))
        names = [last]
        if not wide.equals(before):
            names = [*self._shown, *earlier, last]
            wide = holding_all(wide, (batch for name in names for batch in self._batches(name)))
        for name in names:  # In order, so that after a kill the latest still shows the need.
            self._rewrite(name, wide)

    def _rewrite(self, name: str, schema: pa.Schema) -> None:
        """Give a part this schema, unless it is moved away before its new copy is whole."""
        bare = name.removeprefix(".")
        try:
            file = self._file(name)
        except FileNotFoundError:
            return
        with file, self._opened(f"..{bare}") as sink:
            sink.write(empty_batch(schema))
            for batch in written_batches(file, self._kind):
                sink.write(conformed(batch, schema))
        replace_if_present(self._path(f"..{bare}"), self._path(name), self._path(f".{bare}"))

    def _batches(self, name: str) -> Iterator[pa.RecordBatch]:
        """A part's rows, or none if it is gone."""
        with contextlib.suppress(FileNotFoundError), self._file(name) as file:
            yield from written_batches(file, self._kind)

    def _schema(self, name: str) -> pa.Schema | None:
        """A part's schema, or None if it is gone."""
        import pyarrow.parquet as pq

        with contextlib.suppress(FileNotFoundError), self._file(name) as file:
            if self._kind == "parquet":
                return pq.read_schema(file)
            return pa.ipc.open_file(file).schema
        return None

    def _file(self, name: str) -> pa.NativeFile:
        return pa.OSFile(os.fsencode(self._path(name)))


def count_parts(folder: str, n_rows: int) -> int:
    """The number of parts, hidden or not, that hold a folder's first `n_rows` rows."""
    return sum(_is_among(name.removeprefix("."), n_rows) for name in names_in(folder))


@contextlib.contextmanager
def open_parts(folder: str, format: str | None = None, n_rows: int | None = 0) -> Iterator[Parts]:
    """Open a folder, as Parquet by default, to go on after the `n_rows` rows that it holds.

    The parts appear when the block ends well. Otherwise only those that were published stay, and
    the hidden ones are left for the next run. With None for `n_rows` there will be no next run.
    """
    kind = output_format(folder, format or "parquet")
    with contextlib.ExitStack() as stack:
        with writing(folder):
            os.makedirs(folder, exist_ok=True)
            _lock(folder, stack)
            check_only(folder, lambda name: _is_among(name, n_rows or 0))
            if n_rows is None:
                stack.callback(_discard_hidden, folder)
            parts = Parts(folder, kind, n_rows or 0, stack)
        yield parts
        parts.seal()
        parts.publish()


def _discard_hidden(folder: str) -> None:
    with contextlib.suppress(OSError, OutputError):
        _recovered(folder, 0)


def _recovered(folder: str, n_rows: int) -> list[str]:
    """The parts, after showing the hidden ones among the first `n_rows` and removing the rest."""
    for name in names_in(folder):
        if name.startswith(".") and _is_among(name[1:], n_rows):
            _show(folder, name[1:])
        elif re.fullmatch(rf"\.{{1,3}}{_PART}(\.[0-9a-f]+\.tmp)?", name):
            os.unlink(os.path.join(folder, name))
    return [name for name in names_in(folder) if re.fullmatch(_PART, name)]


def _is_among(name: str, n_rows: int) -> bool:
    """Whether this is the name of a part that starts within the first `n_rows` rows."""
    part = re.fullmatch(_PART, name)
    return part is not None and int(part[1]) < n_rows


def _show(folder: str, name: str) -> None:
    os.replace(os.path.join(folder, f".{name}"), os.path.join(folder, name))


def _lock(folder: str, stack: contextlib.ExitStack) -> None:
    """Keep a second run out."""
    if sys.platform != "win32":
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        if not try_lock(descriptor):
            raise OutputError(f"Cannot write {folder}: another run is writing it.")
