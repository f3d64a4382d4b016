"""The scikit-learn front."""

import dataclasses
from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from streamsc.arrays import Floats, Ints, is_sparse
from streamsc.fronts.clusterer import SubspaceClusterer
from streamsc.fronts.model import Model
from streamsc.io.convert.arrays import as_array
from streamsc.io.features.extras import Extras
from streamsc.io.features.matrices import rereadable
from streamsc.labelling.sampling import draw
from streamsc.settings import NAMES, Parameters, Settings
from streamsc.storage.labeller import starting_point

__all__ = ["SubspaceClustering"]


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class SubspaceClustering(
    Parameters,
    ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    TransformerMixin,  # type: ignore[misc]
    ClusterMixin,  # type: ignore[misc]
    BaseEstimator,  # type: ignore[misc]
):
    """Clusters rows by the subspaces they lie in, all at once or batch by batch.

    Parameters
    ----------
    n_clusters
        The number of clusters. None estimates it.
    solver, solver_params, coder, gamma, sample_size, n_components, center, scale, min_cluster_size
        How to fit, as for `streamsc.SubspaceClusterer`.
    init, features, exclude, categorical, text, embed, on_invalid, no_data, outlier_rate, n_threads
        Where to start, what to read and how to answer, also as there.
    max_clusters, refresh, retire_after, background, on_event, time, time_format
        How `partial_fit` follows a stream, also as there.
    random_state
        A seed, a `numpy.random.RandomState`, or None for NumPy's global one.

    Attributes
    ----------
    labels_
        The cluster of each row given to the last `fit` or `partial_fit`.
    model_
        The current `streamsc.Model`, or None while `partial_fit` has had too few rows.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from streamsc.sklearn import SubspaceClustering
    >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
    >>> SubspaceClustering().fit_predict(X)[[0, 50, 89]].tolist()
    [0, 1, 2]
    """

    random_state: Any = 0

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, hints: Any = None) -> Self:
        """Sample the rows, cluster the sample and label them all. What was learned before is gone.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.
        y
            Never used.
        sample_weight, hints
            As for `streamsc.fit`.

        Returns
        -------
        self
            With `labels_` and `model_`.

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from streamsc.sklearn import SubspaceClustering
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> SubspaceClustering(n_clusters=3).fit(X, hints={0: "large"}).model_.names
        {0: 'large'}
        """
        settings = self._settings()
        X = rereadable(self._validated(X, reset=True, fewest=1))
        drawn = draw(
            X, settings, Extras(sample_weight, hints), earlier=starting_point(settings.init)
        )
        labeller, rows = drawn.fit_with_rows(settings)
        model = Model(labeller)
        self.labels_ = model.predict(X)
        self.model_: Model | None = model
        self._clusterer: SubspaceClusterer | None = None
        self._sample, self._used = rows, vars(settings)
        return self

    def partial_fit(self, X: Any, y: Any = None, hints: Any = None) -> Self:
        """Learn a batch, going on from any earlier `fit` or `partial_fit`.

        The first Model is fitted as soon as there are `n_clusters` rows.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.
        y
            Never used.
        hints
            As for `streamsc.fit`, for the rows of this batch.

        Returns
        -------
        self
            With `labels_` for this batch, and the current `model_`.

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from streamsc.sklearn import SubspaceClustering
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> estimator = SubspaceClustering(n_clusters=3).partial_fit(X[::2])
        >>> estimator.partial_fit(X[1::2]).labels_[[0, 25, 44]].tolist()
        [0, 1, 2]
        """
        model, clusterer = getattr(self, "model_", None), getattr(self, "_clusterer", None)
        X = rereadable(self._validated(X, reset=model is None and clusterer is None))
        if clusterer is None:
            used = getattr(self, "_used", None) or vars(self._settings())
            clusterer = SubspaceClusterer(**used | ({"init": None} if model else {}))
            if model is not None:
                clusterer._learner.start_from(model._labeller, self._sample)
        self._pass_on_changes(clusterer)
        clusterer.learn_many(X, hints)
        # Callers such as BERTopic need labels from the first batch on.
        if clusterer.model is None and clusterer.n_seen >= (clusterer.n_clusters or 1):
            clusterer.recluster()
        self.labels_ = np.asarray(clusterer.predict_many(X))
        self.model_, self._sample, self._clusterer = clusterer.model, None, clusterer
        return self

    def predict(self, X: Any) -> Ints:
        """Give each row the id of its cluster.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        numpy.ndarray
            An int32 id for each row. It is −1 for an invalid row, and while `model_` is None.

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from streamsc.sklearn import SubspaceClustering
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> SubspaceClustering(n_clusters=3).fit(X).predict(X[[0, 50, 89]]).tolist()
        [0, 1, 2]
        """
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        if self.model_ is None and self._clusterer is not None:
            return np.asarray(self._clusterer.predict_many(X))
        return self._model().predict(X)

    def transform(self, X: Any) -> Floats:
        """Give each row's distance from each cluster. The least decides where the row goes.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        numpy.ndarray
            (rows, clusters), in the order of `model_.cluster_ids`.

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from streamsc.sklearn import SubspaceClustering
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> SubspaceClustering(n_clusters=3).fit(X).transform(X[[0, 50]]).argmin(axis=1).tolist()
        [0, 1]
        """
        model = self._model()
        parts = model._labeller.read(self._validated(X, reset=False))
        distances = [model._fitted.distances(rows, model._labeller.n_threads) for rows in parts]
        return np.concatenate(distances, dtype=float)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.on_invalid != "raise"
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self._model().cluster_ids)

    def _model(self) -> Model:
        if getattr(self, "model_", None) is None:
            raise NotFittedError("There is no model yet; call fit, or partial_fit with more rows.")
        assert self.model_ is not None
        return self.model_

    def _settings(self) -> Settings:
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        return Settings.of(self, seed=seed)

    def _pass_on_changes(self, clusterer: SubspaceClusterer) -> None:
        """Give a running stream what `set_params` has changed. It applies that, or warns."""
        whole = isinstance(self.random_state, int | np.integer)
        now = Settings.of(self, seed=self.random_state if whole else clusterer.seed)
        before = Settings.of(clusterer)
        for name in (name for name in NAMES if name != "init"):
            if getattr(now, name) != getattr(before, name):
                setattr(clusterer, name, getattr(now, name))

    def _validated(self, X: Any, *, reset: bool, fewest: int = 0) -> Any:
        """Bare arrays get scikit-learn's own checks. Tables are matched by name instead."""
        if reset:
            for name in ("n_features_in_", "feature_names_in_", "_columns"):
                self.__dict__.pop(name, None)
        names = list(getattr(self, "_columns", getattr(self, "feature_names_in_", [])))
        if not is_sparse(X) and as_array(X) is None and not (names and isinstance(X, np.ndarray)):
            if reset and (names := list(getattr(X, "column_names", getattr(X, "columns", [])))):
                self.n_features_in_, self._columns = len(names), names
                if all(isinstance(name, str) for name in names):
                    self.feature_names_in_ = np.array(names, dtype=object)
            return X
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        X = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype=None if names else "numeric",
            ensure_all_finite=False,
            ensure_min_samples=fewest,
        )
        # After a frame, an array stands for all of the frame's columns, features or not.
        return dict(zip(names, X.T, strict=True)) if names and not is_sparse(X) else X
