"""From a probability for each merge of a hierarchy to its best cuts.

At a threshold t, undoing a merge is worth (t − the probability that its sides belong together) ×
the smaller side's share of the rows, less a small price. The best cut undoes the merges of greatest
total worth. As in cost-complexity pruning, the best cuts at all thresholds are nested, so one tree
holds them all.
"""

import dataclasses
import functools

import numpy as np
from scipy.special import expit, logit

from streamsc.arrays import Bools, Floats, Ints
from streamsc.graph.dendrogram import Dendrogram
from streamsc.jit import kernel
from streamsc.model.tree import Tree, counts_along
from streamsc.simd import larger

# The threshold of the best cut. At one half, more pairs of classes are joined than classes split.
THRESHOLD = 0.55
# A split must put this many rows right, or every doubtful pair of strays would be a cluster.
PRICE = 0.8
# All thresholds, evenly spaced in log odds, and the place of that one. Under the least, 0.1, the
# judge is simply sure, and such merges keep the order of the linkage.
BEST = 19
THRESHOLDS = expit(logit(THRESHOLD) + np.arange(-BEST, 48) / 8)
# The count is a close call if a threshold this many places away, 0.43 or 0.67, moves this share of
# the rows to other clusters.
NEARBY, MOVED = 4, 0.1
# A coarser cut is a level if its splits each explain this many times as much as any further one.
ELBOW = 2.5
# Levels in all, and the factor by which their counts differ at least.
LEVELS, DISTINCT = 6, 1.1


@dataclasses.dataclass(frozen=True, eq=False)
class Verdicts:
    """A hierarchy with the judge's probability for each merge. A cut is a mask of undone merges."""

    dendrogram: Dendrogram
    together: Floats
    #: The weight of one row.
    unit: float = 0.0

    @functools.cached_property
    def stakes(self) -> Floats:
        """The share of the rows that a wrong decision on each merge would misplace."""
        masses = self.dendrogram.masses
        return np.asarray(self.dendrogram.sides(masses / masses.sum()).min(axis=1))

    @functools.cached_property
    def _worth(self) -> Floats:
        price = PRICE * self.unit / self.dendrogram.masses.sum()
        return np.asarray((THRESHOLDS - self.together[:, None]) * self.stakes[:, None] - price)

    @functools.cached_property
    def _heights(self) -> Ints:
        """For each merge, the place of the lowest threshold at which the best cut undoes it."""
        # The last place stands for a single piece, and for the parent of the last merge.
        worth, tree = np.vstack([self._worth, np.zeros(len(THRESHOLDS))]), self.dendrogram
        _add_best_below(tree.children, worth)
        heights = [*(worth[:-1] <= 0).sum(axis=1).tolist(), 0]
        for step, parent in reversed(list(enumerate(tree.parents.tolist()))):
            if heights[parent] > heights[step]:
                heights[step] = heights[parent]
        return np.array(heights[:-1], int)

    def best(self) -> Bools:
        return np.asarray(self._heights <= BEST)

    def with_count(self, count: int, least: float) -> Bools:
        """The coarsest of the best cuts that has so many clusters of this weight, or the most."""
        order = np.argsort(-self._heights, kind="stable")
        counts = counts_along(self.dendrogram.merges[order], self.dendrogram.masses, least)
        return np.isin(np.arange(len(order)), order[_last(counts == min(count, counts.max())) :])

    def tree(
        self, least: float, first: Bools | None = None, gains: Floats | None = None
    ) -> tuple[Tree, list[int]]:
        """All best cuts as a Model keeps them, and the counts that come close to the best one.

        The cut `first` is made one of them. A group that weighs less than `least` is no cluster.
        `gains` are the shares of the rows' variance that lie between the sides of each merge.
        """
        hierarchy = self.dendrogram
        order = np.lexsort((-self._heights, *([] if first is None else [first])))
        merges = hierarchy.merges[order]
        counts = counts_along(merges, hierarchy.masses, least).clip(1)
        # The worth at each threshold of undoing the last 0, 1, 2 ... merges, and the rows at stake.
        worth = np.vstack([np.zeros(len(THRESHOLDS)), self._worth[order[::-1]]]).cumsum(axis=0)
        moved = np.append(0, self.stakes[order[::-1]].cumsum())
        counts, cuts = counts[::-1], worth.argmax(axis=0)
        best = cuts[BEST]
        close = [
            c for c in cuts[[BEST - NEARBY, BEST + NEARBY]] if abs(moved[c] - moved[best]) > MOVED
        ]
        # A cut that stays the best over a wide range of thresholds is a level.
        lasting = np.bincount(cuts[(counts[cuts] > 1) & (2 * cuts < len(order))], minlength=1)
        levels, elbows = [best], [] if gains is None else _elbows(gains[order[::-1]][:best])
        for cut in (
            *close,
            *elbows,
            *np.argsort(-lasting, kind="stable")[: np.count_nonzero(lasting > 1)],
        ):
            ratios = counts[levels] / counts[cut]
            if len(levels) < LEVELS and (np.maximum(ratios, 1 / ratios) > DISTINCT).all():
                levels.append(cut)
        levels[1:] = sorted(levels[1:], key=lambda cut: -worth[cut, BEST])
        nodes, values = np.arange(len(hierarchy.pieces)), worth[levels, BEST]
        tree = Tree(
            hierarchy.pieces, nodes, hierarchy.masses, merges, counts[levels], values, least
        )
        return tree, sorted(int(counts[cut]) for cut in set(close) & set(levels[1:]))


@kernel("i8[:,:] -> f8[:,:]")
def _add_best_below(children: Ints, worth: Floats) -> None:
    """Turn each merge's worth into that of the best cut of its group."""
    for step in range(len(children)):
        a, b = children[step, 0], children[step, 1]
        for t in range(worth.shape[1]):
            worth[step, t] = larger(worth[step, t] + worth[a, t] + worth[b, t], 0)


def _elbows(gains: Floats) -> list[int]:
    """The numbers of merges, from the first, that each gain far more than any of the others.

    They part families of clusters. The judge is as sure of those as of their members.
    """
    drops = np.minimum.accumulate(gains)[:-1] / np.maximum.accumulate(gains[::-1] + 1e-12)[::-1][1:]
    return list((np.flatnonzero(drops > ELBOW) + 1).tolist())


def _last(mask: Bools) -> int:
    return int(np.flatnonzero(mask)[-1])
