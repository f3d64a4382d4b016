"""The tree of a graph, and the value of any cut of it.

The value of a partition needs no labels:

    the share of the graph's weight that stays inside clusters
    + SPREAD × the share of the layout's variance that lies between clusters
    + ENTROPY × the entropy of the clusters' sizes
    − a price for each cluster

The first term alone would leave one cluster. The second pays for the first few splits, and the
third for the many that follow among hundreds of topics. Rows of low dimension can be cut
almost anywhere for nothing, so there a cluster has a higher price.
"""

import collections
import dataclasses
import functools

import numpy as np
from scipy import sparse

from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.graph.layout import lay_out
from streamsc.graph.linkage import Pieces, cells_of
from streamsc.graph.shape import effective_dimension, has_valley, is_one_cloud
from streamsc.graph.spectrum import RESOLUTION, smallest_eigenpairs
from streamsc.model.projection import unit_rows
from streamsc.model.tree import Tree, counts_along, groups_after
from streamsc.threads import map_threads

SPREAD, ENTROPY = 0.7, 0.03
# The price of a cluster is PRICE over the effective dimension to this power.
PRICE, PRICE_POWER = 0.05, 1.5
# A group that keeps less than this share of its edges is no cluster, and its rows count as lost.
HELD = 0.45
# Runs of the layout, whose results stand side by side, and their dimension.
LAYOUT_RUNS, LAYOUT_DIMENSION = 2, 3
# Eigenvectors that the layouts start from.
START_VECTORS = 26
# The fewest pieces, and the pieces for each cluster where that is more.
FEWEST_PIECES, PIECES_PER_CLUSTER = 400, 3
# The other levels are the best cuts when a split gains this many times as much.
ZOOMS = (0.1, 0.25, 0.5, 2, 4)
# A part that stands clear of the rest, and is a curve or a sheet of up to this dimension, is split
# only at a valley. Gaussians would fit its bends better and better.
THIN = 3.5
# In up to this many dimensions valleys are plain to see, and every split needs one.
DRAWN = 3
# Pieces blur a jump in the spectrum to no less than this, and may lose this share of its count.
JUMP, SLACK = 2.0, 0.8


@dataclasses.dataclass(frozen=True, eq=False)
class Terrain:
    """A sparse graph with its rows, on which trees can be grown and partitions valued."""

    graph: Matrix
    #: The graph before it was weighted by triangles, which even pure noise has a few of.
    plain: Matrix
    #: Unit rows whose angles the graph follows, and the rows in a space where clusters are flat.
    directions: Floats
    points: Floats
    #: The rows of the input that each row stands for.
    weights: Floats
    seed: int
    #: How many times the usual neighbours the graph has, which makes small clusters dearer to cut.
    width: float = 1.0

    @functools.cached_property
    def layout(self) -> Floats:
        start = unit_rows(smallest_eigenpairs(self.graph, START_VECTORS, 0.05)[1])
        generators = np.random.default_rng([self.seed, 1]).spawn(LAYOUT_RUNS)
        runs = map_threads(
            lambda own: lay_out(self.graph, start, LAYOUT_DIMENSION, own), generators
        )
        return np.hstack(runs).reshape(len(start), -1)

    @functools.cached_property
    def price(self) -> float:
        return float(PRICE / effective_dimension(self.directions) ** PRICE_POWER)

    @functools.cached_property
    def _edges(self) -> Matrix:
        return self.graph.tocoo()

    def inside(self, labels: Ints) -> float:
        """The share of the graph's weight that stays inside clusters."""
        edges = self._edges
        return float(
            edges.data @ (labels[edges.row] == labels[edges.col]) / (edges.data.sum() or 1)
        )

    def value(self, labels: Ints) -> float:
        """The value of any partition with labels from 0 up, but for the price of its clusters."""
        shares = self.weights / self.weights.sum()
        offsets = self.layout - shares @ self.layout
        sizes = np.bincount(labels, shares)
        used = sizes > 0
        sums = np.array([np.bincount(labels, shares * column)[used] for column in offsets.T])
        spread = (sums**2 / sizes[used]).sum() / (shares @ (offsets**2).sum(axis=1) or 1)
        entropy = -sizes[used] @ np.log(sizes[used])
        return float(self.inside(labels) + SPREAD * spread + ENTROPY * self.width * entropy)

    def grow(
        self, least: float, count: int = 0, level: Ints | None = None, *, clear: bool = False
    ) -> Tree:
        """A tree with enough pieces for `count` clusters, none of less mass than `least`.

        The labels `level` become one of its cuts. `clear` says that they stand so clear of each
        other that the best cut must keep them apart.
        """
        p = len(self.weights)
        groups = np.zeros(p, int) if level is None else level
        wanted = _pieces_for(max(count, groups.max() + 1))
        pieces = Pieces.gather(
            self.graph,
            self.plain,
            self.layout,
            self.directions,
            self.weights,
            self._cells(wanted),
            groups,
        )
        own = np.zeros(len(pieces.masses), int)
        own[pieces.of] = groups
        splits = _Splits(self, pieces, pieces.link(own), least)
        between = own[splits.merges[:, 0]] != own[splits.merges[:, 1]]
        best = splits.best(
            between & clear, (self._thin(groups)[own] & clear) | (self.points.shape[1] <= DRAWN)
        )
        # Both the level and the best cut should be among the tree's cuts; the level goes first.
        asked = splits.best_of(count, best) if count and level is None else between
        order = np.lexsort((best, asked))
        counts = counts_along(splits.merges[order], pieces.masses, least)
        levels, values = splits.levels(order, counts, best)
        if not count and PIECES_PER_CLUSTER * levels[0] > 1.5 * wanted and len(own) < p:
            return self.grow(least, 2 * int(levels[0]), level, clear=clear)
        merges = splits.merges[order]
        return Tree(pieces.of, np.arange(p), pieces.masses, merges, levels, values, least)

    def may_jump(self, count: int) -> bool:
        """Whether the spectrum may jump at this count or above, going by that of the pieces.

        The eigenvalues themselves cost the rows times the square of the count.
        """
        cells = self._cells(_pieces_for(count))
        member = sparse.csr_array((np.ones(len(cells)), (cells, np.arange(len(cells)))))
        links = (member @ self.graph @ member.T).toarray()
        values = smallest_eigenpairs(links, len(links), 0)[0][int(SLACK * count) - 1 :] + RESOLUTION
        return bool(count < 2 or (values[1:] > JUMP * values[:-1]).any())

    def _cells(self, count: int) -> Ints:
        if count not in self._known_cells:
            rng = np.random.default_rng([self.seed, 2])
            self._known_cells[count] = cells_of(self.graph, self.layout, self.weights, count, rng)
        return self._known_cells[count]

    @functools.cached_property
    def _known_cells(self) -> dict[int, Ints]:
        return {}

    def _thin(self, groups: Ints) -> Bools:
        own = (self.points[groups == j] for j in range(groups.max() + 1))
        return np.array([len(rows) > 1 and effective_dimension(rows) < THIN for rows in own])


def _pieces_for(count: int) -> int:
    return max(FEWEST_PIECES, PIECES_PER_CLUSTER * int(count))


class _Splits:
    """What each merge of a hierarchy would gain and cost if it were undone."""

    def __init__(self, terrain: Terrain, pieces: Pieces, merges: Ints, least: float) -> None:
        self.merges, self._terrain, self._pieces = merges, terrain, pieces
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
        self._gains = SPREAD * spread / (spread.sum() or 1) + ENTROPY * terrain.width * entropy
        self._costs = severed + lost + terrain.price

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
        worth, first = collections.defaultdict(lambda: np.zeros(1)), {}
        for step in np.flatnonzero(best).tolist():
            a, b = (worth[child] for child in children[step])
            sums = np.full((len(a), len(a) + len(b) - 1), -np.inf)
            for i, own in enumerate(a):
                sums[i, i : i + len(b)] = own + b
            worth[step] = np.append(0, sums.max(axis=0) + self._gains[step] - self._costs[step])[
                :count
            ]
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
        sides = [self._terrain.points[groups == piece] for piece in self.merges[step]]
        return is_one_cloud(*sides) or (thin[self.merges[step, 0]] and not has_valley(*sides))
