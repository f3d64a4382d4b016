"""The smallest eigenvalues of a graph's normalised Laplacian, and their vectors.

Lanczos solvers miss repeated eigenvalues, and a graph that falls neatly into clusters has exactly
those. A block of vectors, filtered by Chebyshev polynomials, finds them all.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.jit import kernel
from streamsc.simd import LANES, aligned, fma, load, pointer, splat, store
from streamsc.threads import map_threads

# Up to this many rows, or a few times the vectors wanted, a full decomposition is quicker.
EXACT_ROWS = 200
# Each round may amplify one vector over another by e to this power, well within float32.
AMPLIFICATION = 7.0
# Bounds on the work for a graph whose eigenvalues are nearly all equal.
MAX_DEGREE, MAX_ROUNDS = 150, 12
# Eigenvalues below this are zero in float32 arithmetic.
RESOLUTION = 1e-7
# Rows in one thread's turn, and the vectors above which dense products repay the threads.
BLOCK_ROWS, WIDE = 1024, 64


def smallest_eigenpairs(graph: Matrix, count: int, tolerance: float) -> tuple[Floats, Floats]:
    """Ascending eigenvalues of I − D^-½ A D^-½, to a relative tolerance, and vectors as columns."""
    p = graph.shape[0]
    count = min(count, p)
    degree = np.asarray(graph.sum(axis=1)).ravel()
    scale = np.where(degree > 0, degree, np.inf) ** -0.5
    if is_sparse(graph):
        walk = sparse.csr_array(graph, copy=True)
        walk.data *= np.repeat(scale, np.diff(walk.indptr)) * scale[walk.indices]
    else:
        walk = graph * scale * scale[:, None]
    if p <= max(EXACT_ROWS, 3 * count):
        values, vectors = np.linalg.eigh(walk.toarray() if is_sparse(walk) else walk)
        return np.maximum(1 - values[::-1][:count], 0), vectors[:, ::-1][:, :count]

    # Spare vectors speed up the last wanted ones.
    width = -(-(count + max(5, count // 4)) // LANES) * LANES
    vectors = np.random.default_rng(0).random((p, width), np.float32) - np.float32(0.5)
    single, edge, previous = walk.astype(np.float32), 0.85, np.inf
    for _ in range(MAX_ROUNDS):
        values, vectors = _rayleigh_ritz(walk, _filtered(single, vectors, edge))
        edge = float(np.clip(1 - values[-1], -0.5, 1 - 1e-4))
        if abs(previous - values[count - 1]) < tolerance * values[count - 1] + RESOLUTION:
            break
        previous = values[count - 1]
    return np.maximum(values[:count], 0), vectors[:, :count].astype(np.float64)


def _filtered(walk: Matrix, vectors: Floats, edge: float) -> Floats:
    """Damp the part of the vectors whose eigenvalues lie in [−1, edge]."""
    centre, radius = (edge - 1) / 2, (edge + 1) / 2
    degree = int(np.clip(AMPLIFICATION / np.arccosh((1 - centre) / radius), 2, MAX_DEGREE))
    if is_sparse(walk):
        edges = walk.indptr.astype(np.uint64), walk.indices, walk.data

        def filter_tile(first: int) -> Floats:
            now, before = aligned(len(vectors)), aligned(len(vectors))
            now[:] = vectors[:, first : first + LANES]
            _chebyshev(*edges, centre, radius, degree, now, before)
            return np.asarray(before if degree % 2 else now)

        return np.hstack(map_threads(filter_tile, range(0, vectors.shape[1], LANES)))
    before, now = vectors, (walk @ vectors - centre * vectors) / radius
    for _ in range(degree - 1):
        before, now = now, (walk @ now - centre * now) * (2 / radius) - before
    return np.asarray(now)


@kernel("u8[:] i4[:] f4[:] f4 f4 i8 -> f4[:,:] f4[:,:]")
def _chebyshev(
    ends: Ints,
    tails: Ints,
    weights: Floats,
    centre: float,
    radius: float,
    degree: int,
    first: Floats,
    second: Floats,
) -> None:
    """The three-term recurrence from the tile `first` and zeros, which take its terms in turn."""
    now, before = pointer(first, 0), pointer(second, 0)
    for step in range(degree):
        gain = splat((2 if step else 1) / radius)
        for i in range(len(first)):
            total = splat(-centre) * load(now, i)
            for edge in range(ends[i], ends[i + 1]):
                total = fma(splat(weights[edge]), load(now, tails[edge]), total)
            store(before, i, gain * total - load(before, i))
        now, before = before, now


def _rayleigh_ritz(walk: Matrix, vectors: Floats) -> tuple[Floats, Floats]:
    block = vectors.astype(np.float64)
    parts = [slice(i, i + BLOCK_ROWS) for i in range(0, len(block), BLOCK_ROWS)]

    halves = 1 + (len(block) > 2 * BLOCK_ROWS)

    def each(work: Callable[[slice], Floats]) -> list[Floats]:
        return map_threads(work, parts) if block.shape[1] > WIDE else [work(slice(None))]

    energy, axes = np.linalg.eigh(np.sum(each(lambda part: block[part].T @ block[part]), axis=0))
    axes /= np.sqrt(np.maximum(energy, energy[-1] * 1e-13))
    block = np.vstack(each(lambda part: block[part] @ axes))
    moved = np.hstack(map_threads(walk.__matmul__, np.array_split(block, halves, axis=1)))
    values, turn = np.linalg.eigh(np.sum(each(lambda part: block[part].T @ moved[part]), axis=0))
    turn = turn[:, ::-1].copy()
    return 1 - values[::-1], np.vstack(each(lambda part: block[part] @ turn), dtype=np.float32)
