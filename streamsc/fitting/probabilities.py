"""Probabilities from distances, calibrated on rows that were held out of the coder.

A cluster's odds fall as a power of its distance. Gaussians' own densities would be far too sure.
"""

import weakref

import numpy as np

from streamsc.arrays import Bools, Floats, Matrix
from streamsc.fitting.calibration import Option, assigner_of, compile_coders, folds
from streamsc.model.assigner import nearest_parts
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.threads import map_threads

# The power lies between these, and is found in so many halvings.
LEAST_POWER, MOST_POWER, HALVINGS = 0.1, 1e4, 20

# Few callers want probabilities, so a fit does not pay for them.
_POWERS: weakref.WeakKeyDictionary[Fitted, float] = weakref.WeakKeyDictionary()


def probabilities(fitted: Fitted, rows: Matrix, n_threads: int | None) -> Floats:
    """A column for each cluster. An invalid row is all NaN."""
    if fitted not in _POWERS:
        with fitting_context(n_threads):
            _POWERS[fitted] = _power(fitted)
    return _shares(_lags(fitted.distances(rows, n_threads)), _POWERS[fitted])


def _lags(distances: Floats) -> Floats:
    logs = np.log(distances.clip(1e-6, 1e30), dtype=np.float64)
    return np.asarray(logs - logs.min(axis=1, keepdims=True))


def _shares(lags: Floats, power: float) -> Floats:
    odds = np.exp(-power * lags)
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def _power(fitted: Fitted) -> float:
    """The power at which held-out rows are, on average, as sure as they are right."""
    rows, labels, held, tables = fitted.sample, fitted.labels, fitted.calibration, fitted.tables
    k, rank = len(fitted.cluster_ids), max(int(np.diff(tables.bounds).max()) - 1, 1)
    components = 1 if tables.owners is None else int(np.bincount(tables.owners).max())
    options = [Option(fitted.coder, rank * (fitted.coder == "subspace"), components)]
    # Copies have no links. Held out beside their twins, they would be too easy.
    usable = fitted.sketch.weights.any(axis=1) & held.inliers(labels)
    usable |= np.bincount(labels, usable)[labels] == 0
    which = np.flatnonzero(usable)
    which = which[np.argsort(rows[which].sum(axis=1))]  # So that the rows' order does not matter.
    rows, labels = rows[which], labels[which]
    distances = np.empty((len(rows), k), np.float32)

    def hold_out(fold: tuple[Bools, Bools]) -> None:
        train, out = fold
        coder = next(compile_coders(rows[train], labels[train], k, options, fitted.gamma))
        kept = None if fitted.kept is None else fitted.kept[which][out]
        assigner, probes = assigner_of(coder, options[0], rows[out], kept)
        distances[out] = assigner.distances(probes)

    map_threads(hold_out, folds(labels, usable[which]))
    lags = _lags(nearest_parts(distances, fitted.clusters.of_parts))
    # As if one more row had been right and one wrong, so that no answer is certain.
    right = (np.sum(lags.argmin(axis=1) == fitted.clusters.labels[which]) + 1) / (len(lags) + 2)
    low, high = LEAST_POWER, MOST_POWER
    for _ in range(HALVINGS):
        power = (low * high) ** 0.5
        too_sure = _shares(lags, power).max(axis=1).mean() > right
        low, high = (low, power) if too_sure else (power, high)
    return float(power)
