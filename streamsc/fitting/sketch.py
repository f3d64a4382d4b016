"""What a model keeps of its graph."""

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.model.fitted import Fitted, Sketch
from streamsc.pools import fitting_context

# Edges of each row, and eigenvalues beyond the k-th.
EDGES, EIGENVALUES = 10, 5
# From this count on, the spectrum is worked out only when it is asked for.
MANY = 22


def sketch(graph: Matrix, spectrum: Floats, places: Ints, p: int, k: int) -> Sketch:
    """`places` are the positions of the graph's rows in a sample of p.

    `spectrum` has those of the graph's eigenvalues that are known already.
    """
    edges = strongest_edges(graph).tocoo()
    rank = np.arange(edges.nnz) - np.searchsorted(edges.row, edges.row)
    neighbours, weights = np.zeros((p, EDGES), np.int32), np.zeros((p, EDGES), np.float32)
    neighbours[places[edges.row], rank] = places[edges.col]
    weights[places[edges.row], rank] = edges.data
    count = (k + EIGENVALUES) * (k < MANY)
    if len(spectrum) < count:
        spectrum = smallest_eigenpairs(graph, count, 0.1)[0]
    return Sketch(neighbours, weights, spectrum[:count].copy())


def eigenvalues(fitted: Fitted) -> Floats:
    """The spectrum to beyond the model's count: the whole graph's if known, else the sketch's."""
    sketch, k = fitted.sketch, len(fitted.cluster_ids)
    if len(sketch.eigenvalues) > k:
        return sketch.eigenvalues
    with fitting_context(None):
        return smallest_eigenpairs(linked_graph(fitted)[1], k + EIGENVALUES, 0.1)[0]


def strongest_edges(graph: Matrix) -> Matrix:
    """Each row's strongest few edges, as a sparse matrix that is not symmetric."""
    if not is_sparse(graph):
        place = max(len(graph) - EDGES, 0)
        graph = np.where(graph >= np.partition(graph, place, axis=1)[:, place, None], graph, 0)
    edges = sparse.csr_array(graph)
    sizes, tails = np.diff(edges.indptr), edges.indices
    heads = np.repeat(np.arange(len(sizes)), sizes)
    order = np.argsort(heads - edges.data / (2 * edges.data.max(initial=0) or 1))
    top = np.sort(order[np.arange(len(heads)) - edges.indptr[heads] < EDGES])
    ends = np.append(0, sizes.clip(0, EDGES).cumsum())
    return sparse.csr_array((edges.data[top], tails[top], ends), graph.shape)


def linked_graph(fitted: Fitted) -> tuple[Ints, Matrix]:
    """The sample rows that have links, which copies of a row do not, and their symmetric graph.

    Each part has a row among them in any case.
    """
    sketch, labels = fitted.sketch, fitted.labels
    p, edges = sketch.neighbours.shape
    heads = np.repeat(np.arange(p), edges)
    graph = sparse.csr_array((sketch.weights.ravel(), (heads, sketch.neighbours.ravel())), (p, p))
    graph = (graph + graph.T).astype(np.float64)
    graph.eliminate_zeros()
    rows = np.flatnonzero(np.diff(graph.indptr))
    names, first = np.unique(labels, return_index=True)
    rows = np.union1d(rows, first[~np.isin(names, labels[rows])])
    return rows, graph[rows][:, rows]
