"""Rows over a vocabulary that never ends. A word's hash is its position, so nothing need grow."""

import collections
import functools
import json
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints, Matrix
from streamsc.errors import InputError
from streamsc.io.convert.arrays import is_instance
from streamsc.io.convert.columns import Selection, listing
from streamsc.io.convert.keys import encode_key, plain_key
from streamsc.io.features.spec import FeatureSpec

if TYPE_CHECKING:
    import pyarrow as pa

WIDTH = limits.MAX_SPARSE_WIDTH
# Records are words if they have this many keys between them, and each under this share of those.
FEWEST_WORDS, FULLEST = 20, 0.5
# A key that this share of the records has is a field, to which the rules for a column apply.
FIELD = 0.95
# Words whose positions are remembered, to save working them out.
_CACHED_WORDS = 1 << 16


@functools.lru_cache(_CACHED_WORDS)
def position_of(word: Hashable) -> int:
    """A whole number is its own position, so that arrays still match."""
    word = plain_key(word)
    if isinstance(word, int) and 0 <= word < WIDTH:
        return int(word)
    return zlib.crc32(json.dumps(encode_key(word), default=repr).encode()) % WIDTH


def are_words(records: Sequence[Mapping[Any, Any]]) -> bool:
    sizes = [len(record) for record in records if record]
    count = len({key for record in records for key in record})
    vectors = any(isinstance(value, list | dict) for record in records for value in record.values())
    return count >= FEWEST_WORDS and sum(sizes) < FULLEST * count * len(sizes) and not vectors


def open_spec(records: Sequence[Mapping[Any, Any]], exclude: Selection | None) -> FeatureSpec:
    """Any key is a feature, but for those excluded, those of text, and fields such as an id."""
    import pyarrow as pa

    from streamsc.io.features import roles

    counts = collections.Counter(key for record in records for key in record)
    fields = [str(key) for key, count in counts.items() if count >= FIELD * len(records)]
    named = roles.named_roles(pa.schema([(name, pa.null()) for name in fields]))
    left = {name: role for name, role in zip(fields, named, strict=True) if role}
    left |= {str(k): roles.TEXT for x in records for k, v in x.items() if isinstance(v, str)}
    if exclude is not None:
        given = exclude.split(",") if isinstance(exclude, str) else exclude
        left |= dict.fromkeys(
            map(str, given if isinstance(given, Iterable) else [given]), "excluded"
        )
    doubtful = tuple(name for name, why in left.items() if why != "excluded")
    return FeatureSpec(
        WIDTH,
        left=tuple(left.items()),
        doubtful=doubtful,
        keyed=True,
        sparse=True,
        open=True,
        words={},
    )


def is_sparse_frame(source: Any) -> bool:
    """Whether this is what river's `transform_many` makes of texts."""
    frame = is_instance(source, "pandas", "DataFrame") and source.shape[1] >= FEWEST_WORDS
    return bool(frame and all(hasattr(kind, "fill_value") for kind in source.dtypes))


def frame_rows(spec: FeatureSpec, frame: Any) -> Matrix:
    """The cells that a sparse frame stores. All others are zero, whatever it would show."""
    arrays = ((word, column.array) for word, column in frame.items())
    cells = (
        (word, array.sp_index.to_int_index().indices, array.sp_values) for word, array in arrays
    )
    return _from_columns(spec, cells, len(frame))


def check_present(batch: "pa.RecordBatch") -> None:
    from streamsc.io.features import roles

    if not any(roles.content(column) in (roles.NUMBER, roles.EMPTY) for column in batch.columns):
        raise InputError(
            "This Model reads a number for each word, but no column of the input has numbers: "
            f"{listing(batch.schema.names)}. Count the words as for the fit."
        )


def table_rows(spec: FeatureSpec, batch: "pa.RecordBatch") -> Matrix:
    """Each column of numbers is a word. As a missing key is, a null is zero."""
    from streamsc.io.convert import marks, values
    from streamsc.io.convert.buffers import present
    from streamsc.io.convert.keys import decode_key
    from streamsc.io.features import roles

    def cells() -> Iterable[tuple[Hashable, Ints, Floats]]:
        for field, column in zip(batch.schema, batch.columns, strict=True):
            if roles.content(column) == roles.NUMBER:
                numbers, key = values.scalars(column, field), marks.mark(field, marks.KEY)
                rows = np.flatnonzero(present(column) & (numbers != 0))
                yield decode_key(json.loads(key)) if key else field.name, rows, numbers[rows]

    return _from_columns(spec, cells(), batch.num_rows)


def _from_columns(
    spec: FeatureSpec, columns: Iterable[tuple[Hashable, Ints, Floats]], n: int
) -> Matrix:
    from scipy import sparse

    left = dict(spec.left)
    parts = [
        (rows, np.full(len(rows), position_of(word)), values)
        for word, rows, values in columns
        if str(word) not in left
    ]
    rows, positions, values = map(np.concatenate, zip(([], [], []), *parts, strict=True))
    return sparse.csr_array((values, (rows.astype(int), positions.astype(int))), (n, WIDTH))
