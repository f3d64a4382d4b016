"""From a finite input to a Labeller: draw a sample in one pass, and fit it."""

import dataclasses
from collections.abc import Callable
from typing import Any

from streamsc import limits
from streamsc.arrays import is_sparse
from streamsc.engine.uniform import UniformSample
from streamsc.errors import InputError, warn
from streamsc.fitting.fit import GROWTH, fit_sample, sample_size
from streamsc.fitting.warm import fit_from
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.weights import read_weighted
from streamsc.labelling.labeller import Labeller
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings

# Dense values that may be held in case a larger sample is wanted, which is 256 MB.
SPARE_VALUES = 1 << 25


@dataclasses.dataclass(frozen=True, eq=False)
class Drawn:
    """A sample, its features, and the number of rows that it was drawn from."""

    sample: UniformSample
    features: FeatureSpec | None
    n_rows: int
    #: The Model to start from.
    earlier: Labeller | None = None

    def fit(self, settings: Settings, *, summarised: bool = False) -> Labeller:
        """`summarised` says that the caller will show which columns were left out."""
        if self.sample.rows() is None or self.features is None:
            raise InputError(
                f"All {self.n_rows:,} rows hold a null, NaN or infinite value, or have a weight of "
                "zero. Leave out the column that causes it with --exclude."
                if self.n_rows
                else "The input has no rows, so there is nothing to cluster."
            )
        if not summarised and self.earlier is None:
            self.features.warn_of_doubtful()
        fitted = self._fit(sample_size(settings), settings)
        wanted = min(sample_size(settings, len(fitted.cluster_ids)), len(self.sample))
        if wanted >= GROWTH * len(fitted.sample):
            fitted = self._fit(wanted, settings)
        for doubt in fitted.record["warnings"]:
            warn(doubt)
        return Labeller(fitted, self.features, settings.on_invalid, settings.n_threads)

    def _fit(self, size: int, settings: Settings) -> Fitted:
        rows, weights, unit = self.sample.take(size)
        if self.earlier is not None:
            return fit_from(self.earlier.fitted, rows, settings, weights, unit)
        return fit_sample(rows, settings, weights, unit)


def empty_sample(settings: Settings, width: int) -> UniformSample:
    """Room for the first fit and, if the count is open, for the largest that may follow."""
    size = sample_size(settings)
    if settings.n_clusters is None:
        size = max(size, min(sample_size(settings, limits.MAX_CLUSTERS), SPARE_VALUES // width))
    return UniformSample(size, settings.seed)


def draw(
    source: Any,
    settings: Settings,
    weights: Any = None,
    advance: Callable[[int], None] | None = None,
    earlier: Labeller | None = None,
) -> Drawn:
    """Read the input once. `advance` is told the size of each batch.

    A Model to start from brings its own features.
    """
    sample, features, done = empty_sample(settings, 1), None, 0
    for features, rows, own in read_weighted(
        source,
        weights,
        settings.features,
        settings.exclude,
        settings.on_invalid,
        earlier.features if earlier else None,
    ):
        if not done and not is_sparse(rows):
            sample = empty_sample(settings, features.width)
        sample.add(rows, done, own)
        done += rows.shape[0]
        if advance:
            advance(rows.shape[0])
    return Drawn(sample, features, done, earlier)
