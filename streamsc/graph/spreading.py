"""Spreading a few names along a graph, as in "Learning with Local and Global Consistency"."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from streamsc.arrays import Floats, Ints, Matrix

# The share of a name's weight that moves on at each step.
REACH = 0.97
# Steps of conjugate gradients. No name gets further from its rows than this many edges.
STEPS = 16
# Less than this share of an even spread is the solver's error.
FAINT = 1e-3


class Spreader:
    def __init__(self, graph: Matrix) -> None:
        degrees = np.asarray(graph.sum(axis=1)).ravel()
        self._scale = np.where(degrees > 0, degrees / (degrees.mean() or 1), 1) ** -0.5
        sides = sparse.diags_array(np.where(degrees > 0, degrees, 1) ** -0.5)
        self._walk = sparse.csr_array(REACH * sides @ graph @ sides, dtype=np.float32)

    def spread(self, nodes: Ints, kinds: Ints, weights: Floats, count: int) -> Floats:
        """How much of each of `count` kinds reaches each row, if these nodes give out so much."""
        found = np.zeros((len(self._scale), count), np.float32)
        np.add.at(found, (nodes, kinds), (1 - REACH) * weights * self._scale[nodes])
        rest = self._walk @ found
        heading, before = rest.copy(), np.einsum("ij,ij->j", rest, rest)
        for _ in range(STEPS):
            image = heading - self._walk @ heading
            step = before / (np.einsum("ij,ij->j", heading, image) + 1e-35)
            found += step * heading
            rest -= step * image
            after = np.einsum("ij,ij->j", rest, rest)
            heading, before = rest + after / (before + 1e-35) * heading, after
        return np.where(found > FAINT / len(found), found, 0)

    def nearest(self, nodes: Ints) -> Ints:
        """For each row the one of these nodes that is fewest edges away, or a negative number."""
        paths = dijkstra(
            self._walk, indices=nodes, return_predecessors=True, unweighted=True, min_only=True
        )
        return np.asarray(paths[2])
