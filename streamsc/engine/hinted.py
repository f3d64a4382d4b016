"""The rows that came with a name, in bounded memory."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamsc import checks, limits
from streamsc.arrays import Ints, Matrix, Names, stack, usable_rows
from streamsc.engine.rows import Rows
from streamsc.engine.slots import rows_from_tree, rows_to_tree
from streamsc.engine.uniform import random_keys
from streamsc.errors import InputError
from streamsc.fitting.hints import Hints, check_count
from streamsc.words import is_name

# Hints that are kept, in equal shares for the names.
MOST_HINTS = 10_000


class Hinted:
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
        check_count(count, most)

    def add(self, rows: Matrix, numbers: Ints, names: Names, *, fills: bool = True) -> int:
        """Keep the valid rows that have a name, and say how many those are."""
        which = np.flatnonzero(np.not_equal(names, None))  # type: ignore[call-overload]
        which = which[usable_rows(rows[which], fills=fills)]
        if len(which):
            labels = [self.names.setdefault(name, len(self.names)) for name in names[which]]
            values = stack([rows[which]])
            self._parts.append(Rows(values, numbers[which], np.array(labels), np.ones(len(which))))
            self._held += len(which)
        if self._held > MOST_HINTS:
            self._shrink()
        return len(which)

    def merge(self, other: "Hinted") -> None:
        if rows := other.rows:
            self.add(rows.values, rows.numbers, other._names_of(rows))

    def rename(self, names: Mapping[str, str | None], dropped: Ints) -> None:
        """Follow an edit. The hints at the places `dropped`, and those renamed to None, go."""
        if rows := self.rows:
            given = np.array([names.get(name, name) for name in self._names_of(rows)], object)
            given[dropped] = None
            self.names, self._parts = {}, []
            self.add(rows.values, rows.numbers, given)

    def within(self, numbers: Ints) -> Hints | None:
        """The hints among the rows with these positions, which ascend."""
        if not (rows := self.rows) or not len(rows := rows[np.isin(rows.numbers, numbers)]):
            return None
        places = np.searchsorted(numbers, rows.numbers)
        return Hints(places, rows.numbers, self._names_of(rows).tolist())

    def copy(self) -> "Hinted":
        other = Hinted(self._seed)
        other.names, other._parts = dict(self.names), [rows] if (rows := self.rows) else []
        return other

    def to_tree(self) -> dict[str, Any] | None:
        if not (rows := self.rows):
            return None
        named = {"names": list(self.names), "labels": rows.labels, "numbers": rows.numbers}
        return named | {"rows": rows_to_tree(rows.values)}

    def restore(self, tree: dict[str, Any], width: int) -> None:
        names, rows = tree["names"], rows_from_tree(tree["rows"], width)
        checks.require(isinstance(names, list) and all(map(is_name, names)), "names")
        labels = checks.array(tree, "labels", "i8", rows.shape[:1], 0, len(names) - 1)
        self.names = {name: label for label, name in enumerate(names)}
        numbers = checks.array(tree, "numbers", "i8", labels.shape)
        self.add(rows, numbers, np.array(names, object)[labels])

    def _names_of(self, rows: Rows) -> Names:
        return np.array(list(self.names), object)[rows.labels]

    def _shrink(self) -> None:
        rows = Rows.union(*self._parts)
        keys = -rows.numbers if self._seed is None else random_keys(self._seed, rows.numbers)
        order = np.lexsort((keys, rows.labels))
        ranks = np.arange(len(rows)) - np.searchsorted(rows.labels[order], rows.labels[order])
        self._parts = [rows[np.sort(order[ranks < MOST_HINTS // len(self.names)])]]
        self._held = 0
