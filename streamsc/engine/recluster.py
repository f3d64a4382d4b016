"""The pure function from a Job to the next model.

Labels are carried from one sample to the next. Groups of recent rows that older rows do not mix
with are born at once, and a review compares all clusters with the tree of the sample.
"""

import dataclasses
from typing import Any

import numpy as np

from streamsc.arrays import Ints
from streamsc.engine import roster
from streamsc.engine.changes import changes, revived, with_names
from streamsc.engine.following import new_doubts, with_hinted, with_newcomers
from streamsc.engine.history import Event
from streamsc.engine.job import Job, Outcome
from streamsc.engine.novelty import FEWEST_FRESH
from streamsc.engine.reviewing import is_clear, reviewed, without_silent
from streamsc.engine.rows import Rows
from streamsc.engine.thinning import irreplaceable, room, thinned
from streamsc.engine.watcher import watcher_of
from streamsc.errors import SettingError, StreamscError, TooFewRowsError
from streamsc.fitting.doubts import about_cells
from streamsc.fitting.fit import finish, fit_sample
from streamsc.fitting.hints import follow
from streamsc.fitting.partition import Cutter
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import strongest_edges
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context

# Rounds in which each row takes the label of most of its neighbours.
VOTES = 2
# A review that changes nothing still refits if a cluster has this many times its earlier rows.
GROWN = 1.5
# So it does if columns that have under this share of the mean weight would get this share of all.
IGNORED, OVERLOOKED = 1e-3, 0.02
# A new model has helped if it leaves less than this share of the outliers among recent rows.
HELPED = 0.7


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
    rows = with_hinted(job, job.sample)
    hints = job.hinted.within(rows.numbers)
    fitted = fit_sample(rows.values, job.settings, hints=hints, order=job.order)
    detail = f"{len(fitted.clusters.ids)} clusters from {len(rows):,} rows"
    events = with_names([Event("ready", job.row, detail=detail)], job.steering, fitted.steering)
    doubts = about_cells(rows.values, rows.numbers, job.name_of)
    events += [Event("doubt", 0, detail=words) for words in doubts]
    return Outcome([*events, *new_doubts(job, fitted)], fitted, rows, changed=True)


def _next(job: Job, current: Fitted) -> Outcome:
    rows, changed = roster.relabelled(job, current)
    if job.reason == "search" and not (changed or job.reviews or job.follows):
        return Outcome([])
    # With a fixed count a newcomer hides in an old cluster until the review. Thinning that cluster
    # first would drop the rows that it had before. A sample that has just filled has few to drop.
    fixed, rows = not job.settings.count_may_change, with_hinted(job, rows)
    rows = rows if fixed and job.reason != "growth" else thinned(job, rows)
    cutter = _cutter(job, None if job.reason == "request" else current.record, rows)
    labels = _voted(cutter, cutter.sample.at_nodes(rows.labels))
    clear = job.calm and is_clear(cutter, labels)
    if fixed and not clear and (kept := without_silent(job, cutter, rows)) is not rows:
        rows, cutter = kept, _cutter(job, cutter.record, kept)
        labels = _voted(cutter, cutter.sample.at_nodes(rows.labels))
    if job.reviews and not clear:
        revised = reviewed(job, cutter, rows, labels)
        changed, labels = changed or revised is not labels, revised
    idle = job.reason in ("review", "search") and not changed and not job.follows
    if idle and not _has_grown(job, current) and not _is_outdated(current, cutter.sample):
        return Outcome([])
    if len(rows) > room(job):
        rows = dataclasses.replace(rows, labels=cutter.sample.at_rows(labels))
        rows = thinned(job, rows, irreplaceable(job, cutter, rows))
        cutter = _cutter(job, cutter.record, rows)
        labels = cutter.sample.at_nodes(rows.labels)
    found = cutter.keeping(labels if fixed else revived(job, cutter, labels))
    found = dataclasses.replace(found, steering=job.steering)
    found.record["next_id"] = max(job.next_id, int(found.labels.max()) + 1)
    if (job.follows or changed) and (hints := job.hinted.within(rows.numbers)):
        found = with_newcomers(job, cutter, found, hints)
        count = len(np.unique(job.steering.of(current.cluster_ids))) if fixed else None
        found = follow(cutter, found, hints, count, settled=job.mature)
    fitted = finish(cutter.sample, found, job.settings)
    watcher = watcher_of(fitted, job.settings.n_threads)
    before, after = (np.sum(own.assign(job.recent.values).outlier) for own in (current, watcher))
    events = [Event("reclustered", job.row, detail=job.reason), *new_doubts(job, fitted)]
    events += changes(job, rows, watcher, fitted.steering)
    return Outcome(events, fitted, rows, bool(after < HELPED * before), watcher, changed)


def _cutter(job: Job, earlier: dict[str, Any] | None, rows: Rows) -> Cutter:
    """With a fixed count, clusters compete, and so weigh as much as their recent rows."""
    settings, k = job.settings, None if job.settings.count_may_change else job.settings.n_clusters
    k = len(job.last_seen) if k and job.steering else k  # Edits and hints change the parts' count.
    places = hints.places if (hints := job.hinted.within(rows.numbers)) else None
    sample = Sample.prepare(rows.values, settings, job.order, rows.weights if k else None, places)
    settings = dataclasses.replace(settings, min_cluster_size=None)
    return Cutter(sample, settings, k, float(rows.weights.min()) if k else 1, earlier)


def _voted(cutter: Cutter, labels: Ints) -> Ints:
    """The labels, smoothed over the graph. No cluster loses half of its rows by that."""
    ids, sizes = np.unique(labels[labels >= 0], return_counts=True)
    edges = strongest_edges(cutter.graph)
    for _ in range(VOTES if len(ids) else 0):
        votes = edges @ (labels[:, None] == ids).astype(np.float32)
        voted = np.where(votes.any(axis=1), ids[votes.argmax(axis=1)], labels)
        weak = ids[2 * (voted[:, None] == ids).sum(axis=0) <= sizes]
        labels = np.where(np.isin(labels, weak), labels, voted)
    return labels


def _has_grown(job: Job, current: Fitted) -> bool:
    index = np.searchsorted(current.cluster_ids, job.sample.labels)
    held, used = np.bincount(index, minlength=len(current.cluster_ids)), np.bincount(current.labels)
    return bool((held >= GROWN * used + FEWEST_FRESH).any())


def _is_outdated(current: Fitted, sample: Sample) -> bool:
    """Whether the columns would now be prepared in another way, or ignored ones would count."""
    projection = sample.projections.get(current.record["view"])
    if projection is None or sample.preparation != current.record.get("scale"):
        return True
    (columns, weights), (known, used) = projection.reliance(), current.projection.reliance()
    ignored = ~np.isin(columns, known[used > IGNORED * used.mean()])
    return bool(weights[ignored].sum() > OVERLOOKED * weights.sum())
