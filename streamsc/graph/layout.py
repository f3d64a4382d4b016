"""Laying a graph out by attraction along its edges and repulsion between random rows.

This is stochastic descent with negative sampling, as in UMAP. It contracts long thin clusters,
which a spectral embedding leaves stretched, and opens the gaps between touching ones.
"""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.jit import kernel
from streamsc.simd import LANES, aligned, fma, load, quarter_sums, smaller, splat, store

# Layouts that are made at once, each of which errs in its own way. A row's places in all of them
# fill one vector, with a quarter for each axis.
AT_ONCE = LANES // 4
# Passes over the strongest edges.
EPOCHS = 200
# A pass has at most this many edges for each row, however many neighbours the graph keeps.
MOST_TURNS = 8
# The passes after which the edges' turns repeat.
CYCLE = 20
# Turns that are taken together. A small graph takes fewer, since they would share rows.
TOGETHER = 32
# The strength of each of the two random rows that repel for each edge that attracts.
REPULSION = 0.75
# The radius of the starting positions. Forces act over a distance of about 1, so parts of a cluster
# that the start has torn apart can still find each other.
RADIUS = 0.3
# Noise on the starting positions, since rows in one place would not repel each other.
JITTER = 0.01
# Edges above this quantile of the weights get the most turns, so that a few heavy ones do not
# starve the others.
STRONG = 0.95


def node_embedding(
    graph: Matrix, start: Floats, dimension: int, rng: np.random.Generator, epochs: int = EPOCHS
) -> Floats:
    """Positions for a sparse graph's rows, from any embedding of it: (rows, dimension, AT_ONCE).

    A vector has room for four dimensions at most.
    """
    start = start - start.mean(axis=0)
    space = aligned(len(start))
    for i in range(AT_ONCE):
        side = max(dimension, start.shape[1])
        rotation = np.linalg.qr(rng.standard_normal((side, dimension)))[0]
        places = start @ rotation[: start.shape[1]]
        places *= RADIUS / (np.sqrt((places**2).sum(axis=1).mean()) or 1)
        space[:, i : AT_ONCE * dimension : AT_ONCE] = places + rng.normal(0, JITTER, places.shape)
    edges = graph.tocoo()
    if edges.nnz:
        rates = np.minimum(edges.data / np.sort(edges.data)[int(STRONG * edges.nnz)], 1)
        rates *= min(MOST_TURNS * len(start) / rates.sum(), 1)
        pairs = np.column_stack([edges.row, edges.col]).astype(np.uint32)
        turns = _turns(pairs, rates, rng)
        moves = aligned(2 * min(TOGETHER, len(space) // TOGETHER + 1))
        _relax(turns, int(rng.integers(1, 2**62)), epochs, space, moves)
    return space.reshape(len(space), -1, AT_ONCE)[:, :dimension]


def _turns(pairs: Ints, rates: Floats, rng: np.random.Generator) -> Ints:
    """The edges of CYCLE passes, in each of which an edge takes part at its rate."""
    order = rng.permutation(len(rates))
    packed = pairs.view(np.uint64).take(order)
    steps = (rates * np.iinfo(np.uint16).max).astype(np.uint16).take(order)
    phases, passes = rng.integers(1 << 16, size=len(steps), dtype=np.uint16), []
    for _ in range(CYCLE):
        phases += steps  # An edge's turn comes when its phase overflows.
        passes.append(packed.take((phases < steps).nonzero()[0]))
    return np.concatenate(passes).view(np.uint32).reshape(-1, 2)


@kernel("u4[:,:] u8 i8 -> f4[:,:] f4[:,:]")
def _relax(turns: Ints, seed: int, epochs: int, space: Floats, moves: Floats) -> None:
    """A few turns' forces are worked out before any row moves, so that none waits for another."""
    state, p, half = np.uint64(seed), np.uint64(len(space)), np.uint64(32)
    one, softening, most, together = splat(1), splat(0.1), splat(0.5), len(moves) // 2
    for epoch in range(epochs):
        step, part = splat(2 * (1 - epoch / epochs)), epoch % CYCLE
        strength, stop = step * splat(REPULSION), (part + 1) * len(turns) // CYCLE
        for start in range(part * len(turns) // CYCLE, stop, together):
            count = smaller(together, stop - start)
            for t in range(count):
                turn = np.uint64(start + t)
                head = load(space, turns[turn, 0])
                offset = load(space, turns[turn, 1]) - head
                pull = step / (one + quarter_sums(offset * offset))
                move = smaller(pull, most) * offset
                store(moves, 2 * t, head + move)
                store(moves, 2 * t + 1, move)
            for t in range(count):
                head = load(moves, 2 * t)
                # A linear congruential generator: NumPy's would cost more than the force itself.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                first = head - load(space, (state >> half) * p >> half)
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                second = head - load(space, (state >> half) * p >> half)
                a, b = quarter_sums(first * first), quarter_sums(second * second)
                a, b = (softening + a) * (one + a), (softening + b) * (one + b)
                store(moves, 2 * t, strength / (a * b) * fma(first, b, second * a))
            for t in range(count):
                i, j = turns[np.uint64(start + t), 0], turns[np.uint64(start + t), 1]
                move = load(moves, 2 * t + 1)
                store(space, j, load(space, j) - move)
                store(space, i, load(space, i) + move + load(moves, 2 * t))
