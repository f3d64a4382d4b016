"""Watching each column of a stream for the moment when it dies or sticks."""

from typing import Any

import numpy as np

from streamsc import checks
from streamsc.arrays import Bools, Floats, Ints

# Rows of a block that are looked at, unless a column seems to be still.
GLANCES = 16
# A column can die if this share of its cells were there, and stick if this share were new values.
# Pixels and counts repeat themselves whenever one class comes in a run.
PRESENT, LIVELY = 0.5, 0.9
# The rows for which it must have been so, and then dead or stuck.
ROWS = 200
# The rows of the table of counts.
_LOOKED, _PRESENT, _CHANGED, _LAST, _STILL, _STATE = range(6)
_WELL, _DEAD, _STUCK = range(3)
_NONE = np.zeros(0, np.int64)


class Sensors:
    def __init__(self, width: int) -> None:
        self._table = np.zeros((6, width))

    @property
    def dead(self) -> Ints:
        return np.flatnonzero(self._table[_STATE] == _DEAD)

    @property
    def stuck(self) -> Ints:
        return np.flatnonzero(self._table[_STATE] == _STUCK)

    def update(self, rows: Floats) -> tuple[Ints, Ints]:
        """Take in a block, and give the columns that have just been found dead, and stuck."""
        table, n = self._table, len(rows)
        some = rows[:: max(n // GLANCES, 1)]
        still = self._is_still(some, rows[-1])
        present, weight = np.isfinite(rows[-1]), n / len(some)
        last, all_move = np.where(present, rows[-1], 0), not still.any()
        if not all_move:
            still[still] = self._is_still(rows[:, still], rows[-1, still])
        table[_STILL] = still * (table[_STILL] * (last == table[_LAST]) + n)
        table[_LAST] = last
        table[_LOOKED] += n * ~still
        table[_PRESENT] += weight * ~still * np.isfinite(some).sum(axis=0)
        changes = (some[1:] != some[:-1]).sum(axis=0) + (some[0] != some[-1])
        table[_CHANGED] += weight * ~still * changes
        if all_move:
            table[_STATE] = _WELL
            return _NONE, _NONE
        lively = table[_CHANGED] > LIVELY * table[_LOOKED]
        ailing = (table[_STILL] >= ROWS) & (table[_LOOKED] >= ROWS)
        dead = ailing & ~present & (table[_PRESENT] > PRESENT * table[_LOOKED])
        # If all stand still, it is the rows that repeat.
        stuck = ailing & present & lively & bool((lively & ~still).any())
        new = table[_STATE] == _WELL
        table[_STATE] = np.select([dead, stuck, still], [_DEAD, _STUCK, table[_STATE]], _WELL)
        return np.flatnonzero(new & dead), np.flatnonzero(new & stuck)

    def to_tree(self) -> dict[str, Any]:
        return {"table": self._table}

    def restore(self, tree: dict[str, Any]) -> None:
        self._table = checks.array(tree, "table", "f8", self._table.shape).copy()

    @staticmethod
    def _is_still(rows: Floats, last: Floats) -> Bools:
        return np.asarray((rows == last).all(axis=0) | ~np.isfinite(rows).any(axis=0))
