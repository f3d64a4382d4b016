"""Which features a model reads, and how to get them from any later input."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Matrix, is_sparse, no_rows
from streamsc.errors import InputError, SettingError, warn
from streamsc.io.convert.arrays import check_width, sparse_rows
from streamsc.io.convert.columns import folded, listing
from streamsc.io.convert.keys import decode_key, encode_key
from streamsc.io.features.cells import cell_of
from streamsc.records import ABSENT, CATEGORY, NUMBER, TEXT, TOKENS, Fields, Records
from streamsc.words import counted

# A description names so many numeric columns, as many that the user left out, and so many others.
_DESCRIBED, _NAMED = 5, 200
_ASKED = ("excluded", "not chosen")
#: Why two columns that have another use are left out.
DATES, DESCRIBES = "dates the rows", "text that describes the clusters"
#: Why a column of strings such as $12.50 or 13% is left out.
AMOUNTS = "numbers with a currency or percent sign"
_READ_AS = {NUMBER: "Numbers", CATEGORY: "Categories", TEXT: "Text", TOKENS: "Token weights"}
_FLAGS = ("keyed", "nested", "sparse", "open")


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
    # Whether the remark deserves a warning. This is not stored.
    unsure: bool = dataclasses.field(default=False, compare=False)
    # Whether the columns lie inside others, or are made of them; and whether the rows are sparse.
    nested: bool = False
    sparse: bool = False
    # Whether the input never said its width, so that further columns may come. They are dropped.
    open: bool = False
    # For an open vocabulary, in which a word's hash is its position: the words that are known.
    words: Mapping[int, Hashable] | None = dataclasses.field(default=None, compare=False)
    # The values that stand for a missing cell.
    no_data: tuple[float, ...] = ()
    # How each column is read, or nothing if all are numbers. With these the rows are `Records`, and
    # columns without names are called x0, x1 and so on.
    kinds: tuple[str, ...] = ()
    # The categories that hold numbers or booleans, and so have a place in a bare array.
    coded: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    # The column of text that rides along with numbers, to describe their clusters.
    caption: str = dataclasses.field(default="", compare=False)

    @classmethod
    def positional(cls, width: int) -> FeatureSpec:
        """Every column of a bare array."""
        check_width(width, limits.MAX_SPARSE_WIDTH)
        return cls(int(width))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each feature."""
        if self.sparse or not self.columns:
            return tuple(f"x{position}" for position in self.keys)
        return tuple(map(str, self._expanded(self.columns)))

    @functools.cached_property
    def keys(self) -> tuple[Hashable, ...]:
        """The dictionary key of each feature: its position, its column's label, or its name."""
        if self.sparse or not self.columns:
            return self.positions or tuple(range(self.width))
        return self._expanded(self.labels or self.columns)

    @functools.cached_property
    def spells_out_vectors(self) -> bool:
        """Whether there are columns like v[0], v[1], which a table may hold as one vector v."""
        return not any(self.lengths) and any(name.endswith("[0]") for name in self.columns)

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns that a source must give, or none if that depends on what it has."""
        return () if self.spells_out_vectors or self.nested or self.kinds else self.columns

    @functools.cached_property
    def numeric(self) -> FeatureSpec:
        """The part that reads numbers."""
        return self._only([kind == NUMBER for kind in self.kinds]) if self.kinds else self

    @functools.cached_property
    def fields(self) -> Fields:
        pairs = [pair for pair in zip(self.columns, self.kinds, strict=True) if pair[1] != NUMBER]
        return Fields(self.numeric.names, *map(tuple, zip(*pairs, strict=True)))

    def no_rows(self, *, sparse: bool = False) -> Matrix:
        return no_rows(self.width, sparse, self.fields if self.kinds else None)

    def blank(self, n: int) -> Records:
        """Records whose input has none of the strings. Numbers can then stand in for a text."""
        rows = Records.blank(self.fields, n)
        if self.fields.numbers:
            rows.strings[:, self.fields.of_kind(TEXT, TOKENS)] = np.array(ABSENT, object)
        return rows

    def laid_out(self, width: int) -> FeatureSpec:
        """The features that a bare array of this width holds: all, or all but some strings."""
        if width == self.input_width:
            return FeatureSpec(width)
        pairs = list(zip(self.columns, self.kinds, strict=True))
        plain = self._only([kind == NUMBER or name in self.coded for name, kind in pairs])
        if found := [spec for spec in (self, plain, self.numeric) if spec.width == width]:
            return found[0]
        raise self._misfit(width)

    def about_absent(self, names: Sequence[str]) -> str:
        return (
            f"The input lacks {listing(names)}, which this Model was fitted with. Its rows are "
            "labelled by their other columns."
        )

    def warn_of_absent(self, width: int) -> None:
        """Say which strings a bare array of this width lacks."""
        if self.kinds and (absent := set(self.fields.strings) - set(self.laid_out(width).names)):
            warn(self.about_absent(sorted(absent)))

    def _only(self, kept: list[bool]) -> FeatureSpec:
        columns = tuple(itertools.compress(self.columns, kept))
        lengths = tuple(itertools.compress(self.lengths, kept))
        labels = tuple(itertools.compress(self.labels, kept))
        width = sum(length or 1 for length in lengths)
        return FeatureSpec(width, columns, lengths, labels, left=self.left, keyed=self.keyed)

    def name_of(self, position: int) -> str:
        """The name of a column of the rows. `names` would spell out all of a sparse matrix."""
        if self.kinds:
            return self.fields.names[position]
        if self.words and position in self.words:
            return str(self.words[position])
        return self.names[position] if self._is_listed else f"x{position}"

    def key_of(self, position: int) -> Hashable:
        """One of `keys`, in the same way."""
        if self._is_listed:
            return self.keys[position]
        return (self.words or {}).get(position, position)

    @property
    def is_endless(self) -> bool:
        """Whether any position may occur, so that the features cannot be listed."""
        return self.open and self.width == limits.MAX_SPARSE_WIDTH

    @property
    def _is_listed(self) -> bool:
        return bool(self.columns or self.positions) and not self.sparse

    def up_to(self, width: int) -> FeatureSpec:
        """An endless spec with the width that its whole input has shown."""
        if not self.is_endless or self.words is not None:
            return self
        return dataclasses.replace(self, width=width, lengths=(width,))

    def without(self, no_data: Sequence[float] | None) -> FeatureSpec:
        """A copy that reads these numbers as missing cells. None changes nothing."""
        if no_data is None:
            return self
        return dataclasses.replace(self, no_data=tuple(map(float, no_data)))

    def dated_by(self, time: str | None) -> FeatureSpec:
        """A copy that lists the column of times as left out, so that it is no unknown key."""
        if time is None or time in dict(self.left) or time in self.columns:
            return self
        return dataclasses.replace(self, left=(*self.left, (time, DATES)))

    def cleaned(self, rows: Matrix) -> Matrix:
        """The rows with NaN for the values of `no_data`. They are copied only if they have any."""
        if not self.no_data:
            return rows
        if isinstance(rows, Records):
            return dataclasses.replace(rows, numbers=self.cleaned(rows.numbers))
        cells = rows.data if is_sparse(rows) else rows
        with np.errstate(over="ignore"):  # A file in float32 has rounded the value.
            codes = np.append(self.no_data, np.array(self.no_data, np.float32))
        if not (missing := np.isin(cells, codes)).any():
            return rows
        cells = np.where(missing, np.nan, cells)
        if is_sparse(rows):
            return type(rows)((cells, rows.indices, rows.indptr), rows.shape)
        return cells

    def describe(self) -> str:
        """Say which columns were taken and how, and which were left and why."""
        text = "Features" if self.is_endless else counted(self.width, "feature")
        if self.kinds:
            for kind, title in _READ_AS.items():
                of_kind = self._only([kind == given for given in self.kinds])
                most = _DESCRIBED if kind == NUMBER else len(of_kind.columns)
                text += f". {title}: {of_kind._listing(most)}" if of_kind.columns else ""
        else:
            text += f": {self._listing(_DESCRIBED)}"
        text += f". {self.remark}" if self.remark else "."
        hidden = set([pair for pair in self.left if pair[1] in _ASKED][_DESCRIBED:])
        if left := [pair for pair in self.left if pair not in hidden]:
            shown = ", ".join(f"{listing([name])} ({why})" for name, why in left[:_NAMED])
            more = len(self.left) - len(left[:_NAMED])
            text += f" Left out: {shown}{f' and {more:,} more' if more else ''}."
        return text

    def _listing(self, most: int) -> str:
        if self.words is not None:
            return "any word"
        if self.columns:
            pairs, kind = zip(self.columns, self.lengths, strict=True), "sparse " * self.sparse
            return listing([f"{name} (a {kind}vector)" if n else name for name, n in pairs], most)
        if self.positions:
            return "positions " + listing([str(i) for i in self.positions], most)
        return "all columns"

    @property
    def taken(self) -> str:
        """The description without what was left."""
        return dataclasses.replace(self, left=()).describe()

    def warn_of_doubtful(self) -> None:
        """Tell a Python caller, who sees no summary, of columns that were left out unasked."""
        if self.doubtful:
            left = [pair for pair in self.left if pair[0] in set(self.doubtful)]
            reasons = {why for _, why in left}
            remedy = f"Set `features` to use them{' as numbers' * ('bytes' in reasons)}, or"
            if reasons == {AMOUNTS}:  # `features` would make categories of them.
                remedy = "Remove the signs to use them, or set"
            described = dataclasses.replace(self, left=tuple(left)).describe()
            warn(f"Using {described} {remedy} `exclude` to confirm this.")
        elif self.unsure:
            warn(self.remark)

    def check_free(self, hints: str) -> None:
        if folded(hints) in map(folded, self.columns):
            raise SettingError(
                f"The column {hints!r} is one of the features already, so it cannot hold hints. "
                "Start again with that column in `exclude`."
            )

    def take(self, rows: Matrix) -> Matrix:
        """The features of a bare matrix, which is returned as it is if it has only those."""
        if self.kinds:
            return rows if isinstance(rows, Records) else self._records(rows)
        if self.open and rows.shape[1] != self.width and (is_sparse(rows) or self.is_endless):
            rows = sparse_rows(rows)
            rows = rows[:, : self.width] if rows.shape[1] > self.width else rows
            return type(rows)((rows.data, rows.indices, rows.indptr), (rows.shape[0], self.width))
        positions = self.positions_in(rows.shape[1])
        if positions is None:
            raise self._misfit(rows.shape[1])
        if not positions:
            return rows
        return rows[:, list(positions)] if is_sparse(rows) else rows.take(positions, axis=1)

    def _records(self, rows: Matrix) -> Records:
        places = {name: i for i, name in enumerate(self.laid_out(rows.shape[1]).names)}
        rows, records = rows.toarray() if is_sparse(rows) else rows, self.blank(rows.shape[0])
        records.numbers[:] = rows[:, [places[name] for name in self.fields.numbers]]
        for j, name in enumerate(self.fields.strings):
            if name in places:
                codes, inverse = np.unique(rows[:, places[name]], return_inverse=True)
                cells = np.array([cell_of(code, CATEGORY) for code in codes], object)
                records.strings[:, j] = cells[inverse]
        return records

    def _misfit(self, width: int) -> InputError:
        return InputError(
            f"The input has {width:,} features in each row, but expected {self.taken} Give the "
            "same features as before."
        )

    def to_json(self) -> dict[str, Any]:
        """The spec as plain JSON values. What format version 1 lacks is left out if it is unset."""
        later: dict[str, Any] = {name: True for name in _FLAGS if getattr(self, name)}
        if self.words is not None:
            later["words"] = [[i, encode_key(word)] for i, word in self.words.items()]
        if self.no_data:
            later["no_data"] = list(self.no_data)
        if self.kinds:
            later |= {"kinds": list(self.kinds), "coded": list(self.coded)}
        if self.caption:
            later["caption"] = self.caption
        return {
            "width": self.width,
            "columns": list(self.columns),
            "lengths": list(self.lengths),
            "labels": [encode_key(label) for label in self.labels],
            "positions": list(self.positions),
            "input_width": self.input_width,
            "left": [list(pair) for pair in self.left],
            "remark": self.remark,
        } | later

    @classmethod
    def from_json(cls, stored: Any) -> FeatureSpec:
        """The inverse of `to_json`. Anything inconsistent is an `InputError`."""
        try:
            words = None
            if "words" in stored:
                words = {int(i): decode_key(word) for i, word in stored["words"]}
            spec = cls(
                _each([stored["width"]], int)[0],
                _each(stored["columns"], str),
                _each(stored["lengths"], int),
                tuple(decode_key(label) for label in _each(stored["labels"], None)),
                _each(stored["positions"], int),
                _each([stored["input_width"]], int)[0],
                tuple(_each(pair, str) for pair in _each(stored["left"], list)),
                _each([stored["remark"]], str)[0],
                **{name: _each([stored.get(name, False)], bool)[0] for name in _FLAGS},
                words=words,
                no_data=_each(stored.get("no_data", []), float),
                kinds=_each(stored.get("kinds", []), str),
                coded=_each(stored.get("coded", []), str),
                caption=_each([stored.get("caption", "")], str)[0],
            )
            if not spec._is_consistent():
                raise ValueError("its parts disagree")
        except (KeyError, IndexError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"The stored list of features is damaged ({error}).") from None
        return spec

    def _is_consistent(self) -> bool:
        if not 0 < self.width <= limits.MAX_SPARSE_WIDTH or any(len(p) != 2 for p in self.left):
            return False
        if self.kinds and not (
            len(self.kinds) == len(self.columns)
            and {NUMBER} != set(self.kinds) <= _READ_AS.keys()
            and len(self.fields.names) == self.width
        ):
            return False
        if self.columns:
            return (
                len(set(self.columns)) == len(self.columns) == len(self.lengths)
                and len(set(self.labels)) == len(self.labels) in (0, len(self.columns))
                and all(0 <= length <= limits.MAX_WIDTH or self.sparse for length in self.lengths)
                and sum(length or 1 for length in self.lengths) == self.width
                and not (self.positions or (self.input_width and not self.kinds))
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
