"""A task's graphs and hierarchies, with the truth about each merge. They are cached on disk."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks.judge.tasks import Task
from streamsc.fitting import graphs
from streamsc.fitting.sample import Sample
from streamsc.graph.dendrogram import Dendrogram
from streamsc.graph.hierarchy import QUICK, THOROUGH, EmbeddedGraph
from streamsc.pools import fitting_context
from streamsc.settings import Settings

# The rows of a default sample, and of a search.
SAMPLE_ROWS, SEARCH_ROWS = 5000, 1500
# The thorough hierarchy is that of the best graph, give or take this much: a search errs too.
SEARCH_ERROR = 0.015
# One synthetic task in so many, if it is small, gets the graph of one of these solvers.
NAMED_EVERY, NAMED_ROWS, NAMED = 6, 900, ("lsr", "ssc", "lrr")


@dataclasses.dataclass(eq=False)
class Case:
    """One hierarchy, and the class of each of its rows."""

    embedded: EmbeddedGraph
    dendrogram: Dendrogram
    classes: np.ndarray

    def table(self, groups: np.ndarray) -> np.ndarray:
        """The weight of each class in each group."""
        table = np.zeros((groups.max() + 1, self.classes.max() + 1))
        np.add.at(table, (groups, self.classes), self.embedded.weights)
        return table

    def truth(self) -> np.ndarray:
        """For each merge, the cosine between its sides' counts of the classes."""
        sides = self.dendrogram.sides(self.table(self.dendrogram.pieces))
        return (sides.prod(axis=1).sum(axis=1) / np.linalg.norm(sides, axis=2).prod(axis=1)).clip(
            0, 1
        )

    def accuracy(self, labels: np.ndarray) -> float:
        table = self.table(labels)
        return table[linear_sum_assignment(-table)].sum() / table.sum()

    def worth(self, labels: np.ndarray) -> float:
        """The mean of accuracy, which flatters a single cluster, and the adjusted Rand index."""
        table = np.square(shares := self.table(labels) / self.embedded.weights.sum())
        found, true = (np.square(shares.sum(axis=axis)).sum() for axis in (1, 0))
        rand = (table.sum() - found * true + 1e-9) / ((found + true) / 2 - found * true + 1e-9)
        return (self.accuracy(labels) + rand) / 2

    def promise(self) -> float:
        """How good the hierarchy's best cut is: its groups' F1 scores, weighted by their rows."""
        table = self.table(self.dendrogram.pieces)
        totals = table.sum(axis=0)

        def score(counts):
            return counts.max() * (2 * counts / (counts.sum() + totals)).max()

        best = [score(counts) for counts in table]
        for a, b in self.dendrogram.merges:
            table[b] += table[a]
            best[b] = max(best[a] + best[b], score(table[b]))
        return max(best) / totals.sum()


def cases_of(task: Task, data: Path, cache: Path) -> tuple[int, list[Case]]:
    """The number of classes, and the quick case of each recipe followed by one thorough case."""
    path = cache / f"{task.name.replace('/', '-')}-{task.number}.pickle"
    if not path.exists():
        with fitting_context(1):
            content = pickle.dumps(_cases(task, *task.rows(data)))
        path.with_suffix(".part").write_bytes(content)
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def _cases(task: Task, X, y) -> tuple[int, list[Case]]:
    rng = task.generator()
    order = rng.permutation(len(y))[:SAMPLE_ROWS]
    X, y = X[order], y[order]
    if (
        y < 0
    ).any():  # Noise had best go with the nearest cluster, and not take a place of its own.
        y = y[y >= 0][cdist(X, X[y >= 0]).argmin(axis=1)]
    y = np.unique(y, return_inverse=True)[1]
    k, settings = int(y.max()) + 1, Settings()
    if not task.is_real and len(y) < NAMED_ROWS and task.number % NAMED_EVERY == 2:
        settings = Settings(solver=str(rng.choice(NAMED)))
    sample = Sample.prepare(X, settings)
    classes, nodes = sample.at_nodes(y), np.arange(len(sample.nodes))
    if len(nodes) < 2:
        return k, []

    def case(recipe, some):
        # Half of the graphs are sized for the true count, as when the user gives it.
        told = k if task.number % 2 else None
        effort = THOROUGH if some is None else QUICK
        embedded = graphs.build(recipe, sample, settings, told, 1, some, effort)[1]
        grown = embedded.grow((told or 0) if embedded.quick else k)
        return Case(embedded, grown, classes[: len(embedded.weights)])

    recipes = graphs.recipes(sample, settings)
    quick = [case(recipe, nodes[:SEARCH_ROWS]) for recipe in recipes if len(recipes) > 1]
    scores = [c.promise() + SEARCH_ERROR * (c.embedded.local + rng.normal()) for c in quick]
    return k, [*quick, case(recipes[int(np.argmax(scores or [0]))], None)]
