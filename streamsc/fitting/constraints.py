"""What a fit must heed beside its rows, the previous model and the settings."""

import dataclasses
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Ints
from streamsc.summary.hinted import NO_HINTS, Hints
from streamsc.summary.rows import NO_GROUPS, Groups, Rows


@dataclasses.dataclass(frozen=True, eq=False)
class Constraints:
    #: The number of parts if that is fixed, their greatest number, and the least weight of one.
    count: int | None
    most: int = limits.MAX_CLUSTERS
    least: int | None = None
    hints: Hints = NO_HINTS
    #: The weight of a plain row, or None if the graph is to take no account of weights.
    unit: float | None = 1
    #: The order in which the columns are seen.
    order: Ints | None = None
    #: Whether the rows are a stream's, so that their order is that of time.
    timed: bool = False
    #: The record of an earlier fit, whose kind of graph is kept.
    searched: dict[str, Any] | None = None
    #: Whether the same number of clusters only have to take in more rows of the same kind.
    routine: bool = False
    #: Whether the clusters that hints have named may still be split and drawn anew.
    provisional: bool = False
    #: Rows that are proposed as new clusters, and rows of retired ones under their ids.
    newcomers: Groups = NO_GROUPS
    retired: Rows | None = None

    def wanted(self, rows: Rows) -> Ints:
        """The places of the rows that are no scatter: those with a part, a hint or a proposal."""
        positions = np.append(self.hints.positions, self.newcomers.positions)
        return np.flatnonzero(np.isin(rows.positions, positions) | (rows.labels >= 0))
