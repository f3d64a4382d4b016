"""Choosing which merges of a hierarchy to undo, by the value that `hierarchy` defines."""

import collections

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.graph.linkage import Pieces
from streamsc.graph.shape import has_valley, is_one_cloud
from streamsc.model.tree import groups_after

# The weights of the layout's variance and of the sizes' entropy in the value of a partition.
SPREAD, ENTROPY = 0.7, 0.03
# A group that keeps less than this share of its edges is no cluster, and its rows count as lost.
HELD = 0.45
# The other levels are the best cuts when a split gains this many times as much.
ZOOMS = (0.1, 0.25, 0.5, 2, 4)


class Splits:
    """What each merge of a hierarchy would gain and cost if it were undone."""

    def __init__(
        self, pieces: Pieces, merges: Ints, points: Floats, least: float, width: float, price: float
    ) -> None:
        """`points`, `width` and `price` are those of the `Terrain`."""
        self.merges, self._points, self._pieces = merges, points, pieces
        n, total = len(pieces.masses), pieces.masses.sum()
        mass, places, links = pieces.masses / total, pieces.places.copy(), pieces.links.copy()
        edges, held = pieces.edges.copy(), pieces.edges.diagonal().copy()
        spread, entropy, severed, lost = np.zeros((4, n - 1))
        #: The merge that made either side of each merge, or −1 for a piece.
        self._children = np.zeros((n - 1, 2), int)
        made = np.full(n, -1)
        for step, (a, b) in enumerate(merges.tolist()):
            x, y, offset = mass[a], mass[b], places[a] - places[b]
            spread[step] = x * y / (x + y) * (offset @ offset)
            entropy[step] = -x * np.log(x / (x + y)) - y * np.log(y / (x + y))
            severed[step] = 2 * links[a, b]
            inside, ends = held[[a, b]], edges[[a, b]].sum(axis=1)
            held[b] = inside.sum() + 2 * edges[a, b]
            groups = zip((x, y, x + y), (*inside, held[b]), (*ends, ends.sum()), strict=True)
            small = [m * (m * total < least or own < HELD * whole) for m, own, whole in groups]
            lost[step] = small[0] + small[1] - small[2]
            places[b] += offset * (x / (x + y))
            mass[b] += x
            for table in (links, edges):
                table[b] += table[a]
                table[:, b] += table[:, a]
                table[:, a] = 0
            self._children[step], made[b] = (made[a], made[b]), step
        self._gains = SPREAD * spread / (spread.sum() or 1) + ENTROPY * width * entropy
        self._costs = severed + lost + price

    def best(self, forced: Bools, thin: Bools) -> Bools:
        """The merges that the best cut undoes. It undoes all `forced`. `thin` marks pieces."""
        gains = self._gains.copy()
        checked = forced.copy()
        while True:
            undone = self._undone(np.where(forced, 1e9, gains - self._costs))
            last = undone & ~np.append(undone, False)[self._children].any(axis=1) & ~checked
            checked |= last
            steps = np.flatnonzero(last).tolist()
            if not (whole := [step for step in steps if self._is_whole(step, thin)]):
                return undone
            gains[whole] = 0

    def best_of(self, count: int, best: Bools) -> Bools:
        """The merges that the best cut into `count` undoes, if that is coarser than `best`."""
        undone, children = np.zeros(len(best), bool), self._children.tolist()
        if not 1 < count <= best.sum():
            return undone
        # For each merge, the greatest worth of undoing 0, 1, 2 ... merges from it down, and how
        # many of those are on its first side.
        worth: dict[int, Floats] = collections.defaultdict(lambda: np.zeros(1))
        first = {}
        for step in np.flatnonzero(best).tolist():
            a, b = (worth[child] for child in children[step])
            sums = np.full((len(a), len(a) + len(b) - 1), -np.inf)
            for i, own in enumerate(a):
                sums[i, i : i + len(b)] = own + b
            totals = sums.max(axis=0) + self._gains[step] - self._costs[step]
            worth[step] = np.append(0, totals)[:count]
            first[step] = sums.argmax(axis=0)
        waiting = [(len(best) - 1, count - 1)]
        while waiting:
            step, splits = waiting.pop()
            if splits:
                undone[step], left = True, int(first[step][splits - 1])
                waiting += zip(children[step], (left, splits - 1 - left), strict=True)
        return undone

    def levels(self, order: Ints, counts: Ints, best: Bools) -> tuple[Ints, Floats]:
        """The good counts, best first, and their values. `counts` follow the merges in `order`."""
        gains, costs = (
            np.append(np.cumsum(v[order][::-1])[::-1], 0) for v in (self._gains, self._costs)
        )
        values = 1 + gains - costs
        others = {int(np.argmax(zoom * gains - costs)) for zoom in ZOOMS}
        steps = [int(np.count_nonzero(~best)), *sorted(others, key=lambda step: -values[step])]
        steps = [step for step in steps if counts[step] > (step != steps[0])] or [len(order)]
        first = np.sort(np.unique(counts[steps], return_index=True)[1])
        return np.maximum(counts[steps][first], 1), values[steps][first]

    def _undone(self, worth: Floats) -> Bools:
        """The set of merges, closed towards the root, of the greatest worth."""
        below, children = [0.0] * (len(worth) + 1), self._children.tolist()
        for step, own in enumerate(worth.tolist()):
            below[step] = max(own + below[children[step][0]] + below[children[step][1]], 0)
        undone = np.zeros(len(worth), bool)
        waiting = [len(worth) - 1]
        while waiting:
            if below[step := waiting.pop()] > 0:
                undone[step] = True
                waiting += children[step]
        return undone

    def _is_whole(self, step: int, thin: Bools) -> bool:
        groups = groups_after(self.merges, step)[self._pieces.of]
        sides = [self._points[groups == piece] for piece in self.merges[step]]
        return is_one_cloud(*sides) or (thin[self.merges[step, 0]] and not has_valley(*sides))
