"""From a sample to its clusters: search for a graph, grow its tree, and cut that."""

import dataclasses
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.errors import TooFewRowsError
from streamsc.fitting import search
from streamsc.fitting.columns import AS_GIVEN, COUNTS
from streamsc.fitting.count import clear_count, is_clear_at, rank_counts
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import strongest_edges
from streamsc.graph import cut
from streamsc.graph.hierarchy import DRAWN, Terrain
from streamsc.graph.neighbours import evened, whitened
from streamsc.model.tree import Tree, by_size
from streamsc.settings import Settings
from streamsc.solvers import running

# Where the graph is not local, the spectrum picks the count within this factor of the tree's.
NEAR_COUNT = 1.3
# Rows with no other structure are piles if each has this many copies, and then each is a cluster.
PILE = 3
# With fewer rows in a cluster than this, finer graphs are tried while the count grows by this
# factor. One is taken if its cut keeps this share of its weight, which chance does not.
FEW_ROWS, FINER, SEALED = 12, 1.1, 0.95
# The whitening under which the rows of a graph that is not local are compared.
RIDGE = 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class Partition:
    """A label for each node of a sample (−1 where unknown), and where it came from."""

    labels: Ints
    view: str
    graph: Matrix
    record: dict[str, Any]
    #: The tree over the nodes.
    tree: Tree | None = None


def partition(sample: Sample, settings: Settings, k: int | None, unit: float = 1) -> Partition:
    """`unit` is the weight of one row of the sample."""
    p = len(sample.nodes)
    if k and k > p:
        raise TooFewRowsError(
            f"n_clusters={k} is more than the {p:,} distinct rows in the sample of "
            f"{len(sample.inverse):,}; ask for at most {p:,} clusters, or give more rows"
        )
    rng = np.random.default_rng(settings.seed)
    views = {name: rows[sample.nodes] for name, rows in sample.views.items()}
    solvers = search.solvers_to_try(settings)
    # Whitening would raise single documents to the strength of topics, and the many islands in a
    # table of measurements to that of clusters, unless a count holds them together.
    near_only = sample.preparation == COUNTS or (sample.preparation != AS_GIVEN and not k)
    near_only |= sample.rows.shape[1] == 1
    if near_only and settings.solver == "auto":
        solvers = [solver for solver in solvers if solver.local]
    choice = search.search(views, solvers, k, settings.max_clusters, rng)
    cutter = _Cutter(sample, settings, choice, unit, rng)
    tree, labels = cutter.at(k) if k else cutter.best(choice.may_be_clear)
    # Clusters of a few rows drown in a graph that was sized for large ones.
    sized, count = p / choice.per_cluster, int(tree.levels[0])
    while not k and FINER * sized < count < p / 2 and p < FEW_ROWS * count:
        finer = _Cutter(sample, settings, choice, unit, rng, p / count)
        other, found = finer.best(may_be_clear=True)
        sized, count, edges = count, int(other.levels[0]), finer.terrain.graph.tocoo()
        if edges.data @ (found[edges.row] == found[edges.col]) >= SEALED * edges.sum():
            cutter, tree, labels = finer, other, found
    best = choice.chosen[0]
    counts = zip(tree.levels.tolist(), tree.values.round(3).tolist(), strict=True)
    record = {
        "solver": running.describe(best.solver),
        "combined": [trial.to_json() for trial in choice.chosen[1:]],
        "local": best.solver.local,
        "view": best.view,
        "tried": [trial.to_json() for trial in choice.tried] if len(choice.tried) > 1 else [],
        "agreement": choice.agreement,
        "counts": [] if k else list(map(list, counts)),
        "min_cluster_size": settings.min_cluster_size,
        "asked": k or int(labels.max()) + 1,
    }
    return Partition(labels, best.view, cutter.graph, record, tree)


class _Cutter:
    """One graph over the sample, and its cuts. Each comes as a tree and the labels of its nodes."""

    def __init__(
        self,
        sample: Sample,
        settings: Settings,
        choice: search.Choice,
        unit: float,
        rng: np.random.Generator,
        per_cluster: float = 0,
    ) -> None:
        best = choice.chosen[0]
        self._settings, self._unit, self._rng = settings, unit, rng
        self._rows, self._local = choice.views[best.view], best.solver.local
        per_cluster = per_cluster or choice.per_cluster
        width = choice.width(per_cluster) if settings.searches else 1
        graph = choice.graph(per_cluster, width)
        # A named solver with fixed parameters gets the paper's cut on its own graph.
        searched = len({trial.solver for trial in choice.tried}) > 1 or self._local
        self.graph = cut.reinforced(graph) if searched else graph
        last = list(sample.views)[-1]
        points = sample.projections[last].flattened(choice.views[last])
        self.terrain = terrain_of(
            self.graph, graph, self._rows, points, sample.weights, self._local, settings.seed
        )
        # The small clusters among documents are single stories, which are meant to stay joined.
        if sample.preparation != COUNTS:
            self.terrain = dataclasses.replace(self.terrain, width=width)

    def at(self, k: int) -> tuple[Tree, Ints]:
        clear = is_clear_at(self.graph, k)
        return self._cut(
            k, self._least(k), self._spectral(k) if clear or not self._local else None, clear
        )

    def _cut(self, k: int, least: float, level: Ints | None, clear: bool) -> tuple[Tree, Ints]:
        if level is not None and level.max() + 1 == k:
            least = min(least, np.bincount(level, self.terrain.weights).min() * (1 - 1e-9))
        else:
            level = None
        tree = self.terrain.grow(float(least), k, level, clear=clear)
        if tree.cut(k) is None and self._settings.min_cluster_size is None:
            tree = dataclasses.replace(tree, least=0.0)
        return tree, labels_at(tree, k)

    def best(self, may_be_clear: bool) -> tuple[Tree, Ints]:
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
