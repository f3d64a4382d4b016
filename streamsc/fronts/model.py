"""The public Model: a fit that knows its input's columns and can be stored."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.fitting import edits
from streamsc.io.convert.columns import Selection
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Columns, answer_in_kind, result_table, scores_of
from streamsc.model import geometry
from streamsc.model.account import account
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings
from streamsc.storage import pickles
from streamsc.storage.archive import Path
from streamsc.storage.labeller import load_labeller, save_labeller

if TYPE_CHECKING:
    import pyarrow as pa

    from streamsc.report.graph import Atlas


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

    def assign(
        self,
        X: Any,
        *,
        top: int | None = None,
        outlier_rate: float | None = None,
        n_threads: int | None = None,
    ) -> pa.Table:
        """A table with a row for each input row: cluster, residual, margin, outlier and any name.

        Parameters
        ----------
        X
            Any input that `fit` takes.
        top
            Add `probability`, and for the runners-up `cluster_2`, `probability_2` and so on.
        outlier_rate
            The share of ordinary rows to flag, in place of the Model's own limit.
        n_threads
            Threads to use. None is as in the fit.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from streamsc import fit
        >>> X = load_iris().data
        >>> fit(X, 3).assign(X, top=2).column_names[4:]
        ['probability', 'cluster_2', 'probability_2']
        """
        own = self._labeller.changed(top=top, outlier_rate=outlier_rate, n_threads=n_threads)
        return result_table(own.assign(X))

    def predict_proba(self, X: Any) -> Floats:
        """For each row, a probability for each of `cluster_ids`. An invalid row is all NaN.

        They are calibrated on held-out sample rows, which the first call takes a moment for. They
        say which cluster a row would join, not whether it fits any: `score` says that.
        """
        return self._labeller.probabilities(X)

    def score(self, X: Any) -> Any:
        """Each row's residual over its limit, in the kind of `X`: above 1 is an outlier.

        An invalid row gets 0.
        """
        return answer_in_kind(X, scores_of(self._labeller.assign(X)), "score")

    def rename(self, names: Mapping[Any, str | None]) -> Model:
        """A new Model with these names.

        Parameters
        ----------
        names
            From a cluster's id, or its present name, to a name. None takes the name away.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from streamsc import fit
        >>> model = fit(load_iris().data, 3).rename({0: "tall", 1: "short"})
        >>> model.merge("tall", 2).names
        {0: 'tall', 1: 'short'}
        """
        return Model(self._labeller.edited(lambda own: edits.renamed(own, names)))

    def merge(self, *clusters: int | str) -> Model:
        """A new Model in which these clusters, given by id or name, are one.

        It has the id of the first, and the first name that any of them has. Each row still goes
        to the part that it went to, so the cluster may be several subspaces.
        """
        return Model(self._labeller.edited(lambda own: edits.merged(own, clusters)))

    def split(self, cluster: int | str, into: int = 2) -> Model:
        """A new Model in which a cluster, given by id or name, is cut into so many.

        The largest piece keeps the id and the name. Splitting a merge of `into` clusters undoes it.
        """
        threads = self._labeller.n_threads
        return Model(self._labeller.edited(lambda own: edits.split(own, cluster, into, threads)))

    def examples(self, source: Any, typical: int = 5, worst: int = 3) -> pa.Table:
        """Each cluster's most typical and worst rows, from one pass over any input.

        Parameters
        ----------
        source
            Any input that `fit` takes.
        typical, worst
            How many rows of each kind to give for each cluster. Copies of a row count once.

        Returns
        -------
        A table of `cluster`, any `name`, `kind`, `row` (the position from 0) and `score`, followed
        by the input's own columns.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from streamsc import fit
        >>> X = load_iris().data
        >>> fit(X, 3).examples(X, typical=1, worst=1)["kind"].to_pylist()[:2]
        ['typical', 'worst']
        """
        from streamsc.report.examples import example_table

        return example_table(self._labeller, source, typical, worst)

    def map(self, X: Any) -> Floats:
        """A place in the plane for each row, on the map of the report. An invalid row is NaN.

        A row is placed among its nearest sample rows, whatever other rows come with it.
        """
        return np.concatenate([np.empty((0, 2)), *map(self._atlas.place, self._labeller.read(X))])

    def report(
        self,
        path: Path,
        source: Any = None,
        *,
        show: str | None = None,
        image_shape: str | None = None,
        by_column: bool = False,
    ) -> None:
        """Write one HTML page on the clusters. It needs the `report` extra.

        Parameters
        ----------
        path
            The file to write, whole or not at all.
        source
            Any input that `fit` takes, for real examples. Without it they come from the sample.
        show
            The column to show for a row. By default that is a column of sentences, if any.
        image_shape, by_column
            Draw rows as pictures of a size like "8x8", and whether pixels are stored by column.
        """
        from streamsc.report.page import write_report
        from streamsc.report.subject import Subject

        subject = Subject(self._labeller, None)
        write_report(subject, path, source, show=show, image_shape=image_shape, by_column=by_column)

    def project(self, X: Any) -> Floats:
        """The unit-length rows that solver and coder see. An invalid row is all NaN."""
        parts = [
            self._fitted.projection.apply(self._fitted.filled(rows))
            for rows in self._labeller.read(X)
        ]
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
        return self.cluster_ids[self._fitted.clusters.labels]

    @property
    def cluster_ids(self) -> Ints:
        """The ids in use, ascending."""
        return self._fitted.clusters.ids

    @property
    def names(self) -> dict[int, str]:
        """From id to name, for the clusters that hints or `rename` have named."""
        return dict(self._fitted.steering.names)

    @property
    def centers(self) -> dict[int, dict[Any, float]]:
        """From id to the mean of the cluster's sample rows, by feature and in the input's units."""
        return {cluster: dict(centre) for cluster, centre in self._labeller.centres.items()}

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each input feature or, if they have no end, of those that the Model uses."""
        features, columns = self._labeller.features, self._fitted.projection.columns
        if features.is_endless and columns is not None:
            return tuple(map(features.name_of, columns.tolist()))
        return features.names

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
            One of `levels`, or any other count. The new ids run from 0, by size. Merges
            and splits are gone, and a name stays only where its cluster does.

        Examples
        --------
        >>> from sklearn.datasets import load_digits
        >>> from streamsc import fit
        >>> fit(load_digits().data).recut(3).cluster_ids.tolist()
        [0, 1, 2]
        """
        from streamsc.fitting.recut import recut

        k, threads = Settings(n_clusters).n_clusters or self.levels[0], self._labeller.n_threads
        return Model(self._labeller.edited(lambda own: recut(own, k, threads)))

    def basis(self, cluster: int) -> Floats:
        """Orthonormal rows, (dimension, m), that span a cluster in the space of `project`."""
        return geometry.cluster_basis(self._fitted, self._fitted.clusters.index(cluster))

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

    @functools.cached_property
    def _atlas(self) -> Atlas:
        from streamsc.report.graph import Atlas

        return Atlas(self._fitted)

    def _repr_html_(self) -> str:
        from streamsc.report.notebook import summary_html

        return summary_html(self._fitted, self._labeller.features)
