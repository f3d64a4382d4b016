"""Files that hold whole matrices: Matrix Market, NumPy's and SciPy's .npz, and MATLAB."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from streamsc.arrays import is_sparse
from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.arrays import sparse_rows
from streamsc.io.convert.columns import listing
from streamsc.io.convert.sparse_vectors import sparse_batches
from streamsc.io.sources.npy import array_batches
from streamsc.io.sources.options import ReadOptions


def read_matrix_file(file: BinaryIO, kind: str, options: ReadOptions) -> Iterator[pa.RecordBatch]:
    """The chosen array or else the largest, with a mark that says which. It is read whole."""
    file.seek(0)
    try:
        arrays = _READERS[kind](file)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # These readers raise nearly anything on a damaged file.
        raise ValueError(f"{type(error).__name__}: {error}") from None
    tables = {
        name: own
        for name, own in arrays.items()
        if getattr(own, "ndim", 0) >= 2 and own.dtype.kind in "fiubc"
    }
    shapes = listing(
        [f"{name} ({' × '.join(map(str, own.shape))})" for name, own in tables.items()]
    )
    if options.array is not None and options.array not in tables:
        raise InputError(f"--array {options.array!r} is not among its matrices: {shapes}.")
    if not tables:
        raise InputError(f"It holds no matrix of numbers, but only: {listing(list(arrays))}.")
    name = options.array or max(tables, key=lambda name: np.prod(tables[name].shape, dtype=float))
    array = tables[name].T if options.transpose else tables[name]
    n, width = array.shape[0], int(np.prod(array.shape[1:]))
    said = f"Took {name or 'the matrix'} as {n:,} rows of {width:,} values."
    rivals = sum(min(own.shape[:2]) > 1 for own in tables.values()) > 1 and options.array is None
    if rivals:
        said += f" The file has {shapes}; choose with --array."
    if options.transpose is None:
        said += " If its columns are the records, give --transpose; --no-transpose confirms."
    labels = {
        max(own.shape)
        for own in arrays.values()
        if getattr(own, "size", 0) == max(getattr(own, "shape", ()), default=-1)
    }
    swapped = options.transpose is None and n not in labels and (width > n or width in labels)
    if rivals or swapped:
        said += " From Python, load the array yourself."
    mark = {marks.DOUBT if rivals or swapped else marks.TAKEN: said}
    for batch in sparse_batches(sparse_rows(array)) if is_sparse(array) else array_batches(array):
        yield batch.replace_schema_metadata(batch.schema.metadata | mark)


def _matrix_market(file: BinaryIO) -> dict[str, Any]:
    from scipy.io import mmread

    # SciPy's reader aborts the process on a NUL, or if its file is closed after an error.
    if b"\0" in (text := file.read()):
        raise InputError("It has a NUL byte, so it is corrupt.")
    return {"": mmread(io.BytesIO(text + b"\n"))}


def _npz(file: BinaryIO) -> dict[str, Any]:
    from scipy import sparse

    names = zipfile.ZipFile(file).namelist() if zipfile.is_zipfile(file) else [""]
    if not all(name.endswith(".npy") for name in names):
        raise InputError(
            "It is a zip archive, such as an Excel spreadsheet or a model, or a truncated .npz. "
            "Save its rows as CSV or Parquet; pandas.read_excel reads a spreadsheet."
        )
    file.seek(0)
    archive = np.load(file, allow_pickle=False)
    if {"format", "shape", "data"} <= set(archive):
        file.seek(0)
        rows = sparse.load_npz(file)
        if hasattr(rows, "check_format"):  # A wrong index would crash the process.
            rows.check_format(full_check=True)
        return {"": rows}
    return {name: _unless_pickled(archive, name) for name in archive}


def _unless_pickled(archive: Any, name: str) -> Any:
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _matlab(file: BinaryIO) -> dict[str, Any]:
    from scipy.io import loadmat

    def members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if is_sparse(value):
            value.check_format(full_check=True)
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for inner in value.dtype.names:
                yield from members(f"{name}.{inner}", value[inner].item())
        elif not name.startswith("__"):
            yield name, value

    return dict(pair for name, value in loadmat(file).items() for pair in members(name, value))


_READERS = {"mtx": _matrix_market, "npz": _npz, "mat": _matlab}
