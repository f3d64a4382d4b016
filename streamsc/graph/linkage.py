"""Cutting a graph into small pieces, and joining those into a hierarchy."""

import dataclasses
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Bools, Floats, Ints, Matrix, membership
from streamsc.jit import kernel
from streamsc.pools import k_means

# The power of the links between two groups in the cost of joining them, and the share of a group's
# links below which fewer make little difference.
LINKS, FEW_LINKS = 0.6, 0.01
# Rounds of k-means. Pieces only have to be small, not optimal.
ROUNDS = 8
# With up to this many rows for each cell, grouping them would save next to nothing.
FEW_ROWS = 1.25


def cells_of(
    graph: Matrix, layout: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> Ints:
    """Labels for about `count` groups of rows that lie together. A heavy row is on its own."""
    own, parts = np.arange(len(layout)), connected_components(graph, directed=False)[1]
    if len(own) <= FEW_ROWS * count:
        return own
    heavy = weights >= 2 * weights.sum() / count
    found = np.where(heavy, count + own, k_means(layout, count, rng, 1, rounds=ROUNDS))
    return np.asarray(np.unique(found * (parts.max() + 1) + parts, return_inverse=True)[1])


def mean_directions(rows: Floats, groups: Ints, weights: Floats) -> Floats:
    """The mean of each small group of unit rows. A row and its opposite lie in one subspace."""
    first = rows[np.unique(groups, return_index=True)[1]]
    signs = np.where(np.einsum("ij,ij->i", rows, first[groups]) < 0, -1, 1)
    shares = weights / np.bincount(groups, weights)[groups]
    return np.asarray((membership(groups) * (shares * signs)) @ rows)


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
        member = membership(of)
        links = (member @ graph @ member.T).toarray()
        places, directions = (
            (member * (weights / masses[of])) @ layout,
            mean_directions(rows, of, weights),
        )
        return cls(of, masses, links / (links.sum() or 1), places, directions)

    def link(self, groups: Ints, apart: Bools | bool = False) -> Ints:
        """The merges (a into b), in order. Pieces of different groups join late, and last if both
        are to stay `apart`.

        The cost of a merge is Ward's in the layout, times the distance between the rows, over a
        power of the links between them. The layout alone would cut large clusters in two.
        """
        places, likeness = self.places @ self.places.T, (self.directions @ self.directions.T) ** 2
        shares = self.masses / self.masses.sum()
        # The layout places unconnected parts at random, so they all count as equally far apart.
        far = 2 * (shares @ places.diagonal() - shares @ places @ shares) + 1e-12
        components = connected_components(self.links > 0, directed=False)[1]
        kinds = np.column_stack([groups, components, apart & (groups >= 0)])
        return _link(self.links.copy(), shares, places, likeness, kinds.astype(np.int64), far)


@kernel
def _link(
    links: Floats, mass: Floats, places: Floats, likeness: Floats, kinds: Ints, far: float
) -> Ints:
    n = len(mass)
    volume, costs = np.full(n, 1e-300), np.full((n, n), np.inf)
    nearest, alive = np.zeros(n, np.int64), np.ones(n, np.bool_)
    merges = np.zeros((n - 1, 2), np.int64)
    for a in range(n):
        for b in range(n):
            volume[a] += links[a, b]
    for a in range(n):
        for b in range(a):
            costs[a, b] = costs[b, a] = _cost(
                links, volume, mass, places, likeness, kinds, far, a, b
            )
    for a in range(n):
        nearest[a] = _least(costs[a])
    for step in range(n - 1):
        a = -1
        for c in range(n):
            if alive[c] and (a < 0 or costs[c, nearest[c]] < costs[a, nearest[a]]):
                a = c
        b = nearest[a]
        merges[step, 0], merges[step, 1], alive[a] = a, b, False
        share = mass[a] / (mass[a] + mass[b])
        mass[b] += mass[a]
        volume[b] += volume[a]
        kinds[b, 2] |= kinds[a, 2]
        _blend(links, a, b, 1.0, 1.0)
        _blend(places, a, b, share, 1 - share)
        _blend(likeness, a, b, share, 1 - share)
        for c in range(n):
            costs[c, a] = np.inf
            if alive[c] and c != b:
                cost = _cost(links, volume, mass, places, likeness, kinds, far, b, c)
                costs[b, c] = costs[c, b] = cost
                if nearest[c] == a or nearest[c] == b:
                    nearest[c] = _least(costs[c])
                elif cost < costs[c, nearest[c]]:
                    nearest[c] = b
        nearest[b] = _least(costs[b])
    return merges


@kernel
def _cost(
    links: Floats,
    volume: Floats,
    mass: Floats,
    places: Floats,
    likeness: Floats,
    kinds: Ints,
    far: float,
    a: int,
    b: int,
) -> float:
    apart = max(places[a, a] + places[b, b] - 2 * places[a, b], 1e-12)
    apart = apart if kinds[a, 1] == kinds[b, 1] else far
    unlike = max(likeness[a, a] + likeness[b, b] - 2 * likeness[a, b], 1e-15)
    linked = links[a, b] / min(volume[a], volume[b]) + FEW_LINKS
    cost = mass[a] * mass[b] / (mass[a] + mass[b]) * apart * unlike**0.5 / linked**LINKS
    return float(
        cost if kinds[a, 0] == kinds[b, 0] else cost * 1e100 ** (1 + kinds[a, 2] * kinds[b, 2])
    )


@kernel
def _blend(products: Floats, a: int, b: int, of_a: float, of_b: float) -> None:
    """Make row and column b those of a weighted sum of a and b."""
    for c in range(len(products)):
        products[b, c] = of_a * products[a, c] + of_b * products[b, c]
    products[b, b] = of_a * products[b, a] + of_b * products[b, b]
    for c in range(len(products)):
        products[c, b] = products[b, c]


@kernel
def _least(values: Floats) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] < values[best]:
            best = i
    return best
