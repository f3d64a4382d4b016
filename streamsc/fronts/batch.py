"""Fitting a finite input."""

from typing import Any

from streamsc.fronts.model import Model
from streamsc.io.features.extras import Extras
from streamsc.labelling.sampling import draw
from streamsc.settings import Settings
from streamsc.storage.labeller import starting_point


def fit(
    source: Any,
    n_clusters: int | None = None,
    *,
    sample_weight: Any = None,
    hints: Any = None,
    **settings: Any,
) -> Model:
    """Sample the input in one pass, cluster the sample, and return a Model for all rows.

    Parameters
    ----------
    source
        A path, glob or URI, an array, a sparse matrix, a data frame or an Arrow stream.
    n_clusters
        The number of clusters. None estimates it.
    sample_weight
        A weight for each row, or the name of a column of them. A weight of n is like n copies.
    hints
        A name or None for each row, {position: name}, or the name of a column of them. Clusters
        form around the named rows and take their names; other groups still get clusters.
    **settings
        solver, solver_params, coder, gamma, sample_size, n_components, center, scale,
        min_cluster_size, init, features, exclude, categorical, text, embed, on_invalid, no_data,
        outlier_rate, n_threads and seed. `SubspaceClusterer` describes each.

    Returns
    -------
    Model
        It assigns these rows and any others.

    Examples
    --------
    >>> import numpy as np
    >>> import streamsc
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(size=(100, 3)) @ rng.normal(size=(3, 20)) for _ in range(4)])
    >>> np.bincount(streamsc.fit(X).predict(X)).tolist()
    [100, 100, 100, 100]
    >>> model = streamsc.fit(X, hints={0: "first", 399: "last"})
    >>> model.assign(X[[1, 200, 398]])["name"].to_pylist()
    ['first', None, 'last']
    """
    checked = Settings.for_batch(n_clusters=n_clusters, **settings)
    extras = Extras(sample_weight, hints)
    return Model(draw(source, checked, extras, earlier=starting_point(checked.init)).fit(checked))
