"""Choosing and compiling the coder, and setting outlier limits, on held-out rows."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.coders import gaussian
from streamsc.coders.means import compile_means
from streamsc.coders.ridge import compile_ridge
from streamsc.coders.tables import Tables, with_residual_column
from streamsc.coders.template import LIMIT, TEMPLATE, compile_templates
from streamsc.fitting.components import COMPONENTS, are_curved, compile_components
from streamsc.model.assigner import Assigner
from streamsc.model.fitted import LEAST_RESIDUAL, Calibration, Fitted
from streamsc.pools import fitting_context
from streamsc.threads import map_threads

# Each fold is held out in turn. More folds would bring the limits only slightly closer.
FOLDS = 4
# Ranks that the `subspace` coder may stop at, cheapest first.
RANKS = (gaussian.PLAIN_RANK, 20, gaussian.MAX_RANK)
# A dearer coder must agree with this much more of the sample to be worth its time.
WORTHWHILE = 0.01
# Means may disagree with this much more of it, since among documents and embeddings the graph is as
# often wrong at a ragged border. Hardly a cluster of so many held-out rows may lose half of them.
STRAIGHTENED, FEWEST_JUDGED = 0.06, 8
# Clusters are round if their axes hold less than this share of their variance.
ROUND = 2 / 3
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
    #: The most Gaussians that a cluster gets.
    components: int = 1

    def __str__(self) -> str:
        several = f", components={self.components}" * (self.components > 1)
        return f"{self.coder}(max_rank={self.rank}{several})" if self.rank else self.coder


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


def fit_coder(
    rows: Floats, labels: Ints, usable: Bools, coder: str, gamma: float, kept: Floats | None = None
) -> Coding:
    """The coder that best recovers the labels of held-out rows.

    Only `usable` rows, of which each cluster needs one, shape Gaussians and limits. `kept` is that
    of a `Fitted`.
    """
    k = int(labels.max()) + 1
    if coder == TEMPLATE:
        return _templates(rows, labels, k)
    options = [Option(coder)]
    if coder in ("auto", "subspace"):
        options = [Option("subspace", rank) for rank in RANKS]
    trials, found = _cross_fit(rows, labels, usable, usable, options, gamma, kept)
    if options[0].rank and are_curved(rows[usable], labels[usable], found[usable]):
        options = [Option("subspace", gaussian.PLAIN_RANK, count) for count in COMPONENTS]
        trials |= _cross_fit(rows, labels, usable, usable, options, gamma)[0]
    if coder == "auto" and max(trial.agreement for trial in trials.values()) < 1 - WORTHWHILE:
        trials |= _cross_fit(rows, labels, usable, usable, [Option("crc")], gamma)[0]
    best = max(trial.agreement for trial in trials.values())
    option = next(o for o, trial in trials.items() if trial.agreement >= best - WORTHWHILE)
    calibration = trials[option]
    fitting = np.ones_like(usable)  # The paper's coders use the whole sample.
    if option.rank or coder == "means":
        fitting = usable & calibration.inliers(labels)
        if (fitting != usable).mean() > NEGLIGIBLE:
            calibration = _cross_fit(rows, labels, fitting, usable, [option], gamma, kept)[0][
                option
            ]
    tables = next(compile_coders(rows[fitting], labels[fitting], k, [option], gamma))
    tried = {str(o): round(trial.agreement, 4) for o, trial in trials.items()}
    return Coding(option, tables, calibration, tried)


def _templates(rows: Floats, labels: Ints, k: int) -> Coding:
    """Nothing is held out, since a line may be all of its cluster. No sample line is an outlier."""
    tables = compile_templates(rows, labels, k)
    found, residuals, _ = Assigner(tables, False, rows.shape[1])(rows)
    limits = np.full(k, LIMIT, np.float32)
    np.maximum.at(limits, found, residuals + LEAST_RESIDUAL)
    confusion = np.bincount(labels * k + found, minlength=k * k).reshape(k, k)
    return Coding(
        Option(TEMPLATE), tables, Calibration(residuals, limits / 2, limits, confusion), {}
    )


def monitoring_model(fitted: Fitted, n_threads: int | None) -> Fitted:
    """The same parts under a coder of Gaussians, through which a stream learns.

    The paper's residuals depend on how many sample rows a cluster has. A small cluster would lose
    its rows and never grow, and limits from held-out folds would not match new rows.
    """
    if fitted.coder in ("subspace", "means", TEMPLATE):
        return fitted
    with fitting_context(n_threads):
        usable = fitted.calibration.residuals <= fitted.calibration.limits[fitted.labels]
        coding = fit_coder(fitted.sample, fitted.labels, usable, "subspace", fitted.gamma)
    return dataclasses.replace(
        fitted, coder="subspace", tables=coding.tables, calibration=coding.calibration
    )


def means_suffice(rows: Floats, labels: Ints, *, ragged: bool) -> bool:
    """Whether clusters are round enough for the `means` coder, judged on one held-out fold.

    Unless their borders may be `ragged`, as a local graph's are, it must recover nearly all rows.
    """
    k = int(labels.max()) + 1
    train, held = folds(labels, np.ones(len(labels), bool))[0]
    rows, probes, labels, truth = rows[train], rows[held], labels[train], labels[held]
    fitted = gaussian.gaussians(gaussian.measure(rows, labels, k), gaussian.PLAIN_RANK)
    offsets = [probes[truth == j] - cluster.mean for j, cluster in enumerate(fitted)]
    along = sum(
        np.square(o @ cluster.axes.T).sum() for o, cluster in zip(offsets, fitted, strict=True)
    )
    if along >= ROUND * sum(np.square(offset).sum() for offset in offsets):
        return False
    by_axes, by_means = (
        np.bincount(truth, Assigner(tables, False, rows.shape[1])(probes)[0] == truth)
        for tables in (gaussian.compile_gaussians(fitted), compile_means(rows, labels, k))
    )
    lost = (by_axes >= FEWEST_JUDGED) & (2 * by_means < by_axes)
    needed = by_axes.sum() - STRAIGHTENED * len(truth) if ragged else (1 - WORTHWHILE) * len(truth)
    return bool(by_means.sum() >= needed and lost.mean() < WORTHWHILE)


def assigner_of(
    tables: Tables, option: Option, rows: Floats, kept: Floats | None
) -> tuple[Assigner, Floats]:
    """An assigner, and these sample rows as it must meet them to answer as it would to raw ones."""
    if kept is not None:
        tables = with_residual_column(tables)
        rows = np.column_stack([rows * kept[:, None], np.sqrt(1 - kept**2)])
    return Assigner(tables, option.coder == "crc-plain", rows.shape[1]), rows


def compile_coders(
    rows: Floats, labels: Ints, k: int, options: Sequence[Option], gamma: float
) -> Iterator[Tables]:
    plain = any(option.rank and option.components == 1 for option in options)
    spreads = gaussian.measure(rows, labels, k) if plain else []
    for option in options:
        if option.components > 1:
            yield compile_components(rows, labels, k, option.components)
        elif option.rank:
            yield gaussian.compile_gaussians(gaussian.gaussians(spreads, option.rank))
        elif option.coder == "means":
            yield compile_means(rows, labels, k)
        elif option.coder == TEMPLATE:
            yield compile_templates(rows, labels, k)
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
    kept: Floats | None = None,
) -> tuple[dict[Option, Calibration], Ints]:
    """How each option treats held-out rows, and the cluster that the last gives each row."""
    k = int(labels.max()) + 1
    found = np.empty((len(options), len(rows)), int)
    residuals = np.empty((len(options), len(rows)), np.float32)

    def hold_out(fold: tuple[Bools, Bools]) -> None:
        train, held = fold
        held_out = rows[held], None if kept is None else kept[held]
        for i, tables in enumerate(compile_coders(rows[train], labels[train], k, options, gamma)):
            assign, probes = assigner_of(tables, options[i], *held_out)
            found[i, held], residuals[i, held], _ = assign(probes)

    map_threads(hold_out, folds(labels, fitting))
    return {
        option: _calibrate(labels, found[i], residuals[i], counted, k)
        for i, option in enumerate(options)
    }, found[-1]


def _calibrate(labels: Ints, found: Ints, residuals: Floats, counted: Bools, k: int) -> Calibration:
    labels, found = labels[counted], found[counted]
    logs = np.log(np.maximum(residuals[counted], LEAST_RESIDUAL, dtype=np.float64))
    sorted_logs = [np.sort(logs[labels == j]) for j in range(k)]
    medians = np.array([values[len(values) // 2] for values in sorted_logs])
    spreads = np.array([values[int(0.9 * len(values))] for values in sorted_logs]) - medians
    pooled = np.quantile(logs - medians[labels], 0.9)
    sizes = np.bincount(labels)
    reach = REACH * (sizes * spreads + PRIOR_ROWS * pooled) / (sizes + PRIOR_ROWS)
    limits = np.exp(np.minimum(medians + np.maximum(reach, LEAST_REACH), 80))
    confusion = np.bincount(labels * k + found, minlength=k * k).reshape(k, k)
    return Calibration(residuals, np.exp(medians).astype("f4"), limits.astype("f4"), confusion)
