"""River's dictionaries as feature rows. They choose their features by the rules for a table."""

import contextlib
import dataclasses
import math
import operator
import re
import struct
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, stack
from streamsc.errors import InputError, SettingError, warn
from streamsc.io.convert.columns import folded
from streamsc.io.convert.keys import key_names, plain_key
from streamsc.io.features import vocabulary
from streamsc.io.features.choice import select_features
from streamsc.io.features.spec import DATES, DESCRIBES, FeatureSpec
from streamsc.settings import Settings

Record = Mapping[Any, Any]

# Records converted at a time.
BATCH_RECORDS = 1024


def is_records(source: Any) -> bool:
    return isinstance(source, list | tuple) and bool(source) and isinstance(source[0], Mapping)


def plain_record(x: Record) -> dict[Hashable, Any]:
    """A copy that JSON can hold, with numbers as floats and None for what is invalid."""
    return {plain_key(key): _plain(value) for key, value in items_of(x)}


def without_key(
    records: Sequence[Record], key: str, spec: FeatureSpec | None
) -> tuple[list[Record], list[Any]]:
    """The records without the key of their hints, and its values."""
    if spec is not None:
        spec.check_free(key)
    rest: list[Record] = [{name: v for name, v in items_of(x) if name != key} for x in records]
    return rest, [x.get(key) for x in records]


def choose_features(records: Sequence[Record], settings: Settings) -> FeatureSpec:
    """The features of plain records."""
    if settings.features is None and vocabulary.are_words(records):
        words = [{key: v for key, v in x.items() if key != settings.time} for x in records]
        return vocabulary.open_spec(words, settings.exclude).dated_by(settings.time)
    try:
        return _choose(records, settings)
    except SettingError:  # The settings may name single elements of a vector, such as v[0].
        return _choose([dict(_flattened(record)) for record in records], settings)


def natural_order(names: Sequence[str]) -> Ints:
    """The positions of the names in sorted order, with x2 before x10."""

    def padded(i: int) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), names[i]), names[i]

    return np.array(sorted(range(len(names)), key=padded), np.int64)


class RecordReader:
    """Reads a missing key as zero, and ignores an unknown key with one warning."""

    def __init__(self, spec: FeatureSpec, *, quiet: bool = False) -> None:
        self.spec, self.width, self._warned = spec, spec.width, quiet
        self._prepare()

    def _prepare(self) -> None:
        spec = self.spec.numeric
        #: Where each key's numbers go. An element of a vector may also come under its own name.
        self._places = {key: (place, 0) for place, key in enumerate(spec.keys)}
        start = 0
        for key, length in zip(spec.labels or spec.columns, spec.lengths, strict=True):
            self._places[key], start = (start, length), start + (length or 1)
        #: A table's names match loosely, as between tables. Words that differ in case do not.
        self._loose = {} if spec.keyed else {folded(str(k)): p for k, p in self._places.items()}
        self._left = {name for name, _ in spec.left}
        self._all = operator.itemgetter(*spec.keys or [None])
        self._pack = struct.Struct(f"{spec.width}d").pack

    def row(self, x: Record) -> Matrix:
        """A (1, width) matrix, with NaN for what is no number, or throughout if no key is known."""
        if type(x) is dict and len(x) == self.width > 1:
            try:
                return np.ndarray((1, self.width), np.float64, self._pack(*self._all(x)))
            except (KeyError, OverflowError, struct.error):
                pass
        row = np.zeros((1, self.width))
        known = [self._put(row[0], key, value) for key, value in items_of(x)]
        return row if any(known) or not x else np.full_like(row, np.nan)

    def matrices(self, records: Sequence[Record]) -> Iterator[Matrix]:
        for start in range(0, len(records), BATCH_RECORDS):
            yield stack([self.row(x) for x in records[start : start + BATCH_RECORDS]])

    def warn_once(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warn(message)

    def _put(self, row: Floats, key: Hashable, value: Any) -> bool:
        """Write a value into its place, and say whether it has one."""
        found = self._places.get(key)
        if found is None and str(key) not in self._left:
            found = self._loose.get(folded(str(key))) if self._loose else None
            if found is None and _is_vector(value):
                parts = [self._put(row, *part) for part in _flattened({key: value})]
                return any(parts)
            if found is None and not self._warned:
                self.warn_once(
                    f"The key {key!r} was not among the first rows, which fixed the features. It "
                    "and any other new keys are ignored; name all that matter in the first records."
                )
        if found is not None:
            place, length = found
            row[place : place + (length or 1)] = (
                _vector(key, value, length) if length else number_of(key, value)
            )
        return found is not None


def _choose(records: Sequence[Record], settings: Settings) -> FeatureSpec:
    import pyarrow as pa

    from streamsc.io.sources.objects import arrow_column

    keys = list(dict.fromkeys(key for record in records for key in record))
    # A later array follows the records' order or, if they have none, that of keys like x0, x1, x2.
    unordered = any(list(record) != keys for record in records)
    if unordered and len({re.sub(r"\d+", "#", str(key)) for key in keys}) == 1:
        keys = [keys[i] for i in natural_order(key_names(keys))]
    by_name = dict(zip(key_names(keys), keys, strict=True))
    cells = {name: [x.get(key) for x in records] for name, key in by_name.items()}
    batch = pa.record_batch({name: arrow_column(column) for name, column in cells.items()})
    features, exclude = settings.features, settings.exclude
    chosen = select_features(batch, features, exclude, settings.strings, every_vector=True)
    labels = tuple(by_name.get(name, name) for name in chosen.columns)
    unasked = features is None and exclude is None
    unused = tuple(name for name, why in chosen.left if why not in (DATES, DESCRIBES))
    return dataclasses.replace(
        chosen,
        labels=() if labels == chosen.columns else labels,
        doubtful=unused if unasked else chosen.doubtful,
        keyed=True,
    )


def items_of(x: Record) -> Any:
    if not hasattr(x, "items"):
        raise InputError(
            f"Expected one record as a dictionary of features, but got a {type(x).__name__}. "
            "For arrays and frames, use the methods that end in _many."
        )
    return x.items()


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _flattened(x: Record) -> Iterator[tuple[Hashable, Any]]:
    for key, value in x.items():
        if _is_vector(value):
            yield from ((f"{key}[{i}]", part) for i, part in enumerate(np.ravel(value)))
        else:
            yield key, value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if _is_vector(value):
        parts = [_plain(part) for part in np.ravel(np.array(value, object))]
        return "text" if any(isinstance(part, str | list | dict) for part in parts) else parts
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None if isinstance(value, int) else "text"
    return number if math.isfinite(number) else None


def number_of(key: Hashable, value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(value)
    return float(_from_text(key, value, 0)[0]) if isinstance(value, str) else math.nan


def _vector(key: Hashable, value: Any, length: int) -> Floats | float:
    if not _is_vector(value):
        return _from_text(key, value, length) if isinstance(value, str) else math.nan
    try:
        numbers = np.asarray(value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([number_of(key, part) for part in value])
    if len(numbers) != length:
        raise InputError(
            f"The key {key!r} has a vector of {len(numbers):,} numbers where {length:,} are "
            "expected. Every record must have the same width."
        )
    return numbers


def _from_text(key: Hashable, text: str, length: int) -> Floats:
    """The numbers that a table's cell with this text would give."""
    import pyarrow as pa

    from streamsc.io.convert import values
    from streamsc.io.convert.buffers import from_strings

    batch = pa.RecordBatch.from_arrays([from_strings([text])], [str(key)])
    return np.asarray(values.matrix(batch, [0], [length])[0])
