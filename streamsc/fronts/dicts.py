"""River's dictionaries as feature rows."""

import dataclasses
import math
import operator
import re
import struct
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.errors import InputError, StreamscWarning
from streamsc.io.keys import key_names, plain_key
from streamsc.io.spec import FeatureSpec
from streamsc.settings import Settings

Record = Mapping[Any, Any]


def plain_record(x: Record) -> dict[Hashable, float | str | None]:
    """A copy with a key for each element of a vector. None marks a value that is invalid."""
    return {plain_key(key): _plain_value(value) for key, value in _flattened(x)}


def choose_features(records: Sequence[Record], settings: Settings) -> FeatureSpec:
    """The features of plain records, by the rules for a table."""
    import pyarrow as pa

    from streamsc.io.features import select_features

    keys = list(dict.fromkeys(key for record in records for key in record))
    # A later array follows the records' order or, if they have none, that of keys like x0, x1, x2.
    unordered = any(list(record) != keys for record in records)
    if unordered and len({re.sub(r"\d+", "#", str(key)) for key in keys}) == 1:
        keys = [keys[i] for i in natural_order(key_names(keys))]
    columns = {}
    for name, key in zip(key_names(keys), keys, strict=True):
        cells = [record[key] for record in records if record.get(key) is not None]
        text = 2 * sum(isinstance(cell, str) for cell in cells) > len(cells)
        columns[name] = pa.array(["text"] if text else [0.0])
    chosen = select_features(pa.record_batch(columns), settings.features, settings.exclude)
    by_name = dict(zip(columns, keys, strict=True))
    spec = FeatureSpec.from_keys(by_name[name] for name in chosen.columns)
    if chosen.left and settings.features is None and settings.exclude is None:
        warnings.warn(f"Using {chosen.describe()}", StreamscWarning, stacklevel=4)
    return dataclasses.replace(spec, left=chosen.left)


def natural_order(names: Sequence[str]) -> Ints:
    """The positions of the names in sorted order, with x2 before x10."""

    def padded(i: int) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), names[i]), names[i]

    return np.array(sorted(range(len(names)), key=padded), np.int64)


class DictReader:
    """Reads a missing key as zero, and ignores an unknown key with one warning."""

    def __init__(self, features: FeatureSpec) -> None:
        self._places = {key: i for i, key in enumerate(features.keys)}
        self._left = {name for name, _ in features.left}
        self._all = operator.itemgetter(*features.keys)
        self._pack = struct.Struct(f"{features.width}d").pack
        self._warned = False

    def row(self, x: Record) -> Floats:
        """A (1, width) matrix, with NaN for what is no number, or throughout if no key is known."""
        width = len(self._places)
        if type(x) is dict and len(x) == width > 1:
            try:
                return np.ndarray((1, width), np.float64, self._pack(*self._all(x)))
            except (KeyError, OverflowError, struct.error):
                pass
        row, known = np.zeros((1, width)), False
        for key, value in _flattened(x):
            if (place := self._places.get(key)) is not None:
                number, known = _plain_value(value), True
                row[0, place] = number if isinstance(number, float) else math.nan
            elif not self._warned and self._left.isdisjoint((str(key), str(key).split("[")[0])):
                self._warned = True
                warnings.warn(
                    f"The key {key!r} was not among the first rows, which fixed the features. It "
                    "and any other new keys are ignored; hash them if they keep coming.",
                    StreamscWarning,
                    stacklevel=4,
                )
        return row if known or not x else np.full_like(row, np.nan)


def _flattened(x: Record) -> Iterator[tuple[Hashable, Any]]:
    if not hasattr(x, "items"):
        raise InputError(
            f"Expected one record as a dictionary of features, but got a {type(x).__name__}. "
            "For arrays and frames, use the methods that end in _many."
        )
    for key, value in x.items():
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            yield from ((f"{key}[{i}]", part) for i, part in enumerate(np.ravel(value)))
        else:
            yield key, value


def _plain_value(value: Any) -> float | str | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None if value is None or isinstance(value, int) else "text"
    return number if math.isfinite(number) else None
