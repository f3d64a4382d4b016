"""From a sample to its clusters: search for a graph, grow its tree, and cut that."""

import copy
import dataclasses
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.errors import TooFewRowsError
from streamsc.fitting import search
from streamsc.fitting.columns import AS_GIVEN, COUNTS
from streamsc.fitting.count import MANY, clear_count, is_clear_at, rank_counts
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import strongest_edges
from streamsc.graph import cut
from streamsc.graph.hierarchy import DRAWN, Terrain
from streamsc.graph.neighbours import evened, whitened
from streamsc.model.steering import Steering
from streamsc.model.tree import Tree, by_size
from streamsc.settings import Settings

# Where the graph is not local, the spectrum picks the count within this factor of the tree's.
NEAR_COUNT = 1.3
# Rows with no other structure are piles if each has this many copies, and then each is a cluster.
PILE = 3
# With fewer rows in a cluster than this, finer graphs are tried while the count grows by this
# factor. One is taken if its cut keeps this share of its weight, which chance does not.
FEW_ROWS, FINER, SEALED = 12, 1.1, 0.95
# A group under this share of the lower quartile of the sizes is an island. If it took one of k
# places, two large clusters would have to share another.
ISLAND = 1 / 3
# The whitening under which the rows of a graph that is not local are compared.
RIDGE = 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class Partition:
    """A label for each node of a sample (−1 where unknown), and where it came from."""

    labels: Ints
    view: str
    graph: Matrix
    record: dict[str, Any]
    #: The tree over the nodes, if the labels were cut from one.
    tree: Tree | None = None
    steering: Steering = dataclasses.field(default_factory=Steering)


class Cutter:
    """The best graph over a sample, and its cuts. `unit` is the weight of one row of the sample.

    `earlier` is the record of a fit on much the same rows, whose choice of graph is then kept.
    """

    graph: Matrix
    terrain: Terrain

    def __init__(
        self,
        sample: Sample,
        settings: Settings,
        k: int | None,
        unit: float = 1,
        earlier: dict[str, Any] | None = None,
    ) -> None:
        p = len(sample.nodes)
        if k and k > p:
            raise TooFewRowsError(
                f"n_clusters={k} is more than the {p:,} distinct rows in the sample of "
                f"{len(sample.inverse):,}; ask for at most {p:,} clusters, or give more rows"
            )
        self.sample, self._settings, self._k, self._unit = sample, settings, k, unit
        self._rng = np.random.default_rng(settings.seed)
        views = {name: rows[sample.nodes] for name, rows in sample.views.items()}
        solvers = search.solvers_to_try(settings)
        # Whitening would raise single documents to the strength of topics, and the many islands in
        # a table of measurements to that of clusters, unless a count holds them together.
        near_only = sample.preparation == COUNTS or (sample.preparation != AS_GIVEN and not k)
        if settings.solver == "auto" and (near_only or sample.rows.shape[1] == 1):
            solvers = [solver for solver in solvers if solver.local]
        # A named solver with fixed parameters gets the paper's cut on its own graph.
        self._reinforce = len(solvers) > 1 or solvers[0].local
        same = earlier and earlier.get("scale") == sample.preparation
        kept = search.repeat(views, solvers, k, earlier) if earlier and same else None
        self._choice = kept or search.search(views, solvers, k, settings.max_clusters, self._rng)
        self.record = dict(earlier) if earlier and kept else self._choice.record | {"searched": p}
        self._build(self._choice.per_cluster)

    def partition(self) -> Partition:
        """The cut with k clusters or, if k is None, the best one."""
        k, p = self._k, len(self.sample.nodes)
        tree, labels = self._at(k) if k else self._best(self._choice.may_be_clear)
        # Clusters of a few rows drown in a graph that was sized for large ones.
        sized, count = p / self._choice.per_cluster, int(tree.levels[0])
        while not k and FINER * sized < count < p / 2 and p < FEW_ROWS * count:
            finer = copy.copy(self)
            finer._build(p / count)
            other, found = finer._best(may_be_clear=True)
            sized, count = count, int(other.levels[0])
            if finer.terrain.inside(found) >= SEALED:
                self.graph, self.terrain, tree, labels = finer.graph, finer.terrain, other, found
        counts = zip(tree.levels.tolist(), tree.values.round(3).tolist(), strict=True)
        plain = self.keeping(labels)
        record = plain.record | {"counts": [] if k else list(map(list, counts))}
        return dataclasses.replace(plain, record=record, tree=tree)

    def keeping(self, labels: Ints) -> Partition:
        """The partition with these labels, wherever they come from."""
        record: dict[str, Any] = self.record | {
            "counts": [],
            "min_cluster_size": self._settings.min_cluster_size,
            "asked": self._k or len(np.unique(labels[labels >= 0])),
        }
        return Partition(labels, self._choice.chosen[0].view, self.graph, record)

    def _build(self, per_cluster: float) -> None:
        sample, choice, best = self.sample, self._choice, self._choice.chosen[0]
        self._rows, self._local = choice.views[best.view], best.solver.local
        width = choice.width(per_cluster) if self._settings.searches else 1
        plain = choice.graph(per_cluster, width)
        self.graph = cut.reinforced(plain) if self._reinforce else plain
        last = list(sample.views)[-1]
        points = sample.projections[last].flattened(choice.views[last])
        terrain = terrain_of(
            self.graph, plain, self._rows, points, sample.weights, self._local, self._settings.seed
        )
        # The small clusters among documents are single stories, which are meant to stay joined.
        self.terrain = dataclasses.replace(
            terrain, width=1 if sample.preparation == COUNTS else width
        )

    def _at(self, k: int) -> tuple[Tree, Ints]:
        clear = (k < MANY or self.terrain.may_jump(k)) and is_clear_at(self.graph, k)
        level = self._spectral(k) if clear or not self._local else None
        tree, labels = self._cut(k, self._least(k), level, clear)
        sizes = np.bincount(labels + 1, self.terrain.weights)[1:]
        least = ISLAND * float(np.quantile(sizes, 0.25))
        if level is None and not self._settings.min_cluster_size and sizes.min() < least:
            return self._cut(k, least, None, False)
        return tree, labels

    def _cut(self, k: int, least: float, level: Ints | None, clear: bool) -> tuple[Tree, Ints]:
        if level is not None and level.max() + 1 == k:
            least = min(least, np.bincount(level, self.terrain.weights).min() * (1 - 1e-9))
        else:
            level = None
        tree = self.terrain.grow(float(least), k, level, clear=clear)
        if self._settings.min_cluster_size is None:
            tree = tree.allowing(k)
        return tree, labels_at(tree, k)

    def _best(self, may_be_clear: bool) -> tuple[Tree, Ints]:
        weights, least = self.terrain.weights, self._least(None)
        most = self._settings.max_clusters or limits.MAX_CLUSTERS
        drawn = self.terrain.points.shape[1] <= DRAWN
        clear = clear_count(self.graph, most, drawn=drawn) if may_be_clear or drawn else None
        tree = self.terrain.grow(
            least, level=self._spectral(clear) if clear else None, clear=bool(clear)
        )
        count, level = min(int(tree.levels[0]), most), None
        if not self._local and not clear and count > 1:
            ranked = rank_counts(self.graph, min(int(NEAR_COUNT * count), most))
            level = self._spectral(next((c.k for c in ranked if NEAR_COUNT * c.k >= count), count))
        elif count == 1 and PILE * self._unit <= np.median(weights) and len(weights) <= most:
            level = with_neighbours(by_size(np.arange(len(weights)), weights, least), self._rows)
        if level is not None:
            count = int(level.max()) + 1
            tree = self._cut(count, least, level, False)[0]
        return tree if count == tree.levels[0] else _led_by(tree, count), labels_at(tree, count)

    def _least(self, k: int | None) -> float:
        weights = self.terrain.weights
        least = self._settings.min_cluster_size or smallest(len(weights), k, self._unit)
        return float(min(least, weights.sum() * (1 - 1e-9)))

    def _spectral(self, k: int) -> Ints:
        labels = cut.cut_graph(self.graph, self._rows, k, self._rng)
        least = self._settings.min_cluster_size or 0
        return with_neighbours(by_size(labels, self.terrain.weights, least), self._rows)


def terrain_of(
    graph: Matrix,
    plain: Matrix,
    rows: Floats,
    points: Floats,
    weights: Floats,
    local: bool,
    seed: int,
) -> Terrain:
    if not is_sparse(graph):
        graph = strongest_edges(graph)
        plain = graph = graph + graph.T
    if not local:
        rows, points = whitened(rows, RIDGE), evened(points, RIDGE)
    return Terrain(graph, plain, rows, points, weights, seed)


def smallest(p: int, k: int | None, unit: float) -> float:
    """The least mass of a cluster where the user names none: more than a stray or two."""
    if k is None:
        return 1.5 * unit
    return unit * cut.stray_size(p, k)


def labels_at(tree: Tree, k: int) -> Ints:
    """The label of each of the tree's rows in its cut with k clusters."""
    if (labels := tree.cut(k)) is None:
        raise TooFewRowsError(
            f"no cut has {k:,} clusters of at least {tree.least:,.0f} rows; ask for fewer "
            "clusters, or lower min_cluster_size"
        )
    return np.append(labels, -1)[tree.pieces]


def with_neighbours(labels: Ints, rows: Floats) -> Ints:
    """The labels, with each −1 replaced by that of the nearest labelled row."""
    known, labels = np.flatnonzero(labels >= 0), labels.copy()
    if not len(known):
        return np.zeros_like(labels)
    placed, unknown = rows[known], np.flatnonzero(labels < 0)
    for some in np.array_split(unknown, len(unknown) // 256 + 1):
        labels[some] = labels[known[np.abs(rows[some] @ placed.T).argmax(axis=1)]]
    return labels


def _led_by(tree: Tree, count: int) -> Tree:
    """The tree with this count as its best level, in place of those close to it."""
    others = (tree.levels > NEAR_COUNT * count) | (NEAR_COUNT * tree.levels < count)
    levels, values = (
        np.append(count, tree.levels[others]),
        np.append(tree.values[0], tree.values[others]),
    )
    return dataclasses.replace(tree, levels=levels, values=values)
