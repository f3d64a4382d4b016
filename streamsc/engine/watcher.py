"""The form of a model that the engine learns through."""

import dataclasses

import numpy as np

from streamsc.fitting.calibration import fit_coder
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context


def watcher_of(fitted: Fitted, n_threads: int | None) -> Fitted:
    """The same parts, with nothing that a user has said, under a coder of Gaussians.

    The paper's residuals depend on how many sample rows a cluster has. A small cluster would lose
    its rows and never grow, and limits from held-out folds would not match new rows.
    """
    fitted = fitted.bare
    if fitted.coder in ("subspace", "means"):
        return fitted
    with fitting_context(n_threads):
        usable = np.ones(len(fitted.labels), bool)
        coding = fit_coder(fitted.sample, fitted.labels, usable, "subspace", fitted.gamma)
    return dataclasses.replace(
        fitted, coder="subspace", tables=coding.tables, calibration=coding.calibration
    )
