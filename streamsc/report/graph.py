"""The sketch of a model's graph, as a map and as a matrix."""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.graph.layout import lay_out
from streamsc.graph.spectrum import smallest_eigenpairs

# Eigenvectors that the map starts from: enough to give a hundred groups places of their own.
START_VECTORS = 24
# Eigenvalues below this count as equally smooth.
SMOOTH = 1e-3
# The share of rows that start inside the rim.
RIM = 0.6
# Cells along a side of the drawn matrix, about one for every other pixel.
MATRIX_CELLS = 300


def map_positions(graph: Matrix) -> Floats:
    """A place in the plane for each row, from the links alone: no label and no k comes in."""
    values, vectors = smallest_eigenpairs(graph, START_VECTORS, 0.1)
    # Smooth vectors must lead: a start that folds one cloud over itself tears it into islands.
    vectors = vectors / np.sqrt(graph.sum(axis=1))[:, None] / (values + SMOOTH)
    # Small far groups start at the rim of the rest, or they would squeeze it into a corner.
    vectors -= np.median(vectors, axis=0)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= np.maximum(lengths, np.quantile(lengths, RIM) or 1)
    return lay_out(graph, vectors, 2, np.random.default_rng(0))


def sorted_affinity(graph: Matrix, labels: Ints) -> Floats:
    """The graph with its rows in order of cluster, summed into a small square."""
    side = min(len(labels), MATRIX_CELLS)
    cell = np.argsort(np.argsort(labels, kind="stable")) * side // len(labels)
    edges = graph.tocoo()
    sums = np.bincount(cell[edges.row] * side + cell[edges.col], edges.data, side * side)
    return np.asarray(sums, float).reshape(side, side)
