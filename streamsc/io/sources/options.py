"""Formats, and the overrides that settle what a file leaves ambiguous."""

import codecs
import dataclasses
import os
from collections.abc import Callable

from streamsc.errors import SettingError
from streamsc.io.sources.rejects import Reject
from streamsc.io.uris import shown

# The format of each file extension. These also serve as the names that options accept.
EXTENSIONS = {
    **dict.fromkeys(("parquet", "pq", "parq"), "parquet"),
    **dict.fromkeys(("ipc", "arrow", "arrows", "feather"), "ipc"),
    **dict.fromkeys(("jsonl", "ndjson", "json"), "jsonl"),
    **dict.fromkeys(("tsv", "tab"), "tsv"),
    "csv": "csv",
    **dict.fromkeys(("libsvm", "svm", "svmlight"), "libsvm"),
    **{name: name for name in ("npy", "npz", "mtx", "mat", "lines")},
}
# The formats that hold several named arrays.
ARCHIVES = frozenset({"npz", "mat"})
# The fields of `ReadOptions` that callers set under the same name. `format` is `input_format`.
READ_OPTIONS = ("delimiter", "decimal", "encoding", "header", "array", "transpose")
COMPRESSIONS = {"gz": "gzip", "bz2": "bz2", "xz": "xz", "zst": "zstd", "lz4": "lz4"}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def extensions(path: str) -> tuple[str, str | None]:
    """A file's extension in lower case, and the compression that follows it, if any."""
    parts = os.path.basename(shown(path)).lower().split(".")[1:]
    compression = COMPRESSIONS[parts.pop()] if parts and parts[-1] in COMPRESSIONS else None
    return (parts[-1] if parts else ""), compression


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Whatever is None is found from the file itself."""

    format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    #: For files of matrices: which to take, and whether its columns are the records.
    array: str | None = dataclasses.field(default=None, repr=False)
    transpose: bool | None = dataclasses.field(default=None, repr=False)
    #: Takes each record that cannot be parsed. Without it, such a record is an error.
    reject: Callable[[Reject], None] | None = dataclasses.field(default=None, repr=False)

    @property
    def digest(self) -> str:
        """What a checkpoint compares. It is as in format version 1 where only that is set."""
        later = self.array, self.transpose or None
        return repr(self) + (repr(later) if any(later) else "")

    def check_for(self, kind: str | None) -> None:
        if self.array is not None and kind not in ARCHIVES:
            raise SettingError("--array chooses among the matrices of an .npz or a .mat file.")
        if self.transpose and kind not in ("npy", "npz", "mat", "mtx"):
            raise SettingError("--transpose applies to .npy, .npz, .mat and .mtx files only.")

    def __post_init__(self) -> None:
        if self.format is not None:
            if self.format.lower() not in EXTENSIONS:
                known = ", ".join(sorted(set(EXTENSIONS.values())))
                raise SettingError(f"--input-format {self.format!r} is unknown. Use: {known}.")
            object.__setattr__(self, "format", EXTENSIONS[self.format.lower()])
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise SettingError(
                    f"--delimiter {self.delimiter!r} must be one ASCII character other than a "
                    "quote or a line break, or the word tab or space."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise SettingError(f"--decimal {self.decimal!r} must be '.' or ','.")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise SettingError(
                    f"--encoding {self.encoding!r} is unknown. Try utf-8, utf-16 or cp1252."
                ) from None
