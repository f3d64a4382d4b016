"""Fitting a finite input."""

import warnings
from collections.abc import Iterable
from typing import Any

from streamsc.arrays import Matrix
from streamsc.engine.uniform import UniformSample
from streamsc.errors import InputError, SettingError, StreamscWarning
from streamsc.fitting.fit import fit_sample, sample_size
from streamsc.fronts.model import Model
from streamsc.fronts.rows import check_rows
from streamsc.io.matrices import read_matrices
from streamsc.io.spec import FeatureSpec
from streamsc.settings import STREAM_ONLY, Settings


def fit(source: Any, n_clusters: int | None = None, **settings: Any) -> Model:
    """Sample the input in one pass, cluster the sample, and return a Model for all rows.

    Parameters
    ----------
    source
        A path, glob or URI, an array, a sparse matrix, a data frame or an Arrow stream.
    n_clusters
        The number of clusters. None estimates it.
    **settings
        solver, solver_params, coder, gamma, sample_size, n_components, center, scale, features,
        exclude, on_invalid, n_threads and seed. The defaults choose for themselves.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(size=(200, 3)) @ rng.normal(size=(3, 20)) for _ in range(4)])
    >>> np.bincount(fit(X).predict(X))
    array([200, 200, 200, 200])
    """
    checked = batch_settings(n_clusters=n_clusters, **settings)
    matrices = read_matrices(source, features=checked.features, exclude=checked.exclude)
    return fit_matrices(matrices, checked)


def batch_settings(**settings: Any) -> Settings:
    if streams_only := [name for name in STREAM_ONLY if name in settings]:
        raise SettingError(f"{streams_only[0]} applies to streams; use SubspaceClusterer for it")
    return Settings.from_keywords(settings)


def fit_matrices(matrices: Iterable[tuple[FeatureSpec, Matrix]], settings: Settings) -> Model:
    """Fit on what `read_matrices` yields."""
    return fit_drawn(*draw_sample(matrices, settings), settings)


def draw_sample(
    matrices: Iterable[tuple[FeatureSpec, Matrix]], settings: Settings
) -> tuple[UniformSample, FeatureSpec | None, int]:
    """The sample, its features, and the number of rows that it was drawn from."""
    sample = UniformSample(sample_size(settings), settings.seed)
    features, done = None, 0
    for features, rows in matrices:  # noqa: B007
        check_rows(rows, done, settings.on_invalid)
        sample.add(rows, done)
        done += rows.shape[0]
    return sample, features, done


def fit_drawn(
    sample: UniformSample, features: FeatureSpec | None, n_rows: int, settings: Settings
) -> Model:
    """Fit on a finished sample of an input with this many rows."""
    rows = sample.rows()
    if rows is None or features is None:
        raise InputError(
            f"All {n_rows:,} rows hold a null, NaN or infinite value. Leave out the column that "
            "causes it with --exclude."
            if n_rows
            else "The input has no rows, so there is nothing to cluster."
        )
    fitted = fit_sample(rows, settings)
    for doubt in fitted.record["warnings"]:
        warnings.warn(doubt, StreamscWarning, stacklevel=4)
    return Model(fitted, features, settings.on_invalid, settings.n_threads)
