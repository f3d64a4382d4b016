"""One graph before the judge: its hierarchy, the verdicts on that, and the cuts that follow."""

import dataclasses
import functools
from typing import Any

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.fitting import judge
from streamsc.graph.cut import stray_size
from streamsc.graph.cuts import THRESHOLD, Verdicts
from streamsc.graph.dendrogram import Dendrogram
from streamsc.graph.hierarchy import EmbeddedGraph
from streamsc.graph.measurements import Measurements, Survey
from streamsc.model.tree import Tree
from streamsc.preprocess.columns import CATEGORIES, TEXT

# A hierarchy is grown again, from finer pieces, if its clusters have fewer pieces than this.
FEWEST_PIECES = 2.5
# A cut that keeps this share of its graph's weight leaves nothing better to look for.
SEALED = 0.995


@dataclasses.dataclass(frozen=True, eq=False)
class Hearing:
    embedded: EmbeddedGraph
    survey: Survey
    dendrogram: Dendrogram
    #: The count that the user gave, and the weight under which a group is no cluster.
    k: int | None
    least: float
    #: Labels that must be a cut of the hierarchy, and then stand in place of the judge's own.
    level: Ints | None = None

    @classmethod
    def of(
        cls,
        embedded: EmbeddedGraph,
        k: int | None,
        least: float,
        count: int = 0,
        level: Ints | None = None,
    ) -> "Hearing":
        """`count` is a number of clusters that there must be pieces for."""
        heard = cls(embedded, Survey(embedded), embedded.grow(k or count, level), k, least, level)
        if k or embedded.quick or level is not None:
            return heard
        found, pieces = int(heard.undone.sum()) + 1, len(heard.dendrogram.masses)
        if FEWEST_PIECES * found > pieces and pieces < len(embedded.weights) and count < 2 * found:
            return cls.of(embedded, k, least, 2 * found)
        return heard

    def around(self, level: Ints) -> "Hearing":
        """The hearing of another hierarchy over the same rows, which has these labels as a cut."""
        grown = self.embedded.grow(level=level)
        return Hearing(self.embedded, self.survey, grown, None, self.least, level)

    @functools.cached_property
    def measurements(self) -> Measurements:
        return self.survey.measure(self.dendrogram)

    @functools.cached_property
    def verdicts(self) -> Verdicts:
        return self._verdicts(self.k)

    @functools.cached_property
    def undone(self) -> Bools:
        """The merges that the cut undoes."""
        if self.level is None:
            return self.verdicts.with_count(self.k, self.least) if self.k else self.verdicts.best()
        groups = np.zeros(len(self.dendrogram.masses), int)
        groups[self.dendrogram.pieces] = self.level
        return np.asarray(np.not_equal(*groups[self.dendrogram.merges].T))

    @functools.cached_property
    def labels(self) -> Ints:
        """Each row's group in the cut, from 0 up. Groups that are too small have labels too."""
        return self.dendrogram.cut(self.undone)

    @property
    def may_be_sealed(self) -> bool:
        """Whether a lack of links says anything. Strings fall into many islands in any case."""
        return self.embedded.preparation not in (CATEGORIES, TEXT) and bool(self.labels.any())

    @property
    def is_sealed(self) -> bool:
        """Whether the cut severs next to nothing."""
        return self.may_be_sealed and self.embedded.inside(self.labels) > SEALED

    def tree(self) -> tuple[Tree, list[int]]:
        """The tree for a Model, and the counts that come close to its best.

        Its levels do not depend on a count that was given, so they can show that to be wrong.
        """
        verdicts = self._verdicts(None) if self.k else self.verdicts
        least, weights = self.least, self.embedded.weights
        if self.level is not None:  # Each of its groups is a cluster.
            least = min(least, float(np.bincount(self.level, weights).min()) * (1 - 1e-9))
        return verdicts.tree(least, self.undone, self.measurements["rows.ward"])

    def describe(self, labels: Ints, kind: int = 0) -> dict[str, float]:
        """What the judge knows of a partition of these rows when it compares it with another.

        `kind` numbers the kinds of proposal from 1.
        """
        stakes, together, undone = self.verdicts.stakes, self.verdicts.together, self.undone
        whole = {n: v[0] for n, v in self.measurements.items() if n.startswith("whole.")}
        found: dict[str, Any] = {
            "kind": kind,
            "told": self.k is not None,
            "judge.worth": stakes[undone] @ (THRESHOLD - together[undone]),
            "judge.apart": _mean(together[undone], stakes[undone]),
            "judge.together": _mean(together[~undone], stakes[~undone]),
            "judge.agrees": self.agreement(labels),
        }
        return {n: float(v) for n, v in (whole | found).items()} | self.survey.describe(labels)

    def _verdicts(self, k: int | None) -> Verdicts:
        together = judge.current().together(self.measurements, k)
        return Verdicts(self.dendrogram, together, self.embedded.unit)

    def agreement(self, labels: Ints) -> float:
        """The Jaccard index of the pairs of rows that these labels join, and that the cut does."""
        both = np.unique(labels * len(labels) + self.labels, return_counts=True)[1]
        pairs = [np.square(n).sum() for n in (both, np.bincount(labels), np.bincount(self.labels))]
        return float(pairs[0] / (pairs[1] + pairs[2] - pairs[0]))


def smallest(p: int, k: int | None, unit: float) -> float:
    """The least weight of a cluster where the user names none: more than a stray or two."""
    return unit * (stray_size(p, k) if k else 1.5)


def _mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / (weights.sum() or np.nan))
