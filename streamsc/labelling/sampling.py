"""From a finite input to a Labeller: draw a sample in one pass, and fit it."""

import dataclasses
from collections.abc import Callable
from typing import Any

from streamsc.engine.uniform import UniformSample
from streamsc.errors import InputError, warn
from streamsc.fitting.fit import fit_sample, sample_size
from streamsc.io.features.matrices import read_matrices
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling.labeller import Labeller
from streamsc.settings import Settings


@dataclasses.dataclass(frozen=True, eq=False)
class Drawn:
    """A sample, its features, and the number of rows that it was drawn from."""

    sample: UniformSample
    features: FeatureSpec | None
    n_rows: int

    def fit(self, settings: Settings, *, summarised: bool = False) -> Labeller:
        """`summarised` says that the caller will show which columns were left out."""
        rows = self.sample.rows()
        if rows is None or self.features is None:
            raise InputError(
                f"All {self.n_rows:,} rows hold a null, NaN or infinite value. Leave out the "
                "column that causes it with --exclude."
                if self.n_rows
                else "The input has no rows, so there is nothing to cluster."
            )
        if not summarised:
            self.features.warn_of_doubtful()
        fitted = fit_sample(rows, settings)
        for doubt in fitted.record["warnings"]:
            warn(doubt)
        return Labeller(fitted, self.features, settings.on_invalid, settings.n_threads)


def draw(source: Any, settings: Settings, advance: Callable[[int], None] | None = None) -> Drawn:
    """Read the input once. `advance` is told the size of each batch."""
    sample, features, done = UniformSample(sample_size(settings), settings.seed), None, 0
    for features, rows in read_matrices(  # noqa: B007
        source, features=settings.features, exclude=settings.exclude, on_invalid=settings.on_invalid
    ):
        sample.add(rows, done)
        done += rows.shape[0]
        if advance:
            advance(rows.shape[0])
    return Drawn(sample, features, done)
