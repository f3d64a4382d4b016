"""Rows that hold strings. They are sampled and stored as they came, and each Model encodes them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

#: The ways to read a column. TOKENS is a JSON object from tokens to their weights.
NUMBER, CATEGORY, TEXT, TOKENS = "number", "category", "text", "tokens"
#: The cell of a column that the input lacks altogether. An empty cell is None.
ABSENT = "\0"


@dataclasses.dataclass(frozen=True)
class Fields:
    """The names of the numbers, and the names and kinds of the strings."""

    numbers: tuple[str, ...]
    strings: tuple[str, ...]
    kinds: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.numbers + self.strings

    def of_kind(self, *kinds: str) -> list[int]:
        """The places of some strings, in the order of their names."""
        places = (place for place, kind in enumerate(self.kinds) if kind in kinds)
        return sorted(places, key=self.strings.__getitem__)


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """A float64 matrix and a matrix of strings side by side. It is cut by rows as a matrix is."""

    fields: Fields
    numbers: Any
    strings: Any

    @classmethod
    def blank(cls, fields: Fields, n: int, value: float = 0.0) -> Self:
        numbers = np.full((n, len(fields.numbers)), value)
        return cls(fields, numbers, np.full((n, len(fields.strings)), None))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        numbers = np.concatenate([part.numbers for part in parts])
        return cls(parts[0].fields, numbers, np.concatenate([part.strings for part in parts]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.numbers.shape[1] + self.strings.shape[1]

    def __len__(self) -> int:
        return len(self.strings)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(self.fields, self.numbers[which], self.strings[which])

    def __setitem__(self, which: Any, rows: Self) -> None:
        self.numbers[which], self.strings[which] = rows.numbers, rows.strings

    @property
    def known(self) -> Any:
        """Which cells are there. A missing category is a value like any other."""
        is_category = np.array(self.fields.kinds) == CATEGORY
        return np.hstack([np.isfinite(self.numbers), self.strings.astype(bool) | is_category])

    def texts(self) -> list[str]:
        """All the text of each row."""
        cells = self.strings[:, self.fields.of_kind(TEXT, TOKENS)]
        if cells.shape[1] == 1:
            return [cell or "" for cell in cells[:, 0].tolist()]
        return [" ".join(filter(None, row)) for row in cells.tolist()]
