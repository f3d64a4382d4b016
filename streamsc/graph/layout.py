"""Laying a graph out by attraction along its edges and repulsion between random rows.

This contracts long thin clusters, which a spectral embedding leaves stretched, and opens the gaps
between touching ones.
"""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.jit import kernel

# Passes over the strongest edges. With 100, tears in the starting positions often remain.
EPOCHS = 200
# Random rows that repel for each edge that attracts, and the strength of each.
NEGATIVES, REPULSION = 2, 0.75
# The radius of the starting positions. Forces act over a distance of about 1, so parts of a cluster
# that the start has torn apart can still find each other.
RADIUS = 0.3


def lay_out(graph: Matrix, start: Floats, dimension: int, rng: np.random.Generator) -> Floats:
    """Positions in up to three dimensions for a sparse graph's rows, from any embedding of it."""
    start = start - start.mean(axis=0)
    side = max(dimension, start.shape[1])
    rotation = np.linalg.qr(rng.standard_normal((side, dimension)))[0]
    positions = start @ rotation[: start.shape[1]]
    positions *= RADIUS / (np.sqrt((positions**2).sum(axis=1).mean()) or 1)
    positions += rng.normal(0, 0.01, positions.shape)
    space = np.pad(positions.astype(np.float32), ((0, 0), (0, 3 - dimension)))
    edges = graph.tocoo()
    if edges.nnz:
        order = rng.permutation(edges.nnz)
        rates = np.minimum(edges.data / np.quantile(edges.data, 0.95), 1).astype(np.float32)
        heads, tails = edges.row.astype(np.uint32), edges.col.astype(np.uint32)
        _relax(space, heads[order], tails[order], rates[order], int(rng.integers(1, 2**62)))
    return np.asarray(space[:, :dimension])


@kernel
def _relax(space: Floats, heads: Ints, tails: Ints, rates: Floats, seed: int) -> None:
    state, one, softening = np.uint64(seed), np.float32(1), np.float32(0.1)
    due, awake = np.zeros(len(rates), np.float32), np.zeros(len(rates) + 1, np.uint32)
    for epoch in range(EPOCHS):
        step, count = np.float32(2 * (1 - epoch / EPOCHS)), 0
        for edge in range(len(rates)):  # Without a branch, which could not be predicted.
            level = due[edge] + rates[edge]
            due[edge], awake[count] = level - np.float32(level >= one), edge
            count += level >= one
        for turn in range(count):
            i, j = heads[awake[turn]], tails[awake[turn]]
            x, y, z = space[i, 0], space[i, 1], space[i, 2]
            dx, dy, dz = space[j, 0] - x, space[j, 1] - y, space[j, 2] - z
            pull = min(step / (one + dx * dx + dy * dy + dz * dz), np.float32(0.5))
            move_x, move_y, move_z = pull * dx, pull * dy, pull * dz
            space[j, 0] -= move_x
            space[j, 1] -= move_y
            space[j, 2] -= move_z
            x, y, z = x + move_x, y + move_y, z + move_z
            move_x = move_y = move_z = np.float32(0)
            for _ in range(NEGATIVES):
                # A linear congruential generator: NumPy's would cost more than the force itself.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                other = ((state >> np.uint64(32)) * np.uint64(len(space))) >> np.uint64(32)
                dx, dy, dz = x - space[other, 0], y - space[other, 1], z - space[other, 2]
                squared = dx * dx + dy * dy + dz * dz
                push = np.float32(REPULSION) * step / ((softening + squared) * (one + squared))
                move_x, move_y, move_z = move_x + push * dx, move_y + push * dy, move_z + push * dz
            space[i, 0], space[i, 1], space[i, 2] = x + move_x, y + move_y, z + move_z
