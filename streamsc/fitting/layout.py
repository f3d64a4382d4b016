"""Laying a graph out by attraction along its edges and repulsion between random rows.

This contracts long thin clusters, which a spectral embedding leaves stretched, and opens the gaps
between touching ones.
"""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.jit import kernel

# Passes over the strongest edges. Longer runs change little.
EPOCHS = 100
# Random rows that repel for each edge that attracts, and the strength of each.
NEGATIVES, REPULSION = 3, 0.5
# The radius of the starting positions, where forces act over a distance of about 1.
RADIUS = 5.0


def lay_out(graph: Matrix, start: Floats, dimension: int, rng: np.random.Generator) -> Floats:
    """Positions for the rows of a sparse graph, beginning from an embedding of any dimension."""
    start = start - start.mean(axis=0)
    side = max(dimension, start.shape[1])
    rotation = np.linalg.qr(rng.standard_normal((side, dimension)))[0]
    positions = start @ rotation[: start.shape[1]]
    positions *= RADIUS / (np.sqrt((positions**2).sum(axis=1).mean()) or 1)
    positions = (positions + rng.normal(0, 0.01, positions.shape)).astype(np.float32)
    edges = graph.tocoo()
    if edges.nnz:
        order = rng.permutation(edges.nnz)
        rates = np.minimum(edges.data / np.quantile(edges.data, 0.95), 1).astype(np.float32)
        heads, tails = edges.row.astype(np.uint32), edges.col.astype(np.uint32)
        _relax(positions, heads[order], tails[order], rates[order], int(rng.integers(1, 2**62)))
    return positions


@kernel
def _relax(positions: Floats, heads: Ints, tails: Ints, rates: Floats, seed: int) -> None:
    p, dimension = positions.shape
    state, one = np.uint64(seed), np.float32(1)
    due = np.zeros(len(rates), np.float32)
    for epoch in range(EPOCHS):
        step = np.float32(2 * (1 - epoch / EPOCHS))
        for edge in range(len(rates)):
            due[edge] += rates[edge]
            if due[edge] < one:
                continue
            due[edge] -= one
            i, j = heads[edge], tails[edge]
            squared = np.float32(0)
            for c in range(dimension):
                squared += (positions[i, c] - positions[j, c]) ** 2
            pull = min(step / (one + squared), np.float32(0.5))
            for c in range(dimension):
                move = pull * (positions[i, c] - positions[j, c])
                positions[i, c] -= move
                positions[j, c] += move
            for _ in range(NEGATIVES):
                # A linear congruential generator: NumPy's would cost more than the force itself.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                other = ((state >> np.uint64(32)) * np.uint64(p)) >> np.uint64(32)
                squared = np.float32(0)
                for c in range(dimension):
                    squared += (positions[i, c] - positions[other, c]) ** 2
                push = (
                    np.float32(REPULSION) * step / ((np.float32(0.1) + squared) * (one + squared))
                )
                for c in range(dimension):
                    positions[i, c] += push * (positions[i, c] - positions[other, c])
