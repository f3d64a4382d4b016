"""The rows that came with a name, in bounded memory."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamsc import limits
from streamsc.arrays import Ints, Matrix, Names, stack, usable_rows
from streamsc.errors import InputError, SettingError, warn
from streamsc.summary.rows import Rows
from streamsc.summary.sample import precedence, random_bits

# Hints that are kept, in equal shares for the names.
MOST_HINTS = 10_000


class Hints(NamedTuple):
    """The positions of some rows in the input, which ascend, and their names."""

    positions: Ints
    names: list[str]


NO_HINTS = Hints(np.zeros(0, np.int64), [])


class HintedRows:
    """Beyond its share, a name keeps its latest rows or, given a seed, random ones."""

    def __init__(self, seed: int | None = None) -> None:
        self._seed = seed
        #: Each name's label in `rows`.
        self.names: dict[str, int] = {}
        self._parts: list[Rows] = []
        self._held = 0

    @property
    def rows(self) -> Rows | None:
        """In the input's order."""
        if self._held:
            self._shrink()
        return self._parts[0] if self._parts else None

    def check(self, names: Iterable[str | None], most: int | None) -> None:
        """Refuse these names if there would be more than so many clusters."""
        count = len({*self.names, *names} - {None})
        if count > limits.MAX_CLUSTERS:
            raise InputError(
                f"The hints have over {limits.MAX_CLUSTERS:,} different names. Give the names of "
                "clusters, not ids or measurements."
            )
        if most and count > most:
            raise SettingError(
                f"the hints have {count:,} different names, which is more than the {most:,} "
                "clusters that are allowed; raise the count, or leave it out"
            )

    def admitted(self, names: Names, most: int) -> Names:
        """In place of `check`: the names, with None for the new ones beyond so many in all."""
        new = [name for name in dict.fromkeys(names.tolist()) if name and name not in self.names]
        if not (surplus := new[max(most - len(self.names), 0) :]):
            return names
        warn(f"There is room for {most:,} names, so hints such as {surplus[0]!r} are ignored.")
        ignored = set(surplus)
        return np.array([None if name in ignored else name for name in names.tolist()], object)

    def add(self, rows: Matrix, positions: Ints, names: Names, *, fills: bool = True) -> int:
        """Keep the valid rows that have a name, and say how many those are."""
        which = np.flatnonzero(np.not_equal(names, None))  # type: ignore[call-overload]
        which = which[usable_rows(rows[which], fills=fills)]
        if len(which):
            labels = [self.names.setdefault(name, len(self.names)) for name in names[which]]
            values = stack([rows[which]])
            self._parts.append(
                Rows(values, positions[which], np.array(labels), np.ones(len(which)))
            )
            self._held += len(which)
        if self._held > MOST_HINTS:
            self._shrink()
        return len(which)

    def merge(self, other: "HintedRows") -> None:
        if rows := other.rows:
            self.add(rows.values, rows.positions, other._names_of(rows))

    def rename(self, names: Mapping[str, str | None], dropped: Ints) -> None:
        """Follow an edit. The hints at the places `dropped`, and those renamed to None, go."""
        if rows := self.rows:
            given = np.array([names.get(name, name) for name in self._names_of(rows)], object)
            given[dropped] = None
            self.names, self._parts = {}, []
            self.add(rows.values, rows.positions, given)

    @property
    def hints(self) -> Hints:
        return (
            Hints(rows.positions, self._names_of(rows).tolist())
            if (rows := self.rows)
            else NO_HINTS
        )

    def copy(self) -> "HintedRows":
        other = HintedRows(self._seed)
        other.names, other._parts = dict(self.names), [rows] if (rows := self.rows) else []
        return other

    def _names_of(self, rows: Rows) -> Names:
        return np.array(list(self.names), object)[rows.labels]

    def _shrink(self) -> None:
        rows = Rows.union(*self._parts)
        keys = -rows.positions if self._seed is None else random_bits(self._seed, rows.positions)
        self._parts = [rows[np.sort(precedence(rows.labels, keys)[:MOST_HINTS])]]
        self._held = 0
