"""Choosing and compiling the coder, and setting outlier limits, on held-out rows."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.coders import gaussian
from streamsc.coders.ridge import compile_ridge
from streamsc.coders.tables import Tables
from streamsc.model.assigner import Assigner
from streamsc.model.fitted import GROSS, Calibration
from streamsc.threads import map_threads

# Each fold is held out in turn. More folds would bring the limits only slightly closer.
FOLDS = 4
# Ranks that the `subspace` coder may stop at, cheapest first.
RANKS = (gaussian.PLAIN_RANK, 20, gaussian.MAX_RANK)
# A dearer coder must agree with this much more of the sample to be worth its time.
WORTHWHILE = 0.01
# The limit lies this many times as far above the median as the 90th percentile, in logarithms. That
# is three standard deviations of a normal, and up to a tenth of the sample may be outliers.
REACH = 2.35
# The least distance of the limit from the median, for data without noise.
LEAST_REACH = 0.1
# The whole sample's spread counts as this many rows of each cluster.
PRIOR_ROWS = 50
# A share of gross outliers that is too small to have moved the limits.
NEGLIGIBLE = 0.001


class Option(NamedTuple):
    coder: str
    rank: int = 0

    def __str__(self) -> str:
        return f"{self.coder}(max_rank={self.rank})" if self.rank else self.coder


@dataclasses.dataclass(frozen=True, eq=False)
class Coding:
    option: Option
    tables: Tables
    calibration: Calibration
    #: The held-out agreement of every option that was tried.
    tried: dict[str, float]

    @property
    def record(self) -> dict[str, Any]:
        return {"coder": str(self.option), "coders": self.tried}


def fit_coder(rows: Floats, labels: Ints, usable: Bools, coder: str, gamma: float) -> Coding:
    """The coder that best recovers the labels of held-out rows.

    Only `usable` rows, of which each cluster needs one, shape Gaussians and limits.
    """
    k = int(labels.max()) + 1
    options = [Option(coder)]
    if coder in ("auto", "subspace"):
        options = [Option("subspace", rank) for rank in RANKS]
    trials = _cross_fit(rows, labels, usable, usable, options, gamma)
    if coder == "auto" and max(trial.agreement for trial in trials.values()) < 1 - WORTHWHILE:
        trials |= _cross_fit(rows, labels, usable, usable, [Option("crc")], gamma)
    best = max(trial.agreement for trial in trials.values())
    option = next(o for o, trial in trials.items() if trial.agreement >= best - WORTHWHILE)
    calibration = trials[option]
    fitting = np.ones_like(usable)  # The paper's coders use the whole sample.
    if option.rank:
        fitting = usable & (calibration.residuals <= GROSS * calibration.limits[labels])
        if (fitting != usable).mean() > NEGLIGIBLE:
            calibration = _cross_fit(rows, labels, fitting, usable, [option], gamma)[option]
    tables = next(compile_coders(rows[fitting], labels[fitting], k, [option], gamma))
    tried = {str(o): round(trial.agreement, 4) for o, trial in trials.items()}
    return Coding(option, tables, calibration, tried)


def compile_coders(
    rows: Floats, labels: Ints, k: int, options: Sequence[Option], gamma: float
) -> Iterator[Tables]:
    spreads = gaussian.measure(rows, labels, k) if any(o.rank for o in options) else []
    for option in options:
        if option.rank:
            yield gaussian.compile_gaussians(gaussian.gaussians(spreads, option.rank))
        elif option.coder == "src":
            from streamsc.coders.sparse import compile_sparse

            yield compile_sparse(rows, labels, k)
        else:
            yield compile_ridge(rows, labels, k, gamma, plain=option.coder == "crc-plain")


def folds(labels: Ints, fitting: Bools) -> list[tuple[Bools, Bools]]:
    """The rows to fit on and those to hold out, for each turn. Every cluster is always fitted."""
    turns = np.empty(len(labels), int)
    turns[np.lexsort((labels, ~fitting))] = np.arange(len(labels)) % FOLDS
    alone = fitting & (np.bincount(labels, fitting)[labels] == 1)
    return [(fitting & (turns != i) | alone, turns == i) for i in range(min(FOLDS, len(labels)))]


def _cross_fit(
    rows: Floats,
    labels: Ints,
    fitting: Bools,
    counted: Bools,
    options: Sequence[Option],
    gamma: float,
) -> dict[Option, Calibration]:
    k = int(labels.max()) + 1
    found = np.empty((len(options), len(rows)), int)
    residuals = np.empty((len(options), len(rows)), np.float32)

    def hold_out(fold: tuple[Bools, Bools]) -> None:
        train, held = fold
        probes = rows[held]
        for i, tables in enumerate(compile_coders(rows[train], labels[train], k, options, gamma)):
            assign = Assigner(tables, options[i].coder == "crc-plain", rows.shape[1])
            found[i, held], residuals[i, held], _ = assign(probes)

    map_threads(hold_out, folds(labels, fitting))
    return {
        option: _calibrate(labels, found[i], residuals[i], counted, k)
        for i, option in enumerate(options)
    }


def _calibrate(labels: Ints, found: Ints, residuals: Floats, counted: Bools, k: int) -> Calibration:
    labels, found = labels[counted], found[counted]
    logs = np.log(np.maximum(residuals[counted], 1e-3, dtype=np.float64))
    own = [np.sort(logs[labels == j]) for j in range(k)]
    medians = np.array([values[len(values) // 2] for values in own])
    spreads = np.array([values[int(0.9 * len(values))] for values in own]) - medians
    pooled = np.quantile(logs - medians[labels], 0.9)
    sizes = np.bincount(labels)
    reach = REACH * (sizes * spreads + PRIOR_ROWS * pooled) / (sizes + PRIOR_ROWS)
    limits = np.exp(np.minimum(medians + np.maximum(reach, LEAST_REACH), 80))
    confusion = np.bincount(labels * k + found, minlength=k * k).reshape(k, k)
    return Calibration(residuals, np.exp(medians).astype("f4"), limits.astype("f4"), confusion)
