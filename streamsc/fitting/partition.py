"""From a sample to its clusters: choose a graph, grow its tree, and let the judge pick a cut."""

import dataclasses
import functools
import logging
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints, Matrix
from streamsc.errors import TooFewRowsError
from streamsc.fitting import graphs, judge, search
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.families import FAMILIES, heard_alone
from streamsc.fitting.hearing import Hearing, smallest
from streamsc.fitting.proposals import (
    COMPONENTS,
    KINDS,
    SILHOUETTE,
    SPECTRAL,
    proposals,
    spectral_cut,
    with_neighbours,
)
from streamsc.fitting.sample import Sample
from streamsc.graph.cuts import DISTINCT
from streamsc.graph.hierarchy import QUICK, REVISING, THOROUGH
from streamsc.model.fitted import Fitted
from streamsc.model.steering import Steering
from streamsc.model.tree import Tree, by_size
from streamsc.settings import Settings

TREE = "the tree"

log = logging.getLogger("streamsc")


@dataclasses.dataclass(frozen=True, eq=False)
class Partition:
    """A label for each node of a sample (−1 where unknown), and where it came from."""

    labels: Ints
    view: str
    graph: Matrix
    #: The graph's smallest eigenvalues, as far as they are known.
    spectrum: Floats
    record: dict[str, Any]
    #: The tree over the nodes, if the labels were cut from one.
    tree: Tree | None = None
    steering: Steering = dataclasses.field(default_factory=Steering)


class ChosenGraph:
    """The best graph over a sample, and its cuts."""

    def __init__(
        self, sample: Sample, settings: Settings, given: Constraints, previous: Fitted | None
    ) -> None:
        k, unit, earlier = given.count, given.unit or 1, given.searched
        p = len(sample.nodes)
        if k and k > p:
            raise TooFewRowsError(
                f"n_clusters={k} is more than the {p:,} distinct rows in the sample of "
                f"{len(sample.inverse):,}; ask for at most {p:,} clusters, or give more rows"
            )
        self.sample, self._settings, self._k, self._unit = sample, settings, k, unit
        self._least = given.least
        kept = search.repeat(sample, settings, earlier) if earlier else None
        self._related = bool(sample.encoder and sample.encoder.related)
        choice = kept or search.search(sample, settings, k, unit)
        fresh: dict[str, Any] = choice.record | {"searched": p}
        self.record = dict(earlier) if earlier and kept else fresh
        self._build = functools.partial(graphs.build, choice.recipe, sample, settings, k, unit)
        # In a routine refit the judge only has to rank merges, which a rough layout allows.
        effort = THOROUGH if previous is None else QUICK if given.routine else REVISING
        self.graph, self.embedded = self._build(effort=effort)

    def partition(self) -> Partition:
        """The partition with k clusters or, if k is None, the best one."""
        k, settings, weights = self._k, self._settings, self.embedded.weights
        least = self._least or smallest(len(weights), k, self._unit)
        heard = Hearing.of(self.embedded, k, float(min(least, weights.sum() * (1 - 1e-9))))
        tree, close = heard.tree()
        most = settings.max_clusters or limits.MAX_CLUSTERS
        count = k or min(int(tree.levels[0]), most)
        source, level = FAMILIES, None
        if settings.searches and not k and not self._least:
            level = heard_alone(heard, lambda nodes: self._build(nodes)[1])
        if level is None or level.max() >= most:
            source, level = self._best_proposal(heard, count, most)
        if level is not None:
            tree, proposed = heard.around(level).tree()[0], int(level.max()) + 1
            count, close = proposed, close if proposed == count else []
        if not k:
            tree = led_by(tree, count)
        if self._least is None:
            tree = tree.allowing(count)
        counts = zip(tree.levels.tolist(), tree.values.round(3).tolist(), strict=True)
        plain = self.keeping(labels_at(tree, count))
        found: dict[str, Any] = {"cut": source}
        if not k:
            found |= {"counts": list(map(list, counts)), "close": [c for c in close if c <= most]}
        return dataclasses.replace(plain, record=plain.record | found, tree=tree)

    def keeping(self, labels: Ints) -> Partition:
        """The partition with these labels, wherever they come from."""
        record: dict[str, Any] = self.record | {
            "counts": [],
            "close": [],
            "min_cluster_size": self._least,
            "asked": self._k or len(np.unique(labels[labels >= 0])),
        }
        spectrum = (
            self.embedded.known_eigenvalues if self.embedded.graph is self.graph else np.zeros(0)
        )
        return Partition(labels, self.record["view"], self.graph, spectrum, record)

    def _best_proposal(self, heard: Hearing, count: int, most: int) -> tuple[str, Ints | None]:
        """The partition that the judge prefers to the tree's cut, if there is one, and its kind."""
        embedded, rng = self.embedded, np.random.default_rng(self._settings.seed)
        paper = not self._settings.searches and not embedded.local
        if paper:
            found = {SPECTRAL: spectral_cut(self.graph, self.rows, count, rng)}
        else:
            found = proposals(heard, count, rng)
        if least := self._least:
            found = {
                kind: with_neighbours(by_size(labels, embedded.weights, least), embedded.directions)
                for kind, labels in found.items()
            }
        allowed = range(max(self._k or 2, 2), (self._k or most) + 1)
        found = {kind: labels for kind, labels in found.items() if int(labels.max()) + 1 in allowed}
        if not self._related:
            found.pop(SILHOUETTE, None)
        if not found:
            return TREE, None
        if paper:
            return SPECTRAL, found[SPECTRAL]
        if self._k and COMPONENTS in found and search.has_components(embedded, count):
            return COMPONENTS, found[COMPONENTS]
        # Within one latent class, columns are unrelated. So those that are related show several.
        if count == 1 and SILHOUETTE in found:
            return SILHOUETTE, found[SILHOUETTE]
        rivals = [heard.describe(labels, KINDS.index(kind) + 1) for kind, labels in found.items()]
        gains = judge.current().gains(rivals, heard.describe(heard.labels))
        log.debug(
            "%d clusters; gains over the tree's cut: %s",
            count,
            dict(zip(found, gains.tolist(), strict=True)),
        )
        return list(found.items())[gains.argmax()] if gains.max() > 0 else (TREE, None)

    @property
    def rows(self) -> Matrix:
        """The unit rows of the nodes, in the graph's view."""
        return self.sample.views[self.record["view"]][self.sample.nodes]


def labels_at(tree: Tree, k: int) -> Ints:
    """The label of each of the tree's rows in its cut with k clusters."""
    if (labels := tree.cut(k)) is None:
        raise TooFewRowsError(
            f"no cut has {k:,} clusters of at least {tree.least:,.0f} rows; ask for fewer "
            "clusters, or lower min_cluster_size"
        )
    return np.append(labels, -1)[tree.pieces]


def led_by(tree: Tree, count: int) -> Tree:
    """The tree with this count as its best level, in place of those close to it."""
    others = (tree.levels > DISTINCT * count) | (DISTINCT * tree.levels < count)
    levels, values = (
        np.append(count, tree.levels[others]),
        np.append(tree.values[0], tree.values[others]),
    )
    return dataclasses.replace(tree, levels=levels, values=values)
