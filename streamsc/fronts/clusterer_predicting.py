"""What a stream's clusterer says about rows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats
from streamsc.fronts.model import Model
from streamsc.labelling.learner import Learner
from streamsc.labelling.results import answer_in_kind, result_table, scores_of

if TYPE_CHECKING:
    import pyarrow as pa


class Predicting:
    """The members of `SubspaceClusterer` that answer from its current Model."""

    _learner: Learner
    _model: Model | None

    @property
    def model(self) -> Model | None:
        """The current Model, or None before the first."""
        labeller, model = self._learner.labeller, self._model
        if labeller is not None and (model is None or model._labeller is not labeller):
            model = self._model = Model(labeller)
        return model

    def predict_one(self, x: dict[Any, Any]) -> int:
        """Give a record the id of its cluster, without learning it.

        Parameters
        ----------
        x
            A record, from key to value. A missing key is zero.

        Returns
        -------
        int
            The id, or −1 if the record is invalid or there is no Model yet.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> clusterer.predict_one(dict(enumerate(X[0])))
        1
        """
        learner = self._learner
        fitted = learner.engine and learner.engine.fitted
        return fitted.predict_row(learner.row(x)) if fitted else -1

    def predict_many(self, X: Any) -> Any:
        """Give each row the id of its cluster, without learning it.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        array-like
            The ids, with −1 as in `predict_one`. It is a Series for a pandas or polars frame, an
            Arrow array for Arrow input, and otherwise a NumPy array.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> ids = clusterer.predict_many(X).tolist()
        >>> [ids.count(cluster) for cluster in range(3)]
        [150, 100, 50]
        """
        return answer_in_kind(X, self._learner.predict(X), "cluster")

    def score_one(self, x: dict[Any, Any]) -> float:
        """Say how unusual a record is: its residual over its cluster's outlier limit.

        Parameters
        ----------
        x
            A record, from key to value. A missing key is zero.

        Returns
        -------
        float
            Above 1 for an outlier. 0 if the record is invalid or there is no Model yet.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> [clusterer.score_one(dict(enumerate(row))) > 1 for row in (X[0], X[0] + 50)]
        [False, True]
        """
        learner = self._learner
        fitted = learner.engine and learner.engine.fitted
        return float(scores_of([fitted.assign(learner.row(x), 1)])[0]) if fitted else 0.0

    def score_many(self, X: Any) -> Any:
        """Say how unusual each row is.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        array-like
            The scores of `score_one`, in the container that `predict_many` gives.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> (clusterer.score_many([X[0], X[0] + 50]) > 1).tolist()
        [False, True]
        """
        return answer_in_kind(X, scores_of(self._learner.assign(X)), "score")

    def predict_proba_one(self, x: dict[Any, Any]) -> dict[int, float]:
        """Give a record a probability for each cluster.

        Parameters
        ----------
        x
            A record, from key to value. A missing key is zero.

        Returns
        -------
        dict
            From id to probability. It is empty if the record is invalid or there is no Model yet.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> found = clusterer.predict_proba_one(dict(enumerate(X[0])))
        >>> {cluster: round(probability, 1) for cluster, probability in found.items()}
        {0: 0.0, 1: 1.0, 2: 0.0}
        """
        if not (model := self.model) or np.isnan(found := self.predict_proba([x])[0]).any():
            return {}
        return dict(zip(model.cluster_ids.tolist(), found.tolist(), strict=True))

    def predict_proba(self, X: Any) -> Floats:
        """Give each row a probability for each cluster, as `Model.predict_proba` does.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        numpy.ndarray
            (rows, clusters), in the order of `model.cluster_ids`. Before the first Model there are
            no columns.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> clusterer.predict_proba(X).shape
        (300, 3)
        """
        return self._learner.probabilities(X)

    def assign(self, X: Any, *, top: int | None = None) -> "pa.Table":
        """Give each row its cluster and say how well it fits there, without learning it.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.
        top
            Add `probability`, and for the runners-up `cluster_2`, `probability_2` and so on.

        Returns
        -------
        pyarrow.Table
            That of `Model.assign`. Before the first Model every cluster is −1.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> clusterer.assign(X).column_names
        ['cluster', 'residual', 'margin', 'outlier']
        """
        return result_table(self._learner.assign(X, top))
