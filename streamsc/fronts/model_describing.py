"""What a Model says about its clusters."""

from __future__ import annotations

import copy
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.labelling.labeller import Labeller
from streamsc.model import geometry
from streamsc.model.fitted import Fitted
from streamsc.storage.archive import Path

if TYPE_CHECKING:
    import pyarrow as pa

    from streamsc.report.graph import Atlas


class Describing:
    """The members of `Model` that show what was fitted."""

    _labeller: Labeller

    @property
    def cluster_ids(self) -> Ints:
        """The ids in use, ascending."""
        return self._fitted.clusters.ids

    @property
    def names(self) -> dict[int, str]:
        """From id to name, for the clusters that hints or `rename` have named."""
        return dict(self._fitted.steering.names)

    @property
    def successors(self) -> dict[int, int]:
        """From each id that was merged away to the present id of its rows."""
        return dict(self._fitted.successors)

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
    def sample(self) -> Floats:
        """The projected rows that were clustered."""
        return self._fitted.sample

    @property
    def sample_labels(self) -> Ints:
        """The cluster id of each row of `sample`."""
        return self.cluster_ids[self._fitted.clusters.labels]

    @property
    def choices(self) -> dict[str, Any]:
        """What the fit tried, the scores, what it chose and its warnings, as JSON values.

        Templates of log lines are not cut from the graph of `solver`, which there serves only
        hints, splits and the map.
        """
        return copy.deepcopy(self._fitted.record)

    @functools.cached_property
    def levels(self) -> tuple[int, ...]:
        """The counts at which the sample's tree has a good cut, best first."""
        from streamsc.fitting.recut import tree_of

        return tuple(tree_of(self._fitted, n_threads=self._labeller.n_threads).levels.tolist())

    def describe(self) -> pa.Table:
        """Say what each cluster is, from the Model's sample.

        Returns
        -------
        pyarrow.Table
            For each `cluster` its `name`, its `share` of the rows, a `description` in a few words,
            its `terms`, the `template` of log lines, a `profile` of columns, and `examples`.

        Examples
        --------
        >>> import streamsc
        >>> lines = [f"Served block {i} to 10.0.0.{i}" for i in range(60)] + ["Disk is full"]
        >>> streamsc.fit(lines).describe()["template"].to_pylist()
        ['Served block <*> to <*>', 'Disk is full']
        """
        from streamsc.description.table import description_table

        return description_table(self._fitted, self._labeller.features.name_of)

    def examples(self, source: Any, typical: int = 5, worst: int = 3) -> pa.Table:
        """Find each cluster's most typical and worst rows, in one pass.

        Parameters
        ----------
        source
            Any input that `streamsc.fit` takes.
        typical, worst
            How many rows of each kind to give for each cluster. Copies of a row count once.

        Returns
        -------
        pyarrow.Table
            `cluster`, any `name`, `kind`, `row` (the position from 0) and `score`, followed by the
            input's own columns.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.examples(X, typical=1, worst=1)["kind"].to_pylist()[:2]
        ['typical', 'worst']
        """
        from streamsc.report.examples import example_table

        return example_table(self._labeller, source, typical, worst)

    def map(self, X: Any) -> Floats:
        """Place rows on the map of the report.

        A row is placed among its nearest sample rows, whatever other rows come with it.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        numpy.ndarray
            (rows, 2). An invalid row is NaN.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.map(X).shape
        (90, 2)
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
            Any input that `streamsc.fit` takes, for examples. Without it they come from the sample.
        show
            The column to show for a row. By default that is a column of sentences, if any.
        image_shape, by_column
            Draw rows as pictures of a size like "8x8", and whether pixels are stored by column.

        Examples
        --------
        >>> import os
        >>> import tempfile
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.report(f"{folder}/report.html", X)
        ...     os.listdir(folder)
        ['report.html']
        """
        from streamsc.report.page import write_report
        from streamsc.report.subject import Subject

        subject = Subject(self._labeller, None)
        write_report(subject, path, source, show=show, image_shape=image_shape, by_column=by_column)

    def basis(self, cluster: int | str) -> Floats:
        """Give the subspace that a cluster's sample rows lie near.

        Parameters
        ----------
        cluster
            An id or a name.

        Returns
        -------
        numpy.ndarray
            Orthonormal rows in the space of `project`, the strongest direction first.

        Examples
        --------
        >>> import numpy as np
        >>> import streamsc
        >>> rng = np.random.default_rng(0)
        >>> X = np.vstack([rng.normal(size=(60, 3)) @ rng.normal(size=(3, 20)) for _ in range(2)])
        >>> streamsc.fit(X, 2, center=False).basis(0).shape
        (3, 20)
        """
        return geometry.cluster_basis(self._fitted, self._fitted.index(cluster))

    def error_bounds(self) -> pa.Table:
        """Say how often each pair of clusters is confused, beside the paper's bounds on that.

        The bounds (eq. 14 in docs/equations.md) are too loose to act on. The upper one is always
        0.5, which is chance, and the lower one is near 1/6 even for clusters that are never
        confused. Trust `confusion`.

        Returns
        -------
        pyarrow.Table
            `cluster_a`, `cluster_b`, `lower`, `upper`, and `confusion`: the share of the two
            clusters' held-out rows that went to the other, with all clusters competing.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.error_bounds().select(["upper", "confusion"]).to_pylist()[0]
        {'upper': 0.5, 'confusion': 0.0}
        """
        import pyarrow as pa

        return pa.table(geometry.pair_bounds(self._fitted))

    def __repr__(self) -> str:
        return "\n  ".join(["streamsc.Model", *self._labeller.describe()])

    def _repr_html_(self) -> str:
        from streamsc.report.notebook import summary_html

        return summary_html(self._fitted, self._labeller.features)

    @property
    def _fitted(self) -> Fitted:
        return self._labeller.fitted

    @functools.cached_property
    def _atlas(self) -> Atlas:
        from streamsc.report.graph import Atlas

        return Atlas(self._fitted)
