"""The public Model: a fit that knows its input's columns and can be stored."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.errors import InputError, SettingError
from streamsc.fronts.rows import check_rows, joined, result_table
from streamsc.io.archive import Path, read_archive, write_archive
from streamsc.io.matrices import read_matrices
from streamsc.io.spec import FeatureSpec
from streamsc.model import geometry, stored
from streamsc.model.account import account
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings

if TYPE_CHECKING:
    import pyarrow as pa

    from streamsc.io.columns import Selection


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Assigns rows to clusters. It never changes, so any thread or process may use it.

    Get one from `streamsc.fit`, `SubspaceClusterer.model` or `Model.load`. Its methods take any
    input that `fit` takes, and match columns by name.
    """

    _fitted: Fitted
    _features: FeatureSpec
    _on_invalid: str = "skip"
    _n_threads: int | None = None

    def predict(self, X: Any, *, n_threads: int | None = None) -> Ints:
        """The int32 cluster id of each row, or −1 for an invalid row."""
        threads = self._threads(n_threads)
        ids: Ints = joined([self._fitted.predict(r, threads) for r in self._read(X)], np.int32)
        return ids

    def assign(self, X: Any, *, n_threads: int | None = None) -> pa.Table:
        """A table with a row for each input row: cluster, residual, margin and outlier."""
        threads = self._threads(n_threads)
        return result_table([self._fitted.assign(rows, threads) for rows in self._read(X)])

    def project(self, X: Any) -> Floats:
        """The unit-length rows that solver and coder see. An invalid row is all NaN."""
        parts = [self._fitted.projection.apply(rows) for rows in self._read(X)]
        return np.concatenate([self.sample[:0], *parts])

    def map_in_arrow(
        self, keep: Selection | None = None, prefix: str = ""
    ) -> Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]:
        """A function for Spark: `df.mapInArrow(model.map_in_arrow(), model.spark_schema(df))`.

        It gives the input's columns, or those in `keep`, and the results with `prefix` before
        their names.
        """
        from streamsc.fronts.labeller import Labeller
        from streamsc.fronts.spark import label_batches

        return functools.partial(label_batches, Labeller.of(self, keep, prefix))

    def spark_schema(self, frame: Any, keep: Selection | None = None, prefix: str = "") -> Any:
        """The schema of `map_in_arrow(keep, prefix)` on a Spark data frame, or on its schema."""
        from streamsc.fronts.labeller import Labeller
        from streamsc.fronts.spark import output_schema

        return output_schema(Labeller.of(self, keep, prefix), frame)

    @property
    def sample(self) -> Floats:
        """The projected rows that were clustered."""
        return self._fitted.sample

    @property
    def sample_labels(self) -> Ints:
        """The cluster id of each row of `sample`."""
        return self._fitted.cluster_ids[self._fitted.labels]

    @property
    def cluster_ids(self) -> Ints:
        """The ids in use, ascending."""
        return self._fitted.cluster_ids

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each input feature."""
        return self._features.names

    @property
    def choices(self) -> dict[str, Any]:
        """What the fit tried, the scores, what it chose and its warnings, as JSON values."""
        return copy.deepcopy(self._fitted.record)

    def basis(self, cluster: int) -> Floats:
        """Orthonormal rows, (dimension, m), that span a cluster in the space of `project`."""
        ids = self.cluster_ids.tolist()
        if cluster not in ids:
            raise SettingError(f"there is no cluster {cluster!r}; use one of {ids}")
        return geometry.cluster_basis(self._fitted, ids.index(cluster))

    def error_bounds(self) -> pa.Table:
        """For each pair of clusters: `lower` and `upper` from eq. 14, and held-out `confusion`.

        Eq. 14 is too loose to act on. Its upper bound is always 0.5, which is chance, and its
        lower bound is near 1/6 even for clusters that are never confused. Trust `confusion`: the
        share of the two clusters' held-out rows that went to the other, with all k competing.
        """
        import pyarrow as pa

        return pa.table(geometry.pair_bounds(self._fitted))

    def save(self, path: Path) -> None:
        """Write the model to one file, whole or not at all."""
        write_archive(path, model_tree(self._fitted, self._features, self._on_invalid))

    @classmethod
    def load(cls, path: Path) -> Model:
        """Open a saved model, or the current model of a clusterer's checkpoint."""
        with read_archive(path) as tree:
            if tree["model"] is None and "engine" in tree:
                raise InputError(f"The checkpoint {path} was saved before its first model.")
            return model_from_tree(tree)

    def __repr__(self) -> str:
        return "\n  ".join(["streamsc.Model", *account(self._fitted)])

    def _repr_html_(self) -> str:
        from streamsc.report.notebook import summary_html

        return summary_html(self._fitted, self._features)

    def _threads(self, n_threads: int | None) -> int | None:
        return self._n_threads if n_threads is None else Settings(n_threads=n_threads).n_threads

    def _read(self, X: Any) -> Iterator[Matrix]:
        done = 0
        for _, rows in read_matrices(X, self._features):
            check_rows(rows, done, self._on_invalid)
            done += rows.shape[0]
            yield rows


def model_tree(
    fitted: Fitted | None, features: FeatureSpec | None, on_invalid: str
) -> dict[str, Any]:
    """The part that a stored model and a checkpoint have in common."""
    return {
        "model": fitted and stored.to_tree(fitted),
        "features": features and features.to_json(),
        "on_invalid": on_invalid,
    }


def model_from_tree(tree: dict[str, Any]) -> Model:
    features, fitted = FeatureSpec.from_json(tree["features"]), stored.from_tree(tree["model"])
    stored.require(fitted.projection.width == features.width, "features")
    stored.require(tree["on_invalid"] in ("skip", "raise"), "on_invalid")
    account(fitted)  # Whatever opens can also be shown.
    return Model(fitted, features, tree["on_invalid"])
