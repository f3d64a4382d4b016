"""Tell from names, types and the first cells which columns are features."""

import json
import re

import numpy as np
import pyarrow as pa

from streamsc.io.convert import marks, values
from streamsc.io.convert.buffers import present
from streamsc.io.convert.columns import folded
from streamsc.io.convert.sparse_vectors import is_sparse_vector
from streamsc.io.features.spec import AMOUNTS

NUMBER, VECTOR, TEXT, EMPTY = "number", "vector", "text", "empty"
SPARSE, CATEGORY, BYTES, NEST = "sparse vector", "category", "bytes", "nested"
BESIDE, CODE = "beside the vector", "code with leading zeros"
RESULT_NAMES = ("cluster", "residual", "margin", "outlier")
# The results that come with names or with runners-up.
_ADDED = r"(name|probability)(_\d+)?|cluster_\d+"
# Rows after which a column without a number is text or empty, and not just unlucky.
ENOUGH_ROWS = 32
# Cells of a text column that are examined, spread over the batch.
_EXAMINED_CELLS = 256
# Text with at most this many different values is a category. Fewer bytes than this are an id.
_CATEGORIES, _VECTOR_BYTES = 20, 24

_NAMED = {
    "id": r"(.*_)?(id|ids|uuid|guid)|id_.*|qid|key|row|row_?(id|no|num|number)|#|serial",
    "index": r"|index|idx|level_0|unnamed:_?\s?0(\.\d+)?|__index_level_\d+__|\.\.\.1|row[._]?names",
    "label": r"(.*_)?(labels?|class)|target|category|cluster|(ground_)?truth|y_(true|pred)",
    "time": r"time|ts|epoch|(.*_)?(timestamp|datetime|date)|timestamp_.*|(event|unix)_time"
    r"|(creat|updat|modifi|receiv|record|insert)ed_at",
}
# Those of the names above that are just as often somebody's measurement.
_AMBIGUOUS = re.compile(r"key|row|serial|index|target|category|time|ts|epoch|y|.+_class")
_PATTERNS = {reason: re.compile(pattern) for reason, pattern in _NAMED.items()}


def content(column: pa.Array) -> str:
    """What a column holds: NUMBER, VECTOR, or a word for why it is no feature."""
    kind = getattr(column.type, "storage_type", column.type)
    if values.is_vector(kind):
        return VECTOR
    if is_sparse_vector(kind):
        return SPARSE
    if pa.types.is_temporal(kind):
        return "time"
    if pa.types.is_dictionary(kind):
        return CATEGORY
    column = values.unwrapped(column)
    if values.is_text(column.type):
        return _text_content(column)
    if pa.types.is_null(column.type):
        return EMPTY
    if values.is_bytes(column.type):
        return BYTES
    if not values.is_number(column.type):
        return "not numeric"
    return EMPTY if ENOUGH_ROWS <= len(column) == column.null_count else NUMBER


def named_roles(schema: pa.Schema) -> list[str | None]:
    """For each column, what its name or origin shows it to be, or None."""
    words = [folded(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)) for name in schema.names]
    words = [
        word.rpartition(".")[2] if marks.mark(f, marks.INNER) else word
        for f, word in zip(schema, words, strict=True)
    ]
    known = set(words)
    ours: set[str] = set()
    for prefix in (word.removesuffix("cluster") for word in words if word.endswith("cluster")):
        # A lone "margin" or "residual" is somebody's measurement.
        if len(group := known & {prefix + name for name in RESULT_NAMES}) > 1:
            ours |= group | set(filter(re.compile(re.escape(prefix) + _ADDED).fullmatch, words))
    index = _pandas_index(schema)
    roles: list[str | None] = []
    for field, word in zip(schema, words, strict=True):
        if word in ours:
            roles.append("result")
        elif field.name in index:
            roles.append("index")
        elif marks.mark(field, marks.PARTITION):
            roles.append("partition")
        elif word == "y" and not known & {"x", "z"}:
            roles.append("label")
        else:
            roles.append(next((r for r, p in _PATTERNS.items() if p.fullmatch(word)), None))
    return roles


def may_be_feature(batch: pa.RecordBatch, position: int, reason: str) -> bool:
    """Whether a column that was left out for this reason holds numbers that may be measurements."""
    column, field = batch.column(position), batch.schema.field(position)
    if reason in (BESIDE, NEST, AMOUNTS):
        return True
    if reason not in _NAMED or content(column) != NUMBER:
        return False
    if field.name in _pandas_index(batch.schema):
        return False
    if _AMBIGUOUS.fullmatch(folded(field.name)):
        return True
    floats = reason != "time" and pa.types.is_floating(column.type)
    return floats and bool((np.modf(values.scalars(column, field))[0] > 0).any())


def may_matter(batch: pa.RecordBatch, position: int, reason: str, *, beside_vector: bool) -> bool:
    """Whether a column that holds no numbers could be turned into features."""
    column, name = batch.column(position), batch.schema.field(position).name
    if reason == BYTES:
        sizes = {len(cell) for cell in values.unwrapped(column[:ENOUGH_ROWS]).to_pylist() if cell}
        return len(sizes) == 1 and sizes.pop() >= _VECTOR_BYTES
    if reason == "label" and not beside_vector and _AMBIGUOUS.fullmatch(folded(name)):
        return content(column) in (CATEGORY, TEXT)
    if beside_vector or reason not in (CATEGORY, TEXT):
        return False
    count = len(set(map(str, values.unwrapped(column[:_EXAMINED_CELLS]).drop_null().to_pylist())))
    return 1 < count <= min(_CATEGORIES, len(column) // 4)


def numbers_rows(batch: pa.RecordBatch) -> bool:
    """Whether the first column is what R makes of its row numbers on reading them back."""
    if not batch.num_columns or not re.fullmatch(r"X(\.\d)?|V1", batch.schema.field(0).name):
        return False
    if content(first := batch.column(0)[:ENOUGH_ROWS]) != NUMBER:
        return False
    counts = values.scalars(first, batch.schema.field(0))
    return len(counts) > 2 and bool((counts == np.arange(1, len(counts) + 1)).all())


def _pandas_index(schema: pa.Schema) -> list[object]:
    try:
        return list(json.loads(marks.mark(schema, b"pandas") or b"{}").get("index_columns", []))
    except (ValueError, AttributeError, TypeError):
        return []


def _text_content(cells: pa.Array) -> str:
    from streamsc.io.convert import numbers
    from streamsc.io.convert.buffers import from_numpy

    if len(cells) > _EXAMINED_CELLS:
        spread = np.linspace(0, len(cells) - 1, _EXAMINED_CELLS).astype(np.int64)
        some = cells.take(from_numpy(spread))
        cells = cells if numbers.missing(some).all() else some
    cells = numbers.trimmed(cells.filter(from_numpy(present(cells) & ~numbers.missing(cells))))
    if not len(cells):
        return EMPTY
    if 2 * numbers.looks_like_vectors(cells).sum() >= len(cells):
        return VECTOR
    readable = ~np.isnan(numbers.parse_numbers(cells, "."))
    if not readable.all():
        readable |= ~np.isnan(numbers.parse_numbers(cells, ","))
    if 2 * readable.sum() < len(cells):
        return TEXT
    padded = numbers.matches(cells, r"^0\d+$")
    if padded.any() and numbers.matches(cells, r"^\d+$").all():
        lengths = {len(cell) for cell in cells.to_pylist()}
        if len(lengths) == 1 or 2 * padded.sum() >= len(cells):
            return CODE
    return NUMBER
