"""Files that hold whole matrices: Matrix Market, NumPy's and SciPy's .npz, and MATLAB."""

import dataclasses
import functools
import io
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from streamsc import limits
from streamsc.arrays import is_sparse
from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.arrays import check_width, sparse_rows
from streamsc.io.convert.columns import listing
from streamsc.io.convert.sparse_vectors import sparse_batches
from streamsc.io.sources import matlab
from streamsc.io.sources.memory import check_fits
from streamsc.io.sources.npy import array_batches, read_header
from streamsc.io.sources.options import ReadOptions

_REMEDY = "This format is read whole. Save the rows as Parquet or .npy, which are read in parts."
# Bytes for a row of a sparse matrix, even an empty one, and for an entry with its two indices.
_ROW_BYTES, _ENTRY_BYTES = 8, 16


@dataclasses.dataclass(frozen=True)
class _Stored:
    """An array as its header describes it. `load` gives the array, which takes `n_bytes`."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    n_bytes: int = 0
    sparse: bool = False
    numeric: bool = True


def read_matrix_file(file: BinaryIO, kind: str, options: ReadOptions) -> Iterator[pa.RecordBatch]:
    """The chosen array or else the largest, with a mark that says which. It is read whole."""
    arrays: dict[str, _Stored] = _plainly_failing(_READERS[kind], file)
    name, mark = _choose(arrays, options)
    stored = arrays[name]
    n, *rest = stored.shape[:: -1 if options.transpose else 1]
    check_width(math.prod(rest), limits.MAX_SPARSE_WIDTH if stored.sparse else limits.MAX_WIDTH)
    check_fits(stored.n_bytes + _ROW_BYTES * n * stored.sparse, "Its matrix", _REMEDY)
    array = _plainly_failing(stored.load)
    array = array.T if options.transpose else array
    for batch in sparse_batches(sparse_rows(array)) if is_sparse(array) else array_batches(array):
        yield batch.replace_schema_metadata(batch.schema.metadata | mark)


def _plainly_failing(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except (InputError, MemoryError, OSError):
        raise
    except Exception as error:  # These readers raise nearly anything on a damaged file.
        raise ValueError(f"{type(error).__name__}: {error}") from None


def _choose(arrays: dict[str, _Stored], options: ReadOptions) -> tuple[str, dict[bytes, str]]:
    """The name of the array to read, and the mark that tells of this choice."""
    tables = {name: a.shape for name, a in arrays.items() if len(a.shape) >= 2 and a.numeric}
    shapes = listing([f"{name} ({' × '.join(map(str, shape))})" for name, shape in tables.items()])
    if options.array is not None and options.array not in tables:
        raise InputError(f"--array {options.array!r} is not among its matrices: {shapes}.")
    if not tables:
        raise InputError(f"It holds no matrix of numbers, but only: {listing(list(arrays))}.")
    name = options.array or max(tables, key=lambda name: math.prod(tables[name]))
    n, *rest = tables[name][:: -1 if options.transpose else 1]
    width = math.prod(rest)
    said = f"Took {listing([name or 'the matrix'])} as {n:,} rows of {width:,} values."
    rivals = sum(min(shape[:2]) > 1 for shape in tables.values()) > 1 and options.array is None
    if rivals:
        said += f" The file has {shapes}; choose with --array."
    if options.transpose is None:
        said += " If its columns are the records, give --transpose; --no-transpose confirms."
    labels = {max(a.shape) for a in arrays.values() if math.prod(a.shape) in a.shape}
    swapped = options.transpose is None and n not in labels and (width > n or width in labels)
    if rivals or swapped:
        said += " From Python, load the array yourself."
    return name, {marks.DOUBT if rivals or swapped else marks.TAKEN: said}


def _content(file: BinaryIO) -> bytes:
    check_fits(file.seek(0, os.SEEK_END), "It", _REMEDY)
    file.seek(0)
    return file.read()


def _matrix_market(file: BinaryIO) -> dict[str, _Stored]:
    """SciPy's reader kills the process on much that is checked here first.

    It also does so if its file is closed after an error, so it is given one that never is.
    """
    from scipy.io import mminfo, mmread

    if b"\0" in (text := _content(file) + b"\n"):
        raise InputError("It has a NUL byte, so it is corrupt.")
    n, width, entries, layout, _, symmetry = mminfo(io.BytesIO(text))
    sparse, mirrored = layout == "coordinate", symmetry != "general"
    if mirrored and n != width:
        raise ValueError(f"its header declares a {symmetry} matrix of {n:,} × {width:,}")
    written = entries if sparse else n * (n - 1) // 2 if mirrored else n * width
    if 2 * written > len(text):  # A value takes a digit and a line break.
        raise ValueError(f"its header declares {written:,} values in {len(text) - 1:,} bytes")
    if not n * width:
        return {"": _Stored((n, width), lambda: np.empty((n, width)), sparse=sparse)}
    n_bytes = (_ENTRY_BYTES if sparse else 8) * written * (1 + mirrored)
    return {"": _Stored((n, width), lambda: mmread(io.BytesIO(text)), n_bytes, sparse)}


def _npz(file: BinaryIO) -> dict[str, _Stored]:
    archive = zipfile.ZipFile(file) if zipfile.is_zipfile(file) else None
    if archive is None or not all(name.endswith(".npy") for name in archive.namelist()):
        raise InputError(
            "It is a zip archive, such as an Excel spreadsheet or a model, or a truncated .npz. "
            "Save its rows as CSV or Parquet; pandas.read_excel reads a spreadsheet."
        )
    arrays = {info.filename[:-4]: _member(archive, info) for info in archive.infolist()}
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays
    check_fits(n_bytes := sum(stored.n_bytes for stored in arrays.values()), "It", _REMEDY)
    if arrays["shape"].shape != (2,):
        raise InputError("It holds a sparse array that is not a matrix. Save one of rows.")
    shape = tuple(map(int, arrays["shape"].load()))
    return {"": _Stored(shape, functools.partial(_sparse_npz, file), n_bytes, sparse=True)}


def _member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> _Stored:
    def load() -> Any:
        with archive.open(info) as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    with archive.open(info) as member:
        shape, _, dtype = read_header(member)
        n_bytes, held = math.prod(shape) * dtype.itemsize, info.file_size - member.tell()
    if n_bytes > held and not dtype.hasobject:
        raise ValueError(f"{info.filename} declares {n_bytes:,} bytes of data, and has {held:,}")
    return _Stored(shape, load, n_bytes, numeric=dtype.kind in "fiubc")


def _sparse_npz(file: BinaryIO) -> Any:
    from scipy import sparse

    file.seek(0)
    rows = sparse.load_npz(file)
    if hasattr(rows, "check_format"):  # A wrong index would crash the process.
        rows.check_format(full_check=True)
    return rows


def _matlab(file: BinaryIO) -> dict[str, _Stored]:
    def loaded(value: Any) -> _Stored:
        numeric = hasattr(value, "dtype") and value.dtype.kind in "fiubc"
        return _Stored(getattr(value, "shape", ()), lambda: value, 0, is_sparse(value), numeric)

    # They are held twice while they pass from the reader's process to this one.
    check_fits(2 * matlab.unpacked_size(data := _content(file)), "Its variables", _REMEDY)
    return {name: loaded(value) for name, value in matlab.read_variables(data).items()}


_READERS = {"mtx": _matrix_market, "npz": _npz, "mat": _matlab}
