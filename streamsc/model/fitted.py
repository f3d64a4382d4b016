"""Everything that a fit produces, as immutable arrays."""

import dataclasses
import functools
import numbers
from typing import Any, NamedTuple

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, Names, finite_rows
from streamsc.coders.tables import Tables, unrotated
from streamsc.coders.template import TEMPLATE
from streamsc.errors import SettingError
from streamsc.model.assigner import Assigner, nearest_parts
from streamsc.model.steering import Steering
from streamsc.model.tree import Tree
from streamsc.pools import fitting_context
from streamsc.preprocess.encoder import Encoder
from streamsc.preprocess.imputer import Imputer
from streamsc.preprocess.projection import LIFT, Projection
from streamsc.threads import limit_threads

# A row this many times over the fixed limit is no ordinary one. It would bend its Gaussian.
GROSS = 1.5
# Smaller residuals count as this, so that a row that fits exactly has a logarithm.
LEAST_RESIDUAL = 1e-3
# Values of rows with missing cells that are copied at a time, which is 16 MB.
_FILLED_VALUES = 1 << 21
#: Each row's nearest part, residual and margin, as the kernel gives them.
Nearest = tuple[Ints, Floats, Floats]


class Assignment(NamedTuple):
    """The results for some rows. An invalid row has cluster −1, and NaN for both numbers."""

    cluster: Ints
    residual: Floats
    margin: Floats
    outlier: Bools
    #: The residual over its cluster's outlier limit.
    score: Floats
    #: The clusters' names, if the results are to have a column for them.
    names: dict[int, str] | None = None
    #: For each row the likeliest clusters, best first, and their probabilities, if asked for.
    ranked: tuple[Ints, Floats] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """How the coder treated sample rows while they were held out of it."""

    residuals: Floats
    #: For each part, the median residual and the fixed outlier limit.
    typical: Floats
    limits: Floats
    #: confusion[i, j] rows of part i went to part j.
    confusion: Ints

    @property
    def agreement(self) -> float:
        return _agreement(self.confusion)

    def inliers(self, labels: Ints) -> Bools:
        """Which sample rows, in these parts, are no gross outliers."""
        return np.asarray(self.residuals <= GROSS * self.limits[labels])

    def normalised(self, index: Ints, residuals: Floats) -> Floats:
        """0 at the median residual of each row's part and 1 at its fixed limit, in logarithms."""
        logs = np.log(np.maximum(residuals, LEAST_RESIDUAL) / self.typical.take(index))
        return np.asarray(logs / self.reach.take(index))

    @property
    def reach(self) -> Floats:
        """How far each part's limit lies above its median, in logarithms. It is never zero."""
        return np.asarray(np.log(np.maximum(self.limits / self.typical, 1.01)))


@dataclasses.dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters as users see them, with the parts of a merged one taken together."""

    ids: Ints
    #: The position in `ids` of each part, and of each sample row.
    of_parts: Ints
    labels: Ints
    confusion: Ints

    @property
    def agreement(self) -> float:
        return _agreement(self.confusion)

    def index(self, cluster: Any) -> int:
        ids = self.ids.tolist()
        if isinstance(cluster, bool) or not isinstance(cluster, numbers.Real) or cluster not in ids:
            known = ", ".join(map(str, ids)) if len(ids) <= 30 else "`cluster_ids`"
            raise SettingError(f"there is no cluster {cluster!r}; use one of {known}")
        return int(ids.index(cluster))


@dataclasses.dataclass(frozen=True, eq=False)
class Sketch:
    """What is kept of the graph, for pictures and later cuts: each row's strongest edges."""

    neighbours: Ints
    weights: Floats
    #: The start of the whole graph's spectrum, or nothing where clusters are many.
    eigenvalues: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A Model without its knowledge of columns and files: it sees matrices only."""

    projection: Projection
    sample: Floats
    #: The position in `cluster_ids` of each sample row's part. See `steering` for that word.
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
    #: The length that each sample row lost in the projection. Format version 1 did not keep it.
    lengths: Floats | None = None
    steering: Steering = dataclasses.field(default_factory=Steering)
    outlier_rate: float | None = None
    #: Whether a row's missing cells are estimated. It is stored as the setting `on_invalid`.
    fills: bool = False
    #: The share of each sample row's length that the basis kept. Given where the coder meets rows
    #: before the basis, since rotating them would cost several times as much as assigning them.
    kept: Floats | None = None
    #: Given if the rows are `Records`. The projection then takes its vectors.
    encoder: Encoder | None = None
    #: The text that came with each sample row without being a feature.
    captions: Names | None = None
    #: For each id that was merged away, the cluster that has its rows now.
    successors: dict[int, int] = dataclasses.field(default_factory=dict)
    #: The rows that each sample row stands for, unless that is the same for all.
    weights: Floats | None = None

    def __post_init__(self) -> None:
        for part in (self, self.projection, self.tables, self.calibration, self.sketch, self.tree):
            for value in vars(part).values() if part else ():
                if isinstance(value, np.ndarray):
                    value.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fitted, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @functools.cached_property
    def assigner(self) -> Assigner:
        tables, projection, plain = self.tables, self.projection, self.coder == "crc-plain"
        if self.kept is not None:
            tables = unrotated(tables, projection.rotation)
            projection = dataclasses.replace(projection, basis=None)
        return Assigner(tables, plain, projection.dimension, projection, self.clusters.of_parts)

    @functools.cached_property
    def clusters(self) -> Clusters:
        ids, index = np.unique(self.steering.of(self.cluster_ids), return_inverse=True)
        confusion = self.calibration.confusion
        if self.steering:
            confusion = np.zeros((len(ids), len(ids)), np.int64)
            np.add.at(confusion, (index[:, None], index), self.calibration.confusion)
        ids.setflags(write=False)
        return Clusters(ids, index, index[self.labels], confusion)

    @functools.cached_property
    def limits(self) -> Floats:
        """Each part's outlier limit: the fixed one, or one that `outlier_rate` of rows exceed."""
        held = self.calibration
        if self.outlier_rate is None:
            return held.limits
        levels = held.normalised(self.labels, held.residuals)[held.inliers(self.labels)]
        level = np.quantile(levels, 1 - self.outlier_rate)
        return np.asarray(held.typical * np.exp(level * held.reach), np.float32)

    @functools.cached_property
    def tolerances(self) -> Floats:
        """For each part, how many times its fixed limit a row may have and still be learned by it.

        A part that a name or an edit holds takes no outlier, so that it keeps its meaning. Nor
        does a template.
        """
        return np.where(self.steering.holds(self.cluster_ids) | self.has_templates, 1, GROSS)

    @functools.cached_property
    def sample_scores(self) -> Floats:
        """Each sample row's held-out residual over its part's outlier limit."""
        return np.asarray(self.calibration.residuals / self.limits[self.labels])

    @property
    def shares(self) -> Floats:
        """Each cluster's share of the rows that the sample stands for."""
        totals = np.bincount(self.clusters.labels, self.weights)
        return np.asarray(totals / totals.sum())

    @property
    def has_templates(self) -> bool:
        return self.coder == TEMPLATE

    @property
    def next_id(self) -> int:
        """The least id from which on none has been used."""
        used = max(int(self.cluster_ids[-1]), int(self.clusters.ids[-1]))
        return max(used + 1, int(self.record.get("next_id", 0)))

    def index(self, cluster: Any) -> int:
        """The position among `clusters.ids` of an id or a name."""
        ids = {name: named for named, name in self.steering.names.items()}
        return self.clusters.index(
            ids.get(cluster, cluster) if isinstance(cluster, str) else cluster
        )

    def answering(self, outlier_rate: float | None, on_invalid: str) -> "Fitted":
        """The same model under these two settings."""
        if (outlier_rate, fills := on_invalid == "fill") == (self.outlier_rate, self.fills):
            return self
        return dataclasses.replace(self, outlier_rate=outlier_rate, fills=fills)

    def unscaled(self, which: Ints | slice) -> Floats:
        """Some rows of the sample at their own lengths. A lifted row knows that in any case."""
        rows = self.sample[which]
        if self.lengths is not None:
            return np.asarray(rows * self.lengths[which, None])
        return rows / (np.maximum(rows[:, -1:], 1e-12) if self.projection.lifted else LIFT)

    @functools.cached_property
    def imputer(self) -> Imputer:
        rows = self.unscaled(slice(None))[:, : self.projection.dimension - self.projection.lifted]
        with fitting_context(1):
            return Imputer.of_sample(self.projection, rows)

    def filled(self, rows: Matrix, n_threads: int | None = None) -> Matrix:
        if not self.fills or finite_rows(rows).all():
            return rows
        return (self.encoder.filled if self.encoder else self.imputer)(rows, n_threads)

    def encoded(self, rows: Matrix, n_threads: int | None = None) -> Matrix:
        """Rows as the projection takes them: filled, and with vectors for their strings."""
        with limit_threads(n_threads):
            rows = self.filled(rows, n_threads)
            return self.encoder(rows) if self.encoder else rows

    def embedding_by(self, given: Any) -> "Fitted":
        """The same with its sentence encoder found where the setting `embed` says, if it is set."""
        if not given or not self.encoder:
            return self
        return dataclasses.replace(self, encoder=self.encoder.embedding_by(given))

    def project(self, rows: Matrix, n_threads: int | None = None) -> Floats:
        return self.projection.apply(self.encoded(rows, n_threads))

    @property
    def bare(self) -> "Fitted":
        """The model as it was found: it answers with the ids of parts, and has the fixed limits."""
        if not self.steering and self.outlier_rate is None:
            return self
        return dataclasses.replace(self, steering=Steering(), outlier_rate=None)

    @functools.cached_property
    def ids_of_parts(self) -> Ints:
        """Each part's cluster, then the −1 that an invalid row's index of −1 picks."""
        return np.append(self.clusters.ids[self.clusters.of_parts], -1).astype(np.int32)

    def predict(self, rows: Matrix, n_threads: int | None = None) -> Ints:
        return self.ids_of_parts.take(self.nearest(rows, n_threads)[0])

    def predict_row(self, row: Matrix) -> int:
        if self.encoder:
            row = self.encoded(row, 1)
        if (index := self.assigner.nearest(row)) < 0 and self.fills and not self.encoder:
            index = self.assigner.nearest(self.imputer(row, 1))
        return int(self.ids_of_parts[index])

    def assign(self, rows: Matrix, n_threads: int | None = None) -> Assignment:
        return self.assignment(self.nearest(rows, n_threads))

    def assignment(self, nearest: Nearest) -> Assignment:
        index, residual, margin = nearest
        score = residual / self.limits.take(index)
        if (aimless := margin < 0).any():  # A row with no direction fits no cluster.
            margin, score[aimless] = np.where(aimless, 0, margin), np.maximum(score[aimless], 2)
        names = self.steering.names or None
        return Assignment(self.ids_of_parts.take(index), residual, margin, score > 1, score, names)

    def distances(self, rows: Matrix, n_threads: int | None = None) -> Floats:
        """The distance of each row from each cluster, the least of which decides."""
        to_parts = self.assigner.distances(self.encoded(rows, n_threads), n_threads)
        return nearest_parts(to_parts, self.clusters.of_parts)

    def nearest(self, rows: Matrix, n_threads: int | None) -> Nearest:
        """Rows with missing cells get a second turn, so that whole ones cost nothing more."""
        if self.encoder:
            with limit_threads(n_threads):
                vectors, places = self.encoder.distinct(self.filled(rows, n_threads))
            index, residual, margin = self.assigner(vectors, n_threads)
            return index[places], residual[places], margin[places]
        results = self.assigner(rows, n_threads)
        holed = np.flatnonzero(results[0] < 0) if self.fills else results[0][:0]
        for start in range(0, len(holed), step := _FILLED_VALUES // len(self.projection.shift) + 1):
            some = holed[start : start + step]
            again = self.assigner(self.imputer(rows[some], n_threads), n_threads)
            results[0][some], results[1][some], results[2][some] = again
        return results


def _agreement(confusion: Ints) -> float:
    return float(confusion.trace() / max(confusion.sum(), 1))
