"""Everything that a fit produces, as immutable arrays."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.coders.tables import Tables
from streamsc.model.assigner import Assigner
from streamsc.model.projection import Projection
from streamsc.model.tree import Tree


class Assignment(NamedTuple):
    """The results for some rows. An invalid row has cluster −1, and NaN for both numbers."""

    cluster: Ints
    residual: Floats
    margin: Floats
    outlier: Bools
    #: The residual over its cluster's outlier limit.
    score: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """How the coder treated sample rows while they were held out of it."""

    residuals: Floats
    #: For each cluster, the median residual and the outlier limit.
    typical: Floats
    limits: Floats
    #: confusion[i, j] rows of cluster i went to cluster j.
    confusion: Ints

    @property
    def agreement(self) -> float:
        return float(self.confusion.trace() / max(self.confusion.sum(), 1))


@dataclasses.dataclass(frozen=True, eq=False)
class Sketch:
    """What is kept of the graph, to be looked at: each row's strongest edges, and the spectrum."""

    neighbours: Ints
    weights: Floats
    eigenvalues: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A Model without its knowledge of columns and files: it sees matrices only."""

    projection: Projection
    sample: Floats
    #: The position in `cluster_ids` of each sample row's cluster.
    labels: Ints
    cluster_ids: Ints
    coder: str
    gamma: float
    tables: Tables
    calibration: Calibration
    sketch: Sketch
    #: What was tried and chosen, and any warnings, as JSON values.
    record: dict[str, Any]
    #: None where the clusters were not cut from a tree; one can then be grown around them.
    tree: Tree | None = None

    def __post_init__(self) -> None:
        for part in (self, self.projection, self.tables, self.calibration, self.sketch, self.tree):
            for value in vars(part).values() if part else ():
                if isinstance(value, np.ndarray):
                    value.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fitted, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @functools.cached_property
    def assigner(self) -> Assigner:
        plain = self.coder == "crc-plain"
        return Assigner(self.tables, plain, self.projection.dimension, self.projection)

    @functools.cached_property
    def _ids(self) -> Ints:
        """The cluster ids, then the −1 that an invalid row's index of −1 picks."""
        return np.append(self.cluster_ids, -1).astype(np.int32)

    def predict(self, rows: Matrix, n_threads: int | None = None) -> Ints:
        return self._ids.take(self.assigner(rows, n_threads)[0])

    def predict_row(self, row: Floats) -> int:
        return int(self._ids[self.assigner.nearest(row)])

    def assign(self, rows: Matrix, n_threads: int | None = None) -> Assignment:
        index, residual, margin = self.assigner(rows, n_threads)
        score = residual / self.calibration.limits.take(index)
        if (aimless := margin < 0).any():  # A row with no direction fits no cluster.
            margin[aimless], score[aimless] = 0, np.maximum(score[aimless], 2)
        return Assignment(self._ids.take(index), residual, margin, score > 1, score)
