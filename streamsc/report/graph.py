"""The sketch of a model's graph, as a map and as a matrix."""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.fitting.graphs import RIDGE
from streamsc.fitting.sketch import linked_graph
from streamsc.graph.layout import node_embedding
from streamsc.graph.neighbours import BLOCK_ROWS, evened
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.preprocess.projection import unit_rows

# Eigenvectors that the map starts from: enough to give a hundred groups places of their own.
START_VECTORS = 24
# Eigenvalues below this count as equally smooth.
SMOOTH = 1e-3
# The share of rows that start inside the rim.
RIM = 0.6
# Cells along a side of the drawn matrix, about one for every other pixel.
MATRIX_CELLS = 300
# Sample rows among which another row is placed.
NEIGHBOURS = 5


class Atlas:
    """The sample in the plane, and the place of any other row among it."""

    def __init__(self, fitted: Fitted) -> None:
        self.rows, self.links = linked_graph(fitted)
        self._fitted, self._sample = fitted, fitted.sample[self.rows]
        self._axes = None
        if not fitted.record["local"]:  # Its graph follows whitened angles, and so must neighbours.
            self._axes = np.linalg.lstsq(self._sample, evened(self._sample, RIDGE), rcond=None)[0]
            self._sample = unit_rows(self._sample @ self._axes)
        with fitting_context(None):
            self.positions = _positions(self.links).astype(np.float64)

    def place(self, rows: Matrix) -> Floats:
        found = [self._near(rows[i : i + BLOCK_ROWS]) for i in range(0, rows.shape[0], BLOCK_ROWS)]
        return np.concatenate([np.empty((0, 2)), *found])

    def _near(self, rows: Matrix) -> Floats:
        points = self._fitted.project(rows)
        count = min(NEIGHBOURS, len(self.rows))
        valid, points = np.isfinite(points[:, 0]), np.nan_to_num(points)
        points = points if self._axes is None else unit_rows(points @ self._axes)
        gaps = 1 - np.abs(points @ self._sample.T)
        nearest = np.argpartition(gaps, count - 1, axis=1)[:, :count]
        places = self.positions[nearest]
        weights = 1 / (np.take_along_axis(gaps, nearest, 1).clip(0) + 1e-9)
        # A plain mean would put a row between two islands. This settles on the heavier one.
        apart = np.square(places[:, :, None] - places[:, None]).sum(axis=3)
        pulls = np.exp(-apart) * weights[:, None]
        best = pulls[np.arange(len(pulls)), pulls.sum(axis=2).argmax(axis=1)]
        mean = np.einsum("ij,ijk->ik", best, places) / best.sum(axis=1, keepdims=True)
        return np.where(valid[:, None], mean, np.nan)


def _positions(graph: Matrix) -> Floats:
    """A place in the plane for each row, from the links alone: no label and no k comes in."""
    values, vectors = smallest_eigenpairs(graph, START_VECTORS, 0.1)
    # Smooth vectors must lead: a start that folds one cloud over itself tears it into islands.
    vectors = vectors / np.sqrt(graph.sum(axis=1) + 1e-12)[:, None] / (values + SMOOTH)
    # Small far groups start at the rim of the rest, or they would squeeze it into a corner.
    vectors -= np.median(vectors, axis=0)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= np.maximum(lengths, np.quantile(lengths, RIM) or 1)
    return node_embedding(graph, vectors, 2, np.random.default_rng(0))[:, :, 0]


def sorted_affinity(graph: Matrix, labels: Ints) -> Floats:
    """The graph with its rows in order of cluster, summed into a small square."""
    side = min(len(labels), MATRIX_CELLS)
    cell = np.argsort(np.argsort(labels, kind="stable")) * side // len(labels)
    edges = graph.tocoo()
    sums = np.bincount(cell[edges.row] * side + cell[edges.col], edges.data, side * side)
    return np.asarray(sums, float).reshape(side, side)
