"""The pure function from a Job to the next model.

Clustering from scratch can redraw borders that were fine, and ids would lose their meaning. So the
old labels, carried along the new sample's graph, are one proposal, and fresh partitions are others.
Held-out recent rows decide between them and the present model.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders.gaussian import lowest_costs
from streamsc.engine import roster
from streamsc.engine.history import Event
from streamsc.engine.job import Job, Outcome, Rows
from streamsc.engine.watcher import watcher_of
from streamsc.errors import SettingError, StreamscError, TooFewRowsError
from streamsc.fitting import search
from streamsc.fitting.calibration import GROSS
from streamsc.fitting.fit import finish
from streamsc.fitting.partition import Partition, partition
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import strongest_edges
from streamsc.graph import cut
from streamsc.graph.matching import best_pairs, overlaps
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.solvers.running import describe

# One recent row in this many is held out to judge by, and fewer than FEWEST_PROBES cannot judge.
PROBE_EVERY, FEWEST_PROBES = 4, 16
# Gains are in log variance for each dimension. Samples of one stream differ by about NOISE, and a
# partition from scratch must gain CLEAR to be worth the change.
NOISE, CLEAR = 0.02, 0.1
# A row that costs this much more than usual is unexplained, however much more it costs. So no model
# can pay for spoiling a cluster by stretching it over outliers.
HOPELESS = 2.0
# Rounds in which each row takes the label of most of its neighbours.
VOTES = 2


def recluster(job: Job) -> Outcome:
    """Whatever goes wrong becomes a `failed` event, unless a setting rules out any first model."""
    try:
        with fitting_context(job.settings.n_threads):
            return _first(job) if job.current is None else _next(job, job.current)
    except Exception as error:
        refused = isinstance(error, SettingError) or isinstance(error.__cause__, SettingError)
        if job.current is None and refused and not isinstance(error, TooFewRowsError):
            raise
        kind = "" if isinstance(error, StreamscError) else f"{type(error).__name__}: "
        return Outcome([Event("failed", job.row, detail=f"{kind}{error}")])


def _first(job: Job) -> Outcome:
    sample = Sample.prepare(job.sample.values, job.settings, job.order)
    fitted = finish(sample, partition(sample, job.settings, job.settings.n_clusters), job.settings)
    detail = f"{len(fitted.cluster_ids)} clusters from {len(job.sample):,} rows"
    return Outcome([Event("ready", job.row, detail=detail)], fitted, job.sample)


def _next(job: Job, current: Fitted) -> Outcome:
    rows, changed = roster.relabelled(job, current)
    if job.reason == "search" and not changed:
        return Outcome([])
    rows = _thinned(rows, job.capacity)
    judge = _Judge(job, current)
    best, lowest = None, judge.present
    for fitted, used in _proposals(job, current, rows, changed):
        watcher = watcher_of(fitted, job.settings.n_threads)
        costs = judge.costs(watcher, used)
        # Dropping a silent cluster cannot hurt recent rows, whatever chance says.
        if job.reason == "silence" or judge.beats(costs, lowest, -NOISE if best is None else CLEAR):
            best, lowest = Outcome([], fitted, used, watcher=watcher), costs
            if _is_growth(job) or (job.reason == "drift" and judge.is_usual(costs)):
                break
    if best is None or best.fitted is None:
        detail = f"{job.reason}: kept the present model, which fits recent rows better"
        return Outcome([Event("failed", job.row, detail=detail)])
    events = [Event("reclustered", job.row, detail=job.reason), *roster.changes(job, best.fitted)]
    return dataclasses.replace(
        best, events=events, helped=judge.beats(lowest, judge.present, NOISE)
    )


def _is_growth(job: Job) -> bool:
    return job.young and job.reason in ("growth", "request")


def _proposals(
    job: Job, current: Fitted, rows: Rows, changed: bool
) -> Iterator[tuple[Fitted, Rows]]:
    """Models in order of preference, each with its sample."""
    settings = job.settings
    sample = Sample.prepare(rows.values, settings, job.order)
    ids = np.unique(rows.labels[rows.labels >= 0])
    k = len(ids) if settings.count_may_change else settings.n_clusters
    k = None if job.young and settings.n_clusters is None else k

    def afresh(sample: Sample, rows: Rows) -> tuple[Fitted, Rows]:
        found = partition(sample, settings, k)
        labels = _matched(found.labels, sample.at_nodes(rows.labels), ids, job)
        return finish(sample, dataclasses.replace(found, labels=labels), settings), rows

    if _is_growth(job) and not changed:
        yield afresh(sample, rows)
    yield finish(sample, _carried(sample, rows.labels, job, current), settings), rows
    drifted = job.reason == "drift" and not settings.count_may_change
    if drifted or (job.reason in ("schedule", "request") and not (changed or _is_growth(job))):
        yield afresh(sample, rows)
    recent = rows[np.isin(rows.numbers, job.recent.numbers)]
    if drifted and len(recent) >= roster.ROWS_PER_CLUSTER * len(ids):
        yield afresh(Sample.prepare(recent.values, settings, job.order), recent)


def _carried(sample: Sample, labels: Ints, job: Job, current: Fitted) -> Partition:
    """The present labels, smoothed over the graph of the present solver and view."""
    solvers, record = search.solvers_to_try(job.settings), current.record
    solver = next((s for s in solvers if describe(s) == record["solver"]), solvers[0])
    view, labels = (
        record["view"] if record["view"] in sample.views else list(sample.views)[-1],
        sample.at_nodes(labels),
    )
    ids = np.unique(labels[labels >= 0])
    graph = search.graph_of(solver, sample.views[view][sample.nodes], len(labels) / len(ids))
    graph = cut.reinforced(graph)
    edges = strongest_edges(graph)
    for _ in range(VOTES):
        votes = edges @ (labels[:, None] == ids).astype(float)
        voted = np.where(votes.any(axis=1), ids[votes.argmax(axis=1)], labels)
        if len(np.setdiff1d(ids, voted)):
            break
        labels = voted
    return Partition(
        labels,
        view,
        graph,
        record | {"view": view, "asked": len(ids), "counts": [], "combined": []},
    )


def _matched(found: Ints, before: Ints, ids: Ints, job: Job) -> Ints:
    """Give each new cluster the id that it overlaps most, and any left over an unused id."""
    if not job.settings.count_may_change:
        ids = np.arange(job.settings.n_clusters or 0)
    overlap = overlaps(found, np.where(before < 0, -1, np.searchsorted(ids, before)), len(ids))
    new, old = best_pairs(overlap)
    names = np.full(len(overlap) + 1, -1)
    names[new] = ids[old]
    spare = np.flatnonzero(names[:-1] < 0)
    names[spare] = job.next_id + np.arange(len(spare))
    return names[found]


def _thinned(rows: Rows, capacity: int) -> Rows:
    """At most `capacity` rows: the largest clusters give up their oldest."""
    order = np.lexsort((-rows.numbers, rows.labels))
    labels = rows.labels[order]
    # Rows without a label may stand for every cluster, so they count as that many.
    age = np.arange(len(rows)) - np.searchsorted(labels, labels)
    age = np.where(labels < 0, age // max(len(np.unique(labels)) - 1, 1), age)
    return rows[np.sort(order[np.argsort(age, kind="stable")[:capacity]])]


class _Judge:
    """Scores models by how well Gaussians of their clusters explain held-out recent rows.

    Models differ in projection and coder, so each is redrawn in the present model's projection.
    """

    def __init__(self, job: Job, current: Fitted) -> None:
        self._current = current
        self._probes = job.recent[job.recent.numbers >= job.fitted_at][::PROBE_EVERY]
        self._points = current.projection.apply(self._probes.values)
        self._own = _inliers(current)
        self.present = self._present_costs(self._points)
        own = self._present_costs(current.sample[self._own][::PROBE_EVERY])
        self._usual = float(np.quantile(own, 0.9))
        self._hopeless = self._usual + HOPELESS

    def costs(self, fitted: Fitted, rows: Rows) -> Floats:
        kept = _inliers(fitted) & ~np.isin(rows.numbers, self._probes.numbers)
        if len(self._probes) < FEWEST_PROBES or not kept.any():
            return self.present
        points = self._current.projection.apply(rows.values[kept])
        return lowest_costs(points, fitted.labels[kept], self._points)

    def beats(self, costs: Floats, rival: Floats, margin: float) -> bool:
        """Whether the gain passes the margin, with two standard errors of doubt against change."""
        if len(self._probes) < FEWEST_PROBES:
            return margin < 0
        gains = np.minimum(rival, self._hopeless) - np.minimum(costs, self._hopeless)
        doubt = 2 * gains.std() / np.sqrt(len(gains))
        return bool(gains.mean() > margin + np.copysign(doubt, margin))

    def is_usual(self, costs: Floats) -> bool:
        """Whether recent rows are explained about as well as the present model's own."""
        return bool(len(costs) == 0 or np.quantile(costs, 0.9) < self._usual + CLEAR)

    def _present_costs(self, points: Floats) -> Floats:
        return lowest_costs(
            self._current.sample[self._own], self._current.labels[self._own], points
        )


def _inliers(fitted: Fitted) -> Ints:
    held = fitted.calibration
    return np.asarray(held.residuals <= GROSS * held.limits[fitted.labels])
