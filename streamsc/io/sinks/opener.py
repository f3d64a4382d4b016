"""One way to write every output."""

import contextlib
import io
import lzma
import os
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamsc.errors import OutputError, SettingError
from streamsc.io.atomic import is_special, output_error
from streamsc.io.convert.buffers import bounded
from streamsc.io.sinks.columnar import ColumnarWriter, Writer
from streamsc.io.sinks.outlet import STANDARD_OUTPUT, Outlet, open_outlet
from streamsc.io.sources.options import EXTENSIONS, extensions
from streamsc.io.uris import shown

FORMATS = ("parquet", "ipc", "csv", "tsv", "jsonl")


class Sink:
    """An open output."""

    def __init__(self, writer: Writer, outlet: Outlet, name: str) -> None:
        self._writer, self._outlet, self._name = writer, outlet, name

    def write(self, batch: pa.RecordBatch) -> None:
        """Add rows. On a pipe they are sent at once, except as Parquet."""
        with _writing(self._name):
            for part in bounded(batch):
                self._writer.write(part)
            if self._outlet.path is None:
                self._outlet.flush()


def output_format(target: str | os.PathLike[str], format: str | None = None) -> str:
    """The format that is named, else the extension's, else CSV for a pipe or a device."""
    path = os.fspath(target)
    kind = EXTENSIONS.get((format or extensions(path)[0]).lower())
    if kind is None and not format and (path == "-" or is_special(path)):
        return "csv"
    if kind is None or kind not in FORMATS:
        problem = f"--format {format!r} is unknown" if format else f"{path} shows no output format"
        raise SettingError(
            f"{problem}. End the name in .parquet, .arrow, .csv, .tsv or .jsonl, or give "
            f"--format with one of: {', '.join(FORMATS)}."
        )
    return kind


@contextlib.contextmanager
def open_sink(
    target: str | os.PathLike[str],
    format: str | None = None,
    *,
    keep_text: bool = False,
    lenient: bool = False,
) -> Iterator[Sink]:
    """Open a file, which appears only if the block ends well, or "-" for standard output.

    In Parquet and IPC files a column of CSV cells becomes numeric if all its cells allow it.
    `keep_text` turns that off, for outputs in several parts that must agree on their types.
    `lenient` makes text of a column whose type changes in a way that would lose a value.
    """
    path = os.fspath(target)
    name = STANDARD_OUTPUT if path == "-" else shown(path)
    kind, (extension, codec) = output_format(path, format), extensions(path)
    if codec and kind in ("parquet", "ipc"):
        raise SettingError(f"Only text outputs can be compressed, and {path} is {kind}. Rename it.")
    with open_outlet(path) as outlet, contextlib.ExitStack() as stack:
        writer: Writer
        compressor = _compressor(outlet, codec) if codec else None
        if kind in ("parquet", "ipc"):
            if kind == "ipc" and (outlet.path is None or extension == "arrows"):
                kind = "ipc stream"
            writer = ColumnarWriter(outlet, kind, keep_text, stack, lenient=lenient)
        else:
            from streamsc.io.sinks.text import DelimitedWriter, JsonLinesWriter

            write = outlet.write if compressor is None else compressor.write
            if kind == "jsonl":
                writer = JsonLinesWriter(write)
            else:
                writer = DelimitedWriter(write, "\t" if kind == "tsv" else ",")
        yield Sink(writer, outlet, name)
        with _writing(name):
            writer.close()
            if compressor is not None:
                compressor.close()


def check_writable_as(batch: pa.RecordBatch, kind: str) -> None:
    """Raise `ValueError` if a format cannot hold these rows, whatever came before them."""
    from streamsc.io.sinks.text import DelimitedWriter, JsonLinesWriter

    with contextlib.ExitStack() as stack:
        writer: Writer
        if kind in ("parquet", "ipc"):
            nowhere = Outlet(io.BytesIO(), None)
            writer = ColumnarWriter(nowhere, kind, True, stack)
        else:
            writer = JsonLinesWriter(len) if kind == "jsonl" else DelimitedWriter(len, ",")
        try:
            writer.write(batch)
            writer.close()
        except (pa.ArrowException, OverflowError) as error:
            raise ValueError(str(error)) from None


def _compressor(outlet: Any, codec: str) -> Any:
    if codec == "xz":
        return lzma.LZMAFile(outlet, "wb")
    return pa.CompressedOutputStream(pa.PythonFile(outlet, "w"), codec)


@contextlib.contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise output_error(name, error) from error
    except (ValueError, pa.ArrowException) as error:
        raise OutputError(
            f"Cannot write {name}: {error}. Leave that column out with --keep, or choose another "
            "--format; JSON Lines lets columns and types change."
        ) from error
