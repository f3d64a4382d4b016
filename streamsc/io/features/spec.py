"""Which features a model reads, and how to get them from any later input."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any

from streamsc import limits
from streamsc.arrays import Matrix, is_sparse
from streamsc.errors import InputError, SettingError, warn
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import folded, listing
from streamsc.io.convert.keys import decode_key, encode_key

# Columns named in each half of a description.
_DESCRIBED = 5


@dataclasses.dataclass(frozen=True)
class FeatureSpec:
    """The features of an input: named columns, or positions where the input has no names.

    Build one with `select_features` or `positional`.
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
    # Those of `left` that the user may well have meant as features. This is not stored.
    doubtful: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    # Whether a stream chose these among dictionaries, in which a missing key is zero.
    keyed: bool = dataclasses.field(default=False, compare=False)

    @classmethod
    def positional(cls, width: int) -> FeatureSpec:
        """Every column of a bare array."""
        check_width(width, limits.MAX_SPARSE_WIDTH)
        return cls(int(width))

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

    @functools.cached_property
    def spells_out_vectors(self) -> bool:
        """Whether there are columns like v[0], v[1], which a table may hold as one vector v."""
        return not any(self.lengths) and any(name.endswith("[0]") for name in self.columns)

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns that a source must give, or none if that depends on what it has."""
        return () if self.spells_out_vectors else self.columns

    def name_of(self, position: int) -> str:
        """One of `names`, which would spell out every column of a sparse matrix."""
        return self.names[position] if self.columns or self.positions else f"x{position}"

    def key_of(self, position: int) -> Hashable:
        """One of `keys`, in the same way."""
        return self.keys[position] if self.columns or self.positions else position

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

    def warn_of_doubtful(self) -> None:
        """Tell a Python caller, who sees no summary, of columns that were left out unasked."""
        if self.doubtful:
            left = [pair for pair in self.left if pair[0] in set(self.doubtful)]
            warn(
                f"Using {dataclasses.replace(self, left=tuple(left)).describe()} Set `features` to "
                "use them, or `exclude` to confirm this."
            )

    def check_free(self, hints: str) -> None:
        if folded(hints) in map(folded, self.columns):
            raise SettingError(
                f"The column {hints!r} is one of the features already, so it cannot hold hints. "
                "Start again with that column in `exclude`."
            )

    def take(self, rows: Matrix) -> Matrix:
        """The features of a bare matrix, which is returned as it is if it has only those."""
        positions = self.positions_in(rows.shape[1])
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
        } | ({"keyed": True} if self.keyed else {})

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
                keyed=_each([stored.get("keyed", False)], bool)[0],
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

    def positions_in(self, width: int) -> tuple[int, ...] | None:
        """What to take from this many unnamed columns: () for all, None if they do not fit."""
        if self.positions and width == self.input_width:
            return self.positions
        return () if width == self.width else None


def _each(items: Any, kind: type | None) -> tuple[Any, ...]:
    if not isinstance(items, list) or (kind and any(type(item) is not kind for item in items)):
        raise TypeError(f"unexpected value {str(items)[:40]}")
    return tuple(items)
