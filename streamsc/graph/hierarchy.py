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

import dataclasses
import functools

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, membership
from streamsc.graph.layout import lay_out
from streamsc.graph.linkage import Pieces, cells_of
from streamsc.graph.shape import effective_dimension
from streamsc.graph.spectrum import RESOLUTION, smallest_eigenpairs
from streamsc.graph.splits import ENTROPY, SPREAD, Splits
from streamsc.model.projection import unit_rows
from streamsc.model.tree import Tree, counts_along
from streamsc.threads import map_threads

# The price of a cluster is PRICE over the effective dimension to this power.
PRICE, PRICE_POWER = 0.05, 1.5
# Runs of `lay_out`, all of whose layouts stand side by side, and the dimension of each.
LAYOUT_RUNS, LAYOUT_DIMENSION = 2, 3
# Eigenvectors that the layouts start from.
START_VECTORS = 26
# The fewest pieces, and the pieces for each cluster where that is more.
FEWEST_PIECES, PIECES_PER_CLUSTER = 400, 3
# The tree is grown again if the count that it finds wants this many times as many pieces.
TOO_COARSE = 1.5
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
        splits = Splits(pieces, pieces.link(own), self.points, least, self.width, self.price)
        between = own[splits.merges[:, 0]] != own[splits.merges[:, 1]]
        best = splits.best(
            between & clear, (self._thin(groups)[own] & clear) | (self.points.shape[1] <= DRAWN)
        )
        # Both the level and the best cut should be among the tree's cuts; the level goes first.
        asked = splits.best_of(count, best) if count and level is None else between
        order = np.lexsort((best, asked))
        counts = counts_along(splits.merges[order], pieces.masses, least)
        levels, values = splits.levels(order, counts, best)
        if not count and PIECES_PER_CLUSTER * levels[0] > TOO_COARSE * wanted and len(own) < p:
            return self.grow(least, 2 * int(levels[0]), level, clear=clear)
        merges = splits.merges[order]
        return Tree(pieces.of, np.arange(p), pieces.masses, merges, levels, values, least)

    def may_jump(self, count: int) -> bool:
        """Whether the spectrum may jump at this count or above, going by that of the pieces.

        The eigenvalues themselves cost the rows times the square of the count.
        """
        if count < 2:
            return True
        cells = self._cells(_pieces_for(count))
        member = membership(cells)
        links = (member @ self.graph @ member.T).toarray()
        values = smallest_eigenpairs(links, len(links), 0)[0][int(SLACK * count) - 1 :] + RESOLUTION
        return bool((values[1:] > JUMP * values[:-1]).any())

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
