"""Watching each column of a stream for the moment when it dies or sticks."""

import math
from typing import Any, Self

import numpy as np

from streamsc import checks
from streamsc.arrays import Floats, Ints, Matrix, is_sparse, numbers_of
from streamsc.jit import kernel

# Rows of a block that are counted.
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


class ColumnHealth:
    def __init__(self, width: int) -> None:
        self._table = np.zeros((6, width))
        #: Whether the user knows that many rows are lost to missing cells.
        self.told_of_losses = False

    @classmethod
    def of(cls, like: Matrix) -> Self:
        """For the dense numbers of such rows."""
        return cls(0 if is_sparse(like) else numbers_of(like).shape[1])

    @property
    def dead(self) -> Ints:
        return np.flatnonzero(self._table[_STATE] == _DEAD)

    @property
    def stuck(self) -> Ints:
        return np.flatnonzero(self._table[_STATE] == _STUCK)

    def update(self, rows: Floats) -> tuple[Ints, Ints]:
        """Take in a block, and give the columns that have just been found dead, and stuck."""
        table = self._table
        if not _tally(np.ascontiguousarray(rows), table):
            table[_STATE] = _WELL
            return _NONE, _NONE
        still, present = table[_STILL] > 0, np.isfinite(rows[-1])
        lively = table[_CHANGED] > LIVELY * table[_LOOKED]
        ailing = (table[_STILL] >= ROWS) & (table[_LOOKED] >= ROWS)
        dead = ailing & ~present & (table[_PRESENT] > PRESENT * table[_LOOKED])
        # If all stand still, it is the rows that repeat.
        stuck = ailing & present & lively & bool((lively & ~still).any())
        new = table[_STATE] == _WELL
        table[_STATE] = np.select([dead, stuck, still], [_DEAD, _STUCK, table[_STATE]], _WELL)
        return np.flatnonzero(new & dead), np.flatnonzero(new & stuck)

    def to_tree(self) -> dict[str, Any]:
        return {"table": self._table, "told_of_losses": self.told_of_losses}

    def restore(self, tree: dict[str, Any]) -> None:
        self._table = checks.array(tree, "table", "f8", self._table.shape).copy()
        self.told_of_losses = bool(tree["told_of_losses"])


@kernel
def _tally(rows: Floats, table: Floats) -> bool:
    """Add a block to the counts. Returns whether some column kept one value, or none, all along."""
    n, step, any_still = len(rows), max(len(rows) // GLANCES, 1), False
    glances = (n + step - 1) // step
    for c in range(rows.shape[1]):
        end = rows[n - 1, c]
        last, moves = end if math.isfinite(end) else 0.0, False
        for i in range(n):
            moves = rows[i, c] != end if math.isfinite(end) else math.isfinite(rows[i, c])
            if moves:
                break
        table[_STILL, c] = 0 if moves else table[_STILL, c] * (last == table[_LAST, c]) + n
        table[_LAST, c], any_still = last, any_still or not moves
        if moves:
            present, changes, before = 0, 0, rows[(glances - 1) * step, c]
            for i in range(glances):
                value = rows[i * step, c]
                present, changes = present + math.isfinite(value), changes + (value != before)
                before = value
            table[_LOOKED, c] += n
            table[_PRESENT, c] += n / glances * present
            table[_CHANGED, c] += n / glances * changes
    return any_still
