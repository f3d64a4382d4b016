"""Recognise the format of a file or a pipe, and hand it to its reader."""

import collections
import contextlib
import dataclasses
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.atomic import output_error
from streamsc.io.convert.buffers import BATCH_BYTES
from streamsc.io.sources import ipc, npy
from streamsc.io.sources.byte_stream import ByteStream, decompressed, reading
from streamsc.io.sources.files import InputFile
from streamsc.io.sources.foreign import refuse_arff, refuse_foreign
from streamsc.io.sources.mapped import Mapped
from streamsc.io.sources.options import EXTENSIONS, ReadOptions, extensions
from streamsc.io.sources.rejects import rejecter

_MAGIC = {
    b"PAR1": "parquet",
    ipc.IPC_FILE_MAGIC: "ipc",
    b"\xff\xff\xff\xff": "ipc",
    b"\x93NUMPY": "npy",
    b"%%MatrixMarket": "mtx",
    b"MATLAB 5.0 MAT-file": "mat",
    b"PK\x03\x04": "npz",
}
_TITLES = {
    "parquet": "Parquet",
    "ipc": "Arrow IPC",
    "npy": "a NumPy array",
    "npz": "an archive of arrays",
    "mtx": "Matrix Market",
    "mat": "MATLAB",
    None: "text",
}
# If there is no room for this many bytes, that is the fault of the disk and not of the file.
_SURELY_UNPACKED = 1 << 30


def binary_format(stream: ByteStream, name: str, options: ReadOptions) -> str | None:
    """The binary format that the options, the content or the name show. None means text."""
    if options.format:
        return options.format if options.format in _TITLES else None
    for magic, kind in _MAGIC.items():
        if stream.starts_with(magic):
            return kind
    refuse_foreign(stream, name)
    named = EXTENSIONS.get(extensions(name)[0])
    return named if named in _TITLES else None


def file_format(file: InputFile, options: ReadOptions) -> str | None:
    """The binary format of an uncompressed file, or None."""
    with reading(file.path), file.open() as handle:
        stream = ByteStream(handle)
        return binary_format(stream, file.path, options) if decompressed(stream) is stream else None


def read_file(
    file: InputFile, options: ReadOptions, columns: Sequence[str] | None
) -> Iterator[pa.RecordBatch]:
    """The batches of a file, with at least these columns."""
    kind = file_format(file, options)
    with reading(file.path, _TITLES[kind]):
        if kind == "parquet":
            options.check_for(kind)
            from streamsc.io.sources.parquet import read_parquet

            yield from read_parquet(file, columns)
        elif kind and file.filesystem is None:
            options.check_for(kind)
            with open(file.path, "rb") as local:
                yield from _read_seekable(local, kind, file.path, options)
        else:
            with file.open() as handle:
                yield from read_stream(ByteStream(handle), file.path, options)


def read_stream(stream: ByteStream, name: str, options: ReadOptions) -> Iterator[pa.RecordBatch]:
    """The batches of bytes that can be read only from front to back."""
    with reading(name):
        packed, stream = stream, decompressed(stream)
        kind = binary_format(stream, name, options)
    with reading(name, _TITLES[kind]):
        options.check_for(kind)
        if kind is None:
            yield from _read_text(stream, name, options)
        elif kind == "ipc" and not stream.starts_with(ipc.IPC_FILE_MAGIC):
            yield from ipc.read_ipc_stream(stream, name)
        else:
            with contextlib.ExitStack() as stack:
                try:
                    copy = stack.enter_context(tempfile.TemporaryFile())
                    _copy(stream, copy, unpacks=stream is not packed)
                    copy.flush()
                except OSError as error:
                    if error.errno is None:  # From the decompressor, not from the disk.
                        raise
                    raise output_error(f"a copy of {name} in TMPDIR", error) from error
                yield from _read_seekable(copy, kind, name, options)


def _copy(stream: ByteStream, copy: Any, *, unpacks: bool) -> None:
    """A small file may unpack to any size. It must not take the disk from the output."""
    most = max(_SURELY_UNPACKED, shutil.disk_usage(tempfile.gettempdir()).free // 2)
    while data := stream.read(BATCH_BYTES):
        if unpacks and copy.tell() > most:
            raise InputError(
                f"It unpacks to more than the limit of {most / 2**30:,.1f} GiB, half of the free "
                "space in TMPDIR. Unpack it yourself, or set TMPDIR to a larger disk."
            )
        copy.write(data)


def _read_seekable(
    file: Any, kind: str, name: str, options: ReadOptions
) -> Iterator[pa.RecordBatch]:
    if kind == "parquet":
        from streamsc.io.sources.parquet import read_open_parquet

        yield from read_open_parquet(pa.PythonFile(file, "r"))
    elif kind == "ipc":
        yield from ipc.read_mapped_ipc(Mapped(file), name)
    elif kind != "npy":
        from streamsc.io.sources.matrix_files import read_matrix_file

        yield from read_matrix_file(file, kind, options)
    else:
        array = npy.npy_array(mapped := Mapped(file))
        for batch in npy.array_batches(array.T if options.transpose else array):
            yield batch
            mapped.release()


def _read_text(stream: ByteStream, name: str, options: ReadOptions) -> Iterator[pa.RecordBatch]:
    from streamsc.io.sources.decoding import Text

    text = Text(stream, options.encoding, rejecter(options.reject, name), name)
    kind = options.format or EXTENSIONS.get(extensions(name)[0])
    if kind == "jsonl" or (not options.format and text.looks_like_json(named=kind is not None)):
        from streamsc.io.sources.jsonl import read_jsonl

        yield from read_jsonl(text)
        return
    from streamsc.io.sources.delimited import read_delimited
    from streamsc.io.sources.libsvm import looks_like_libsvm, read_libsvm
    from streamsc.io.sources.lines import holds_lines, read_lines

    guessed = not options.format and options.delimiter is None
    if kind == "libsvm" or (guessed and looks_like_libsvm(text.pending)):
        yield from read_libsvm(text)
        return
    refuse_arff(text.pending, name)
    is_open = guessed and kind is None and options.header is None
    if kind == "lines" or (
        is_open and holds_lines(text, is_log="log" in name.lower().split(".")[1:])
    ):
        yield from read_lines(text)
        return
    if options.format == "tsv" and options.delimiter is None:
        options = dataclasses.replace(options, delimiter="\t")
    yield from read_delimited(text, options)


def npy_rows(path: str) -> int:
    """The number of rows in a local .npy file."""
    with reading(path, _TITLES["npy"]), open(path, "rb") as file:
        return sum(npy.npy_array(Mapped(file)).shape[:1])


def looks_whole(path: str, options: ReadOptions) -> bool | None:
    """Whether a local file ends as its format does. None is text without a last line break."""
    try:
        kind = file_format(file := InputFile(path), options)
        with open(path, "rb") as handle:
            packed = decompressed(stream := ByteStream(handle)) is not stream
            handle.seek(max(os.path.getsize(path) - 8, 0))
            end = handle.read()
    except (InputError, OSError):  # Reading it will say what is wrong.
        return True
    if kind == "parquet":
        return len(end) == 8 and end.endswith(b"PAR1")
    if kind is None and not packed:
        return end.rstrip(b"\0").endswith((b"\n", b"\r")) or None
    try:
        collections.deque(
            read_file(file, dataclasses.replace(options, reject=lambda _: None), None), 0
        )
    except InputError:
        return False
    return True
