"""Watching each column of a stream for the moment when it dies or sticks."""

from typing import Any, Self

import numpy as np

from streamsc import checks
from streamsc.arrays import Floats, Ints, Matrix, is_sparse, numbers_of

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
        if not _tally(rows, table):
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


def _tally(rows: Floats, table: Floats) -> bool:
    """Add a block to the counts. Returns whether some column kept one value, or none, all along."""
    n, glances = len(rows), _marked(rows[:: max(len(rows) // GLANCES, 1)])
    changes = (glances != glances[np.arange(-1, len(glances) - 1)]).sum(axis=0)
    moves, last = changes > 0, np.where(np.isfinite(rows[-1]), rows[-1], 0)
    if not moves.all():
        moves[~moves] = (_marked(rows[:, ~moves]) != glances[0, ~moves]).any(axis=0)
    table[_STILL] = ~moves * (table[_STILL] * (last == table[_LAST]) + n)
    table[_LAST], looked = last, n * moves
    table[_LOOKED] += looked
    table[_PRESENT] += looked / len(glances) * (glances < np.inf).sum(axis=0)
    table[_CHANGED] += n / len(glances) * changes
    return not moves.all()


def _marked(cells: Floats) -> Floats:
    """The cells, with infinity for all that are missing."""
    return np.where(np.isfinite(cells), cells, np.inf)
