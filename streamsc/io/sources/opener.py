"""One way to open every input: files, pipes and objects in memory."""

import abc
import contextlib
import functools
import glob
import hashlib
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.atomic import is_special
from streamsc.io.convert import marks
from streamsc.io.convert.buffers import BATCH_BYTES
from streamsc.io.convert.columns import locate
from streamsc.io.sources import formats, objects
from streamsc.io.sources.byte_stream import ByteStream, reading
from streamsc.io.sources.files import InputFile
from streamsc.io.sources.locations import find_all
from streamsc.io.sources.options import ReadOptions
from streamsc.io.spool import Spool
from streamsc.io.uris import shown
from streamsc.preprocess.tokens import length_in_words

if TYPE_CHECKING:
    from streamsc.io.sources.parquet import ParquetPiece

__all__ = ["ReadOptions", "Source", "open_source", "spooled"]

_STANDARD_INPUT = "standard input"

_PEEKED_ITEMS, _PATH_CHARS = 32, 1000
_PATH = re.compile(
    r"(\w+://|[.~]{0,2}/).*|.*\.(?i:parquet|arrow|feather|[ct]sv|jsonl?|np[yz]|gz|zst)"
)


class Source(abc.ABC):
    """Rows to read, as record batches of a few megabytes at most."""

    name = "the input"
    # Whether `batches` can be called again, and whether rows may still be on their way.
    repeatable = True
    live = False
    # The files that are read, in order.
    files: tuple[str, ...] = ()
    # The paths, folders, patterns and URIs as they were given.
    locations: tuple[str, ...] = ()
    _started = False

    @property
    def paths(self) -> list[str]:
        """All that an output must not overwrite or lie in."""
        return [*self.locations, *self.files]

    @property
    def n_rows(self) -> int | None:
        """The number of rows, where it is known without reading them."""
        return None

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        """The rows in order, with these columns or, given none, with all.

        An input without names always comes whole. One with columns but no rows gives one empty
        batch, and no other input gives any.
        """
        if self._started and not self.repeatable:
            raise InputError(f"Cannot read {self.name} twice. Save it to a file first.")
        self._started = True
        return self._filled(columns)

    def fingerprint(self) -> str | None:
        """A digest of the files' whole content, or None where the input is not files."""
        return None

    def pieces(self, min_rows: int = 1) -> "list[ParquetPiece] | None":
        """Picklable parts that can each be read alone, or None unless the input is Parquet."""
        return None

    def each_file(self) -> "list[Source]":
        """A source for each file, in order, if all are local. Otherwise just this one."""
        return [self]

    @abc.abstractmethod
    def _read(self, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
        """Bounded batches with at least these columns."""

    def _filled(self, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
        empty, any_rows = None, False
        for batch in self._read(columns):
            if batch.num_rows:
                any_rows = True
                yield _narrowed(batch, columns)
            elif empty is None:
                empty = batch
        if empty is not None and not any_rows:
            yield _narrowed(empty, columns)


def open_source(source: Any, options: ReadOptions | None = None) -> Source:
    """Open a path, folder, glob or URI, a list of them, "-" for standard input, an open file, an
    array, a data frame, an Arrow table or stream, or an iterable of record batches."""
    if isinstance(source, Source):
        return source
    options = options or ReadOptions()
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.closed:
            raise InputError("Standard input is closed. Pipe rows in, or name a file.")
        return _Pipe(getattr(sys.stdin, "buffer", sys.stdin), _STANDARD_INPUT, options)
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        return _Pipe(path, path, options) if is_special(path) else _Files([path], options)
    if isinstance(source, list | tuple) and _are_paths(source):
        return _Files([os.fspath(path) for path in source], options)
    if isinstance(source, io.IOBase | pa.NativeFile):
        return _Pipe(source, str(getattr(source, "name", "the open file")), options)
    return _Objects(source)


@contextlib.contextmanager
def spooled(source: Source) -> Iterator[Source]:
    """Give a source that can be read again. A one-shot one is first copied to a temporary file."""
    if source.repeatable:
        yield source
        return
    with contextlib.closing(Spool()) as spool:
        for batch in source.batches():
            spool.write(batch)
        yield _Spooled(spool, source)


def _are_paths(items: Sequence[Any]) -> bool:
    """Strings are texts if one is a phrase that neither names a file nor looks like a path."""
    if not items or not isinstance(items[0], str | os.PathLike):
        return False
    phrases = (item for item in items[:_PEEKED_ITEMS] if isinstance(item, str))
    return all(
        _PATH.fullmatch(phrase) or os.path.lexists(phrase) or any(glob.iglob(phrase[:_PATH_CHARS]))
        for phrase in phrases
        if length_in_words(phrase) > 1
    )


def _narrowed(batch: pa.RecordBatch, columns: Sequence[str] | None) -> pa.RecordBatch:
    if not columns:
        return batch
    names = batch.schema.names
    if names == list(columns) or marks.mark(batch.schema, marks.BARE):
        return batch
    return batch.select(locate(columns, names))


class _Files(Source):
    def __init__(
        self, locations: list[str], options: ReadOptions, files: list[InputFile] | None = None
    ) -> None:
        self._files = files or find_all(locations)
        self._options = options
        self.locations = tuple(locations)
        self.name = ", ".join(map(shown, locations))
        self.files = tuple(file.path for file in self._files)

    @functools.cached_property
    def _formats(self) -> set[str | None]:
        return {formats.file_format(file, self._options) for file in self._files}

    @functools.cached_property
    def n_rows(self) -> int | None:
        if (pieces := self.pieces()) is not None:
            return sum(piece.n_rows for piece in pieces)
        if (
            self._formats == {"npy"}
            and not self._options.transpose
            and all(file.filesystem is None for file in self._files)
        ):
            return sum(formats.npy_rows(path) for path in self.files)
        return None

    def pieces(self, min_rows: int = 1) -> "list[ParquetPiece] | None":
        if self._formats != {"parquet"}:
            return None
        from streamsc.io.sources.parquet import list_pieces

        self._options.check_for("parquet")
        return list_pieces(self._files, min_rows)

    def each_file(self) -> list[Source]:
        if any(file.filesystem is not None for file in self._files):
            return [self]
        return [_Files([file.path], self._options, [file]) for file in self._files]

    def fingerprint(self) -> str:
        digest = hashlib.sha256(self._options.digest.encode())
        for file in self._files:
            with reading(file.path), file.open() as handle:
                digest.update(repr((handle.size(), file.partitions)).encode())
                while data := handle.read(BATCH_BYTES):
                    digest.update(data)
        return digest.hexdigest()

    def _read(self, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
        for file in self._files:
            for batch in formats.read_file(file, self._options, columns):
                with reading(file.path):
                    batch = _narrowed(file.with_partitions(batch), columns)
                yield batch


class _Pipe(Source):
    repeatable = False
    live = True

    def __init__(self, file: Any, name: str, options: ReadOptions) -> None:
        self._file, self.name, self._options = file, name, options
        self.locations = ("-",) if name == _STANDARD_INPUT else (file,) * isinstance(file, str)

    def _read(self, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
        with contextlib.ExitStack() as stack:
            file, options = self._file, self._options
            if isinstance(file, str):
                with reading(self.name):
                    file = stack.enter_context(open(file, "rb"))
            yield from formats.read_stream(ByteStream(file, live=True), self.name, options)


class _Objects(Source):
    def __init__(self, source: Any) -> None:
        self._source = source
        self.repeatable = objects.is_repeatable(source)
        self.live = not self.repeatable

    @property
    def n_rows(self) -> int | None:
        return objects.count_rows(self._source)

    def _read(self, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
        try:
            yield from objects.object_batches(self._source)
        except pa.ArrowException as error:
            raise InputError(f"Cannot read the {type(self._source).__name__}: {error}") from error


class _Spooled(Source):
    def __init__(self, spool: Spool, origin: Source) -> None:
        self._spool, self.name = spool, origin.name

    @property
    def n_rows(self) -> int:
        return self._spool.n_rows

    def _read(self, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
        return self._spool.batches()
