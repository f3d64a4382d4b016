"""A graph over a sample's rows, its layout, and the hierarchy that is grown on both."""

import dataclasses
import functools

import numpy as np
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.graph.dendrogram import Dendrogram
from streamsc.graph.layout import node_embedding
from streamsc.graph.linkage import MicroClusters, cells_of
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.preprocess.projection import unit_rows
from streamsc.threads import map_threads

# The dimension of a layout, and the eigenvectors that it starts from.
LAYOUT_DIMENSION, START_VECTORS = 3, 26
# The pieces for each cluster, where that makes more than an effort's own.
PIECES_PER_CLUSTER = 3


@dataclasses.dataclass(frozen=True)
class Effort:
    #: Runs of `node_embedding`, all of whose layouts stand side by side, and the passes of each.
    runs: int
    epochs: int
    #: The relative error that the eigenvalues may have.
    tolerance: float
    pieces: int


# With 100 passes, tears in the starting positions often remain. To compare graphs that will do.
THOROUGH, QUICK = Effort(2, 200, 0.05, 400), Effort(1, 60, 0.3, 200)
# Earlier clusters guide the trees of a revision, so that it needs less than a first fit.
REVISING = Effort(1, 150, 0.2, 400)


@dataclasses.dataclass(frozen=True, eq=False)
class EmbeddedGraph:
    """A sparse graph with its rows, on which trees can be grown and partitions valued."""

    graph: Matrix
    #: The graph before it was weighted by triangles, which even pure noise has a few of.
    plain: Matrix
    #: Unit rows whose angles the graph follows, and the rows in a space where clusters are flat.
    directions: Floats
    points: Floats
    #: The rows of the input that each row stands for.
    weights: Floats
    seed: int
    effort: Effort = THOROUGH
    #: Whether the graph joins near neighbours, and whether `directions` have a constant appended.
    local: bool = True
    lifted: bool = False
    #: How the columns were prepared, and the weight of a row that has no copy.
    preparation: str = ""
    unit: float = 1.0

    @property
    def quick(self) -> bool:
        """Whether the tree only serves to compare graphs, or to rank merges."""
        return self.effort == QUICK

    @functools.cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The smallest eigenvalues of the graph's Laplacian, and their vectors."""
        return smallest_eigenpairs(self.graph, START_VECTORS, self.effort.tolerance)

    @property
    def known_eigenvalues(self) -> Floats:
        """Those of the `spectrum` if that has been needed, and else none."""
        return self.spectrum[0] if "spectrum" in vars(self) else np.zeros(0)

    @functools.cached_property
    def components(self) -> Ints:
        return np.asarray(connected_components(self.graph, directed=False)[1])

    @functools.cached_property
    def layout(self) -> Floats:
        start, epochs = unit_rows(self.spectrum[1]), self.effort.epochs
        runs = map_threads(
            lambda rng: node_embedding(self.graph, start, LAYOUT_DIMENSION, rng, epochs),
            np.random.default_rng([self.seed, 1]).spawn(self.effort.runs),
        )
        return np.hstack(runs).reshape(len(start), -1)

    @functools.cached_property
    def _edges(self) -> Matrix:
        return self.graph.tocoo()

    def inside(self, labels: Ints) -> float:
        """The share of the graph's weight that stays inside clusters."""
        edges = self._edges
        return float(
            edges.data @ (labels[edges.row] == labels[edges.col]) / (edges.data.sum() or 1)
        )

    def grow(
        self, count: int = 0, level: Ints | None = None, apart: Bools | bool = False
    ) -> Dendrogram:
        """A hierarchy with enough pieces for `count` clusters. The labels `level` are a cut.

        Those of its groups that have rows which are to stay `apart` join each other last.
        """
        groups = np.zeros(len(self.weights), int) if level is None else level
        cells = self._cells(max(count, groups.max() + 1))
        pieces = MicroClusters.gather(
            self._edges, self.layout, self.directions, self.weights, cells, groups
        )
        of_pieces, components = np.zeros((2, len(pieces.masses)), int)
        of_pieces[pieces.of], components[pieces.of] = groups, self.components
        return Dendrogram(
            pieces.of,
            pieces.masses,
            pieces.link(of_pieces, components, np.isin(of_pieces, groups[apart & (groups >= 0)])),
        )

    def _cells(self, clusters: int) -> Ints:
        count = max(self.effort.pieces, PIECES_PER_CLUSTER * int(clusters))
        if count not in self._known_cells:
            rng = np.random.default_rng([self.seed, 2])
            self._known_cells[count] = cells_of(
                self.components, self.layout, self.weights, count, rng
            )
        return self._known_cells[count]

    @functools.cached_property
    def _known_cells(self) -> dict[int, Ints]:
        return {}
