"""Which features a model reads, and how to get them from any later input."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Matrix, is_sparse
from streamsc.errors import InputError
from streamsc.io.columns import listing, locate
from streamsc.io.keys import decode_key, encode_key, key_names, plain_key

if TYPE_CHECKING:
    import pyarrow as pa

# Columns named in each half of a description.
_DESCRIBED = 5


@dataclasses.dataclass(frozen=True)
class FeatureSpec:
    """The features of an input: named columns, or positions where the input has no names.

    Build one with `select_features`, `positional` or `from_keys`.
    """

    width: int
    # The columns to read, and for each the length of its vectors, or 0 for a plain column.
    columns: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()
    # The keys of the columns, where some are not strings.
    labels: tuple[Hashable, ...] = ()
    # Without names: the positions taken, if not all, and how many there were to take from.
    positions: tuple[int, ...] = ()
    input_width: int = 0
    # What was left and why, and a remark. These describe one input and are no part of equality.
    left: tuple[tuple[str, str], ...] = dataclasses.field(default=(), compare=False)
    remark: str = dataclasses.field(default="", compare=False)

    @classmethod
    def positional(cls, width: int) -> FeatureSpec:
        """Every column of a bare array."""
        check_width(width, limits.MAX_SPARSE_WIDTH)
        return cls(int(width))

    @classmethod
    def from_keys(cls, keys: Iterable[Hashable]) -> FeatureSpec:
        """One feature for each key of a dictionary, in this order."""
        labels = tuple(plain_key(key) for key in keys)
        check_width(len(labels), limits.MAX_SPARSE_WIDTH)
        if len(set(labels)) < len(labels):
            raise InputError(f"Feature keys must differ, but got {listing(key_names(labels))}.")
        names = key_names(labels)
        return cls(len(names), names, (0,) * len(names), () if labels == names else labels)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each feature."""
        if not self.columns:
            return tuple(f"x{position}" for position in self.keys)
        return tuple(map(str, self._expanded(self.columns)))

    @functools.cached_property
    def keys(self) -> tuple[Hashable, ...]:
        """The dictionary key of each feature: its position, its column's label, or its name."""
        if not self.columns:
            return self.positions or tuple(range(self.width))
        return self._expanded(self.labels or self.columns)

    def describe(self) -> str:
        """Say which columns were taken, and which were left and why."""
        if self.columns:
            pairs = zip(self.columns, self.lengths, strict=True)
            shown = [f"{name} (a vector)" if length else name for name, length in pairs]
            taken = listing(shown, _DESCRIBED)
        elif self.positions:
            taken = "positions " + listing([str(i) for i in self.positions], _DESCRIBED)
        else:
            taken = "all columns"
        text = f"{self.width:,} feature{'s' * (self.width != 1)}: {taken}."
        if self.remark:
            text += f" {self.remark}"
        if self.left:
            shown = [f"{listing([name])} ({why})" for name, why in self.left[:_DESCRIBED]]
            more = len(self.left) - len(shown)
            text += f"\nLeft out: {', '.join(shown)}{f' and {more:,} more' if more else ''}."
        return text

    def matrix(self, batch: pa.RecordBatch) -> Floats:
        """The batch's features, C-ordered, with NaN for each null or unreadable value."""
        from streamsc.io import marks, values

        bare = marks.mark(batch.schema, marks.BARE)
        if bare == marks.ARRAY:
            width = values.vector_width(batch.column(0), batch.schema.field(0))
            return np.asarray(self.take(values.matrix(batch, [0], [width])))
        if bare == marks.HEADERLESS and not self._named_in(batch):
            positions = self._positions_in(batch.num_columns)
            if positions is not None:
                return values.matrix(batch, positions or range(self.width), [0] * self.width)
        spec = self.for_table(batch)
        if not spec.columns:
            return spec.matrix(batch)
        rows = values.matrix(batch, locate(spec.columns, batch.schema.names), spec.lengths)
        return rows if spec.width == self.width else np.asarray(self.take(rows))

    def for_table(self, batch: pa.RecordBatch) -> FeatureSpec:
        """The spec that reads this table by name. Only a positional spec has to look for one."""
        from streamsc.io import marks
        from streamsc.io.features import select_features

        headerless = marks.mark(batch.schema, marks.BARE) == marks.HEADERLESS
        if self.columns and (not headerless or self._named_in(batch)):
            return self
        names = set(batch.schema.names)
        if not headerless and self.width <= len(names):
            for own in (self.names, tuple(map(str, self.keys))):
                beyond = own[-1].removesuffix(str(self.keys[-1])) + str(self.width)
                if names.issuperset(own) and (self.positions or beyond not in names):
                    return FeatureSpec(self.width, own, (0,) * self.width)
        found = select_features(batch)
        if found.width != self.width and (headerless or found.width != self.input_width):
            raise InputError(
                f"Expected {self.describe().splitlines()[0]} The input has {found.describe()} "
                "Give the same features as before."
            )
        return found

    def take(self, rows: Matrix) -> Matrix:
        """The features of a bare matrix, which is returned as it is if it has only those."""
        positions = self._positions_in(rows.shape[1])
        if positions is None:
            raise InputError(
                f"The input has {rows.shape[1]:,} features in each row, but expected "
                f"{self.describe().splitlines()[0]} Give the same features as before."
            )
        if not positions:
            return rows
        return rows[:, list(positions)] if is_sparse(rows) else rows.take(positions, axis=1)

    def to_json(self) -> dict[str, Any]:
        """The spec as plain JSON values."""
        return {
            "width": self.width,
            "columns": list(self.columns),
            "lengths": list(self.lengths),
            "labels": [encode_key(label) for label in self.labels],
            "positions": list(self.positions),
            "input_width": self.input_width,
            "left": [list(pair) for pair in self.left],
            "remark": self.remark,
        }

    @classmethod
    def from_json(cls, stored: Any) -> FeatureSpec:
        """The inverse of `to_json`. Anything inconsistent is an `InputError`."""
        try:
            spec = cls(
                _each([stored["width"]], int)[0],
                _each(stored["columns"], str),
                _each(stored["lengths"], int),
                tuple(decode_key(label) for label in _each(stored["labels"], None)),
                _each(stored["positions"], int),
                _each([stored["input_width"]], int)[0],
                tuple(_each(pair, str) for pair in _each(stored["left"], list)),
                _each([stored["remark"]], str)[0],
            )
            if not spec._is_consistent():
                raise ValueError("its parts disagree")
        except (KeyError, IndexError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"The stored list of features is damaged ({error}).") from None
        return spec

    def _is_consistent(self) -> bool:
        if not 0 < self.width <= limits.MAX_SPARSE_WIDTH or any(len(p) != 2 for p in self.left):
            return False
        if self.columns:
            return (
                len(set(self.columns)) == len(self.columns) == len(self.lengths)
                and len(set(self.labels)) == len(self.labels) in (0, len(self.columns))
                and all(0 <= length <= limits.MAX_WIDTH for length in self.lengths)
                and sum(length or 1 for length in self.lengths) == self.width
                and not (self.positions or self.input_width)
            )
        return (
            not (self.lengths or self.labels)
            and len(self.positions) == (self.width if self.input_width else 0)
            and all(0 <= position < self.input_width for position in self.positions)
        )

    def _expanded(self, labels: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        keys: list[Hashable] = []
        for label, length in zip(labels, self.lengths, strict=True):
            keys += [f"{label}[{i}]" for i in range(length)] if length else [label]
        return tuple(keys)

    def _named_in(self, batch: pa.RecordBatch) -> bool:
        """Whether the names that a headerless file was given are the ones to read."""
        return bool(self.columns) and self.columns == tuple(batch.schema.names)

    def _positions_in(self, width: int) -> tuple[int, ...] | None:
        """What to take from this many unnamed columns: () for all, None if they do not fit."""
        if self.positions and width == self.input_width:
            return self.positions
        return () if width == self.width else None


def check_width(width: int, limit: int = limits.MAX_WIDTH) -> None:
    """Refuse rows with no features or too many."""
    if width < 1:
        raise InputError("The rows have no features. Each row needs at least one number.")
    if width > limit:
        raise InputError(
            f"The rows have {width:,} features, above the limit of {limit:,}. Check that the "
            "input is not transposed; else choose fewer features or pass a sparse matrix."
        )


def _each(items: Any, kind: type | None) -> tuple[Any, ...]:
    if not isinstance(items, list) or (kind and any(type(item) is not kind for item in items)):
        raise TypeError(f"unexpected value {str(items)[:40]}")
    return tuple(items)
