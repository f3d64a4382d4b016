"""Read libsvm text through scikit-learn, a chunk of lines at a time."""

import io
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamsc.io.convert.buffers import bounded, from_numpy
from streamsc.io.convert.sparse_vectors import sparse_column
from streamsc.io.sources.decoding import Text

_NUMBER = rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# Comments, rows without a value, then a label with pairs. A lone pair may be a time of day.
_START = re.compile(
    rb"(?:\s*+#[^\r\n]*+|(?!))*+(?:\s*+%b[ \t]*+[\r\n]|(?!))*+\s*+%b(?:[ \t]+qid:\d+)?"
    rb"(?![ \t]+\d\d?:\d\d\s*?[\r\n])(?:[ \t]+\d+:%b|(?!))++[ \t]*(?:[#\r\n]|\Z)" % ((_NUMBER,) * 3)
)


def looks_like_libsvm(start: bytes) -> bool:
    return bool(_START.match(start))


def read_libsvm(text: Text) -> Iterator[pa.RecordBatch]:
    """Columns `label`, `indices` and `values`. Indices stay as written, be they from 0 or 1."""
    for data in text.chunks():
        lines = data.splitlines()
        try:
            rows, labels = _parsed(b"\n".join(lines))
        except (ValueError, OverflowError):
            rows, labels = _parsed(b"\n".join(_sound(lines, text)))
        if len(labels):
            columns = [from_numpy(labels), *sparse_column(rows, sized=False).flatten()]
            yield from bounded(pa.RecordBatch.from_arrays(columns, ["label", "indices", "values"]))


def _parsed(data: bytes) -> Any:
    from sklearn.datasets import load_svmlight_file

    return load_svmlight_file(io.BytesIO(data), zero_based=True)


def _sound(lines: list[bytes], text: Text) -> Iterator[bytes]:
    for number, line in enumerate(lines, text.line):
        try:
            _parsed(line)
        except (ValueError, OverflowError) as error:
            reason = (
                f"Line {number:,} is not libsvm ({str(error)[:80]}). Each line needs one label, "
                "then index:value pairs in rising order."
            )
            text.reject(number, reason, line)
        else:
            yield line
