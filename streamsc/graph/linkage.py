"""Cutting a graph into small pieces, and joining those into a hierarchy."""

import dataclasses
import math
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, sums_by
from streamsc.jit import helper, kernel
from streamsc.k_means import small_groups
from streamsc.simd import larger, smaller

# The share of a group's links below which fewer make little difference.
FEW_LINKS = 0.01
# The kernel compares fifth powers of the costs, which need no root. These factors keep merges
# within a group, between groups, and between those that are to stay apart in that order.
_EARLY, _LATE, _LAST, _HIGHEST = 1e-140, 1e45, 1e230, 1e300
# Rounds of k-means. Pieces only have to be small, not optimal.
ROUNDS = 8
# With up to this many rows for each cell, grouping them would save next to nothing.
FEW_ROWS = 1.25


def cells_of(
    components: Ints, layout: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> Ints:
    """Labels for about `count` groups of rows that lie together, each in one component of a graph.

    A heavy row is on its own.
    """
    each = np.arange(len(layout))
    if len(each) <= FEW_ROWS * count:
        return each
    heavy = weights >= 2 * weights.sum() / count
    found = np.where(heavy, count + each, small_groups(layout, count, rng, ROUNDS))
    return np.unique(found * (components.max() + 1) + components, return_inverse=True)[1]


def mean_directions(rows: Floats, groups: Ints, weights: Floats) -> Floats:
    """The mean of each small group of unit rows. A row and its opposite lie in one subspace."""
    first = np.unique(groups, return_index=True)[1]
    signs = np.where(np.einsum("ij,ij->i", rows, rows[first[groups]]) < 0, -1, 1)
    shares = weights / np.bincount(groups, weights)[groups]
    return np.asarray(sums_by(groups, rows, shares * signs), float)


@dataclasses.dataclass(frozen=True, eq=False)
class MicroClusters:
    """A graph's rows in small groups, with all that joining the groups needs."""

    #: The piece of each row, and each piece's weight.
    of: Ints
    masses: Floats
    #: The share of the graph's weight between any two pieces.
    links: Floats
    #: Each piece's mean place in the layout, and its mean direction among the rows.
    places: Floats
    directions: Floats

    @classmethod
    def gather(
        cls,
        graph: Matrix,
        layout: Floats,
        rows: Floats,
        weights: Floats,
        cells: Ints,
        apart: Ints,
    ) -> Self:
        """The cells as pieces, cut so that none holds two values of `apart`."""
        of = np.unique(cells * (apart.max() + 1) + apart, return_inverse=True)[1]
        masses = np.bincount(of, weights).astype(float)
        edges, n = graph.tocoo(), len(masses)
        links = np.bincount(of[edges.row] * n + of[edges.col], edges.data, n * n).reshape(n, n)
        places = sums_by(of, layout.astype(float), weights / masses[of])
        directions = mean_directions(rows, of, weights)
        return cls(of, masses, links / (links.sum() or 1), places, directions)

    def link(self, groups: Ints, components: Ints | int = 0, apart: Bools | bool = False) -> Ints:
        """The merges (a into b), in order. Pieces of different groups join late, and last if both
        are to stay `apart`. `components` are those of the graph.

        The cost of a merge is Ward's in the layout, times the distance between the rows, over the
        links between them to the power of 3/5. The layout alone would cut large clusters in two.
        """
        places, likeness = self.places @ self.places.T, (self.directions @ self.directions.T) ** 2
        shares = self.masses / self.masses.sum()
        # The layout places unconnected parts at random, so they all count as equally far apart.
        far = 2 * (shares @ places.diagonal() - shares @ places @ shares) + 1e-12
        kinds = np.column_stack(np.broadcast_arrays(groups, components, apart)).astype(np.int64)
        n, volumes = len(shares), self.links.sum(axis=1) + 1e-300
        pairs, merges = np.stack([self.links, places, likeness], 2), np.zeros((n - 1, 2), np.int64)
        costs, bounds = np.full((n, n), np.inf), np.full(n, np.inf)
        _link(far, pairs, shares, volumes, kinds, costs, bounds, merges)
        return merges


@kernel("f8 -> f8[:,:,:] f8[:] f8[:] i8[:,:] f8[:,:] f8[:] i8[:,:]")
def _link(
    far: float,
    pairs: Floats,
    mass: Floats,
    volume: Floats,
    kinds: Ints,
    costs: Floats,
    bounds: Floats,
    merges: Ints,
) -> None:
    """Müllner's generic algorithm, in which each group keeps a lower bound on its cheapest merge.

    `pairs` holds the links between two groups and the products of their places and their
    directions. The first n turns merge nothing, and only work out the costs of one piece each.
    """
    n = len(mass)
    for step in range(-n, n - 1):
        a = b = step + n
        share, reach = 0.0, b
        if step >= 0:
            while True:
                a = _least(bounds, n)
                b = _least(costs[a], n)
                if costs[a, b] <= bounds[a]:
                    break
                bounds[a] = costs[a, b]
            merges[step, 0], merges[step, 1], share, reach = a, b, mass[a] / (mass[a] + mass[b]), n
            mass[a], mass[b], volume[b] = 0, mass[a] + mass[b], volume[a] + volume[b]
            kinds[b, 2] |= kinds[a, 2]
            bounds[a] = bounds[b] = costs[b, a] = np.inf
        rest = 1 - share
        for t in range(1, 3):
            across = share * pairs[a, a, t] + 2 * rest * pairs[a, b, t]
            pairs[b, b, t] = share * across + rest * rest * pairs[b, b, t]
        for c in range(reach):
            if c == b or not mass[c]:
                continue
            links = pairs[b, c, 0] + pairs[a, c, 0] * (a != b)
            places = share * pairs[a, c, 1] + rest * pairs[b, c, 1]
            likeness = share * pairs[a, c, 2] + rest * pairs[b, c, 2]
            pairs[b, c, 0] = pairs[c, b, 0] = links
            pairs[b, c, 1] = pairs[c, b, 1] = places
            pairs[b, c, 2] = pairs[c, b, 2] = likeness
            apart = larger(pairs[b, b, 1] + pairs[c, c, 1] - 2 * places, 1e-12)
            apart = apart if kinds[b, 1] == kinds[c, 1] else far
            unlike = math.sqrt(larger(pairs[b, b, 2] + pairs[c, c, 2] - 2 * likeness, 1e-15))
            linked = links / smaller(volume[b], volume[c]) + FEW_LINKS
            tier = _LAST if kinds[b, 2] & kinds[c, 2] else _LATE
            cost = (mass[b] * mass[c] / (mass[b] + mass[c]) * apart * unlike) ** 5 / linked**3
            cost *= _EARLY if kinds[b, 0] == kinds[c, 0] else tier
            costs[c, a] = np.inf
            costs[b, c] = costs[c, b] = cost = cost if cost < _HIGHEST else _HIGHEST
            bounds[b], bounds[c] = smaller(bounds[b], cost), smaller(bounds[c], cost)


@helper
def _least(values: Floats, n: int) -> int:
    best, least = 0, np.inf
    for i in range(n):
        if values[i] < least:
            best, least = i, values[i]
    return best
