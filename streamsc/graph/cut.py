"""Cutting a graph into k clusters: the spectral step of the paper's Algorithm 1."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Floats, Ints, Matrix, is_sparse, membership
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.jit import kernel
from streamsc.k_means import k_means
from streamsc.preprocess.projection import unit_rows
from streamsc.threads import for_blocks

# A piece of the graph is a stray if it is below both this share of a mean cluster and this size.
STRAY_SHARE, STRAY_ROWS = 0.03, 20
# Fewer clusters count as this many, or a rare class beside two large ones would be a stray.
FEWEST_CLUSTERS = 10
# The share of its weight that an edge keeps when it is part of no triangle.
LONE_EDGE = 0.1
# Enough k-means restarts that the result seldom depends on the seed.
RESTARTS = 8
# Rows in one thread's turn.
BLOCK_ROWS = 1024
# Rows whose cosines with all others are held at a time.
COSINE_ROWS = 512


def cut_graph(graph: Matrix, rows: Floats, k: int, rng: np.random.Generator) -> Ints:
    """A label from 0 to k − 1 for each row, or −1 for a stray that the graph says nothing about."""
    labels = np.full(len(rows), -1)
    kept, pieces = without_strays(graph, k)
    if k == 1 or pieces.max() + 1 >= k:
        labels[kept] = _joined(pieces, rows[kept], k)
        return labels
    if len(kept) == k:
        labels[kept] = np.arange(k)
        return labels
    if len(kept) < len(rows):
        graph = graph[kept][:, kept]
    vectors = smallest_eigenpairs(graph, k + 1, tolerance=0.003)[1]
    labels[kept] = k_means(unit_rows(vectors[:, :k]), k, rng, RESTARTS)
    return labels


def stray_size(p: int, k: int) -> float:
    return min(STRAY_SHARE * p / max(k, FEWEST_CLUSTERS), STRAY_ROWS)


def without_strays(graph: Matrix, k: int) -> tuple[Ints, Ints]:
    """The rows in pieces that are large enough to count, and the piece of each."""
    pieces = connected_components(graph if is_sparse(graph) else graph > 0, directed=False)[1]
    large = np.bincount(pieces)[pieces] > max(stray_size(len(pieces), k), 1)
    # Strays are all there is to go by when they are most of the sample.
    kept = np.flatnonzero(large | (large.sum() < max(k, len(pieces) / 2)))
    return kept, np.unique(pieces[kept], return_inverse=True)[1]


def triangle_weighted(graph: Matrix) -> Matrix:
    """Weigh each edge by the triangles that it is part of. Edges between clusters have few."""
    if not is_sparse(graph):
        return graph
    graph = sparse.csr_array(graph, dtype=np.float64, copy=True)
    graph.sum_duplicates()
    p, support = graph.shape[0], np.empty(graph.nnz)
    edges = graph.indptr.astype(np.uint64), graph.indices.astype(np.uint32), graph.data
    for_blocks(lambda a, b: _triangles(*edges, a, b, np.zeros(p), support), p, BLOCK_ROWS)
    support = np.sqrt(support * graph.data)
    graph.data = support * (graph.data.sum() / (support.sum() or 1)) + LONE_EDGE * graph.data
    return graph


@kernel("u8[:] u4[:] f8[:] i8 i8 -> f8[:] f8[:]")
def _triangles(
    ends: Ints, tails: Ints, weights: Floats, start: int, stop: int, row: Floats, out: Floats
) -> None:
    """A A at the edges of some rows of a symmetric A. All of it would be far denser."""
    for i in range(start, stop):
        first, last = ends[i], ends[i + 1]
        for edge in range(first, last):
            row[tails[edge]] = weights[edge]
        for edge in range(first, last):
            total = 0.0
            for other in range(ends[tails[edge]], ends[tails[edge] + 1]):
                total += weights[other] * row[tails[other]]
            out[edge] = total
        for edge in range(first, last):
            row[tails[edge]] = 0


def _joined(pieces: Ints, rows: Floats, k: int) -> Ints:
    """Join pieces with no edge between them until k are left, by the likeness of their spans."""
    count = pieces.max() + 1
    if k in (1, count):
        return pieces if k > 1 else np.zeros_like(pieces)
    from scipy.cluster import hierarchy

    member = membership(pieces)
    likeness = np.zeros((count, count))
    for start in range(0, len(rows), COSINE_ROWS):
        part = slice(start, start + COSINE_ROWS)
        likeness += member[:, part] @ (member @ (rows @ rows[part].T) ** 2).T
    norms = np.sqrt(np.maximum(likeness.diagonal(), 1e-300))
    distance = np.maximum(1 - likeness / norms / norms[:, None], 0)
    tree = hierarchy.linkage(distance[np.triu_indices(count, 1)], "average")
    return np.asarray(hierarchy.cut_tree(tree, k).ravel()[pieces])
