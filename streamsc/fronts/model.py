"""The public Model: a fit that knows its input's columns and can be stored."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.errors import SettingError
from streamsc.io.convert.columns import Selection
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Columns, result_table
from streamsc.model import geometry
from streamsc.model.account import account
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings
from streamsc.storage import pickles
from streamsc.storage.archive import Path
from streamsc.storage.labeller import load_labeller, save_labeller

if TYPE_CHECKING:
    import pyarrow as pa


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Assigns rows to clusters. It never changes, so any thread or process may use it.

    Get one from `streamsc.fit`, `SubspaceClusterer.model` or `Model.load`. Its methods take any
    input that `fit` takes, and match columns by name.
    """

    _labeller: Labeller

    def predict(self, X: Any, *, n_threads: int | None = None) -> Ints:
        """The int32 cluster id of each row, or −1 for an invalid row."""
        return self._labeller.changed(n_threads=n_threads).predict(X)

    def assign(self, X: Any, *, n_threads: int | None = None) -> pa.Table:
        """A table with a row for each input row: cluster, residual, margin and outlier."""
        return result_table(self._labeller.changed(n_threads=n_threads).assign(X))

    def project(self, X: Any) -> Floats:
        """The unit-length rows that solver and coder see. An invalid row is all NaN."""
        parts = [self._fitted.projection.apply(rows) for rows in self._labeller.read(X)]
        return np.concatenate([self.sample[:0], *parts])

    def map_in_arrow(
        self, keep: Selection | None = None, prefix: str = ""
    ) -> Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]:
        """A function for Spark: `df.mapInArrow(model.map_in_arrow(), model.spark_schema(df))`.

        It gives the input's columns, or those in `keep`, and the results with `prefix` before
        their names.
        """
        from streamsc.scale_out.spark import label_batches

        return functools.partial(label_batches, self._labeller, Columns(keep, prefix))

    def spark_schema(self, frame: Any, keep: Selection | None = None, prefix: str = "") -> Any:
        """The schema of `map_in_arrow(keep, prefix)` on a Spark data frame, or on its schema."""
        from streamsc.scale_out.spark import output_schema

        return output_schema(self._labeller, Columns(keep, prefix), frame)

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
        return self._labeller.features.names

    @property
    def choices(self) -> dict[str, Any]:
        """What the fit tried, the scores, what it chose and its warnings, as JSON values."""
        return copy.deepcopy(self._fitted.record)

    @functools.cached_property
    def levels(self) -> tuple[int, ...]:
        """The counts at which the sample's tree has a good cut, best first."""
        from streamsc.fitting.recut import tree_of

        return tuple(tree_of(self._fitted).levels.tolist())

    def recut(self, n_clusters: int) -> Model:
        """A new Model from another cut of the same tree, in a fraction of the time of a fit.

        Parameters
        ----------
        n_clusters
            One of `levels`, or any other count. The new ids run from 0, by size.

        Examples
        --------
        >>> from sklearn.datasets import load_digits
        >>> from streamsc import fit
        >>> fit(load_digits().data).recut(3).cluster_ids.tolist()
        [0, 1, 2]
        """
        from streamsc.fitting.recut import recut

        own = self._labeller
        k = Settings(n_clusters).n_clusters or self.levels[0]
        return Model(dataclasses.replace(own, fitted=recut(own.fitted, k, own.n_threads)))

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
        save_labeller(self._labeller, path)

    @classmethod
    def load(cls, path: Path) -> Model:
        """Open a saved model, or the current model of a clusterer's checkpoint."""
        return cls(load_labeller(path))

    def __getstate__(self) -> dict[str, Any]:
        return pickles.labeller_state(self._labeller)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["_labeller"] = pickles.labeller_from_state(state)

    def __repr__(self) -> str:
        return "\n  ".join(["streamsc.Model", *account(self._fitted)])

    @property
    def _fitted(self) -> Fitted:
        return self._labeller.fitted

    def _repr_html_(self) -> str:
        from streamsc.report.notebook import summary_html

        return summary_html(self._fitted, self._labeller.features)
