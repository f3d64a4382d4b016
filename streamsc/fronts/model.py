"""The public Model: a fit that knows its input's columns, and can be edited and stored."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from streamsc.fitting import edits
from streamsc.fronts.model_assigning import Assigning
from streamsc.fronts.model_describing import Describing
from streamsc.labelling.labeller import Labeller
from streamsc.settings import Settings
from streamsc.storage import pickles
from streamsc.storage.archive import Path
from streamsc.storage.labeller import load_labeller, save_labeller


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(Assigning, Describing):
    """Assigns rows to clusters. It never changes, so any thread or process may use it.

    Get one from `streamsc.fit`, `SubspaceClusterer.model` or `Model.load`. Its methods take any
    input that `fit` takes, and match columns by name. An edit returns a new Model.

    Examples
    --------
    >>> import streamsc
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
    >>> model = streamsc.fit(X)
    >>> model.cluster_ids.tolist(), model.feature_names
    ([0, 1, 2], ('x0', 'x1', 'x2', 'x3', 'x4'))
    """

    _labeller: Labeller

    def rename(self, names: Mapping[Any, str | None]) -> Model:
        """Name clusters. Results then have a `name` column.

        Parameters
        ----------
        names
            From a cluster's id, or its present name, to a name. None takes the name away.

        Returns
        -------
        Model
            A new one. Clusters that `names` leaves out keep their names.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.rename({0: "large", 2: "small"}).names
        {0: 'large', 2: 'small'}
        """
        return Model(self._labeller.edited(lambda fitted: edits.renamed(fitted, names)))

    def merge(self, *clusters: int | str) -> Model:
        """Make several clusters one.

        Each row still goes to the part that it went to, so the cluster may be several subspaces.

        Parameters
        ----------
        *clusters
            Two or more ids or names.

        Returns
        -------
        Model
            A new one. The cluster has the first id, and the first name that any of them has.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.merge(2, 0).predict(X[[0, 50, 89]]).tolist()
        [2, 1, 2]
        """
        return Model(self._labeller.edited(lambda fitted: edits.merged(fitted, clusters)))

    def split(self, cluster: int | str, into: int = 2) -> Model:
        """Cut a cluster into pieces. Splitting a merge of `into` clusters undoes it.

        Parameters
        ----------
        cluster
            An id or a name.
        into
            The number of pieces.

        Returns
        -------
        Model
            A new one, in which the largest piece keeps the id and the name.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.split(0).cluster_ids.tolist()
        [0, 1, 2, 3]
        """
        threads = self._labeller.n_threads
        return Model(
            self._labeller.edited(lambda fitted: edits.split(fitted, cluster, into, threads))
        )

    def recut(self, n_clusters: int) -> Model:
        """Cut the sample's tree at another count, without building the graph again.

        Parameters
        ----------
        n_clusters
            One of `levels`, or any other count.

        Returns
        -------
        Model
            A new one, whose ids run from 0, by size. Merges and splits are gone, and a name stays
            only where its cluster does.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.levels[0], model.recut(2).cluster_ids.tolist()
        (3, [0, 1])
        """
        from streamsc.fitting.recut import recut

        k, threads = Settings(n_clusters).n_clusters or self.levels[0], self._labeller.n_threads
        return Model(self._labeller.edited(lambda fitted: recut(fitted, k, threads)))

    def save(self, path: Path) -> None:
        """Write the Model to one file, whole or not at all. It holds the projected sample.

        Parameters
        ----------
        path
            A file or a URI.

        Examples
        --------
        >>> import tempfile
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/blobs.ssc")
        """
        save_labeller(self._labeller, path)

    @classmethod
    def load(cls, path: Path, *, embed: Any = None) -> Model:
        """Open a saved Model, or the current Model of a checkpoint. Neither needs its solver.

        Parameters
        ----------
        path
            A file or a URI, from this release or an earlier one.
        embed
            Where its sentence encoder is now, if that is a function or has moved.

        Returns
        -------
        Model
            It gives the labels that the saved one gave.

        Examples
        --------
        >>> import tempfile
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/blobs.ssc")
        ...     streamsc.Model.load(f"{folder}/blobs.ssc").assign(X).equals(model.assign(X))
        True
        """
        return cls(load_labeller(path).changed(embed=embed))

    def __getstate__(self) -> dict[str, Any]:
        return pickles.labeller_state(self._labeller)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["_labeller"] = pickles.labeller_from_state(state)
