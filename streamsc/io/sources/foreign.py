"""Formats that are not read, and must not be taken for text."""

import re

from streamsc.errors import InputError
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.options import extensions

# For each: its first bytes, its extensions, and a reader whose result can be saved or passed on.
_FORMATS = {
    "an Excel workbook": ((b"\xd0\xcf\x11\xe0",), "xls xlsx xlsm xlsb ods", "pandas.read_excel"),
    "an AnnData file (h5ad)": ((), "h5ad", "anndata.read_h5ad(path).X"),
    "a MATLAB 7.3 file, which is HDF5": ((b"MATLAB 7.3",), "", "h5py, or MATLAB's save -v7"),
    "an HDF5 file": ((b"\x89HDF",), "h5 hdf5 hdf loom", "h5py or pandas.read_hdf"),
    "an Avro file": ((b"Obj\x01",), "avro", "polars.read_avro or fastavro"),
    "an ORC file": ((b"ORC\n\x06", b"ORC\x11", b"ORC\0"), "orc", "pyarrow.orc.read_table"),
    "an ARFF file": ((), "arff", "scipy.io.arff.loadarff"),
    "a file of R objects": (
        (b"RDX2\n", b"RDX3\n", b"X\n\0\0"),
        "rds rda rdata",
        "R's readRDS or load",
    ),
    "a pickle": ((b"\x80\x04\x95", b"\x80\x05\x95"), "", "pickle.load, if you trust it"),
    "an SQLite database": ((b"SQLite format 3",), "", "pandas.read_sql"),
    "a PDF": ((b"%PDF-",), "", "a tool that extracts tables"),
}
_ARFF = re.compile(rb"(?i)(?:\s*+%[^\r\n]*+|(?!))*+\s*+@relation\s")


def refuse_foreign(stream: ByteStream, name: str) -> None:
    extension = extensions(name)[0]
    for title, (marks, named, _) in _FORMATS.items():
        if extension in named.split() or any(map(stream.starts_with, marks)):
            raise _refusal(name, title)


def refuse_arff(start: bytes, name: str) -> None:
    if _ARFF.match(start):
        raise _refusal(name, "an ARFF file")


def _refusal(name: str, title: str) -> InputError:
    return InputError(
        f"{name} is {title}, which streamsc does not read. Open it with {_FORMATS[title][2]}, and "
        "pass the rows to streamsc.fit, or save them as Parquet, CSV or .npz."
    )
