"""The smallest eigenvalues of a graph's normalised Laplacian, and their vectors.

Lanczos solvers miss repeated eigenvalues, and a graph that falls neatly into clusters has exactly
those. A block of vectors, filtered by Chebyshev polynomials, finds them all.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.jit import kernel
from streamsc.simd import LANES, fma, load, splat, store
from streamsc.threads import for_blocks, map_threads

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
    vectors = np.random.default_rng(0).standard_normal((p, width), np.float32)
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
        indptr, indices = walk.indptr.astype(np.int64), walk.indices.astype(np.int32)
        tiles = np.ascontiguousarray(vectors.reshape(len(vectors), -1, LANES).swapaxes(0, 1))
        graph = indptr, indices, walk.data
        return np.hstack(
            map_threads(lambda t: _chebyshev(*graph, t, centre, radius, degree), tiles)
        )
    before, now = vectors, (walk @ vectors - centre * vectors) / radius
    for _ in range(degree - 1):
        before, now = now, (walk @ now - centre * now) * (2 / radius) - before
    return np.asarray(now)


@kernel
def _chebyshev(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    start: Floats,
    centre: float,
    radius: float,
    degree: int,
) -> Floats:
    now, before = start.copy(), np.zeros(start.shape, np.float32)
    for step in range(degree):
        gain = splat((2 if step else 1) / radius)
        for i in range(len(now)):
            total = splat(-centre) * load(now, i)
            for edge in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                total = fma(splat(weights[edge]), load(now, indices[edge]), total)
            store(before, i, gain * total - load(before, i))
        now, before = before, now
    return now


def _rayleigh_ritz(walk: Matrix, vectors: Floats) -> tuple[Floats, Floats]:
    block = vectors.astype(np.float64)
    parts = [slice(i, i + BLOCK_ROWS) for i in range(0, len(block), BLOCK_ROWS)]

    def each(work: Callable[[slice], Floats]) -> list[Floats]:
        return map_threads(work, parts) if block.shape[1] > WIDE else [work(slice(None))]

    energy, axes = np.linalg.eigh(np.sum(each(lambda part: block[part].T @ block[part]), axis=0))
    axes /= np.sqrt(np.maximum(energy, energy[-1] * 1e-13))
    block = np.vstack(each(lambda part: block[part] @ axes))
    moved = _product(walk, block)
    values, turn = np.linalg.eigh(np.sum(each(lambda part: block[part].T @ moved[part]), axis=0))
    turn = turn[:, ::-1].copy()
    return 1 - values[::-1], np.vstack(each(lambda part: block[part] @ turn), dtype=np.float32)


def _product(walk: Matrix, block: Floats) -> Floats:
    if not is_sparse(walk):
        return np.asarray(walk @ block)
    edges, out = (
        (walk.indptr.astype(np.int64), walk.indices.astype(np.uint32), walk.data),
        np.zeros(block.shape),
    )
    for_blocks(lambda a, b: _add_product(*edges, block, a, b, out), len(block), BLOCK_ROWS)
    return out


@kernel
def _add_product(
    ends: Ints, tails: Ints, weights: Floats, block: Floats, start: int, stop: int, out: Floats
) -> None:
    for i in range(start, stop):
        for edge in range(ends[i], ends[i + 1]):
            weight, tail = weights[edge], tails[edge]
            for j in range(block.shape[1]):
                out[i, j] += weight * block[tail, j]
