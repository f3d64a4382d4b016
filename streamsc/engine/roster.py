"""Abrupt births, and the retirement of silent clusters."""

import dataclasses

import numpy as np

from streamsc import limits
from streamsc.engine.job import Job
from streamsc.engine.novelty import FEWEST_FRESH, find_groups
from streamsc.engine.rows import Rows
from streamsc.engine.screen import informative
from streamsc.fitting.views import fit_views
from streamsc.model.fitted import GROSS, Fitted
from streamsc.model.projection import Projection

# The fewest sample rows that a cluster can be fitted on.
FEWEST_PER_CLUSTER = 20
# Recent rows are compared with at least this many older ones, so that a group fits in half as many.
FEWEST_OLD = 4 * FEWEST_FRESH


def relabelled(job: Job, current: Fitted) -> tuple[Rows, bool]:
    """The rows to fit on, under the ids that are to live on, and whether those ids changed."""
    recent, results = job.recent, current.assign(job.recent.values)
    # A gross outlier's nearest cluster means little: its neighbours in the graph will label it.
    wild = results.score > GROSS
    labelled = dataclasses.replace(recent, labels=np.where(wild, -1, results.cluster))
    if not job.settings.count_may_change:  # Only a review can give strays a cluster.
        return Rows.union(job.sample, labelled, job.strays), False
    rows = Rows.union(
        job.sample, labelled if job.reason in ("drift", "request") else labelled[~wild]
    )
    if job.settings.refresh == "never" and job.reason != "request":
        return rows, False
    onset = int(recent.numbers[0]) if len(recent) else job.row
    old = _old(job, onset)
    suspects = _suspects(Rows.union(recent, job.strays), old, current)
    project = _projection(job, current, old, suspects).apply
    known = project(old.values)
    groups = find_groups(
        known,
        old.labels,
        project(suspects.values),
        suspects.labels,
        {cluster: project(kept) for cluster, kept in job.retired.items()},
        whiten=not current.record["local"],
    )

    horizon = job.row - job.settings.retire_after
    alive = {cluster for cluster, seen in job.last_seen.items() if seen > horizon}
    alive |= job.steering.heads.keys()
    alive = alive or {max(job.last_seen, key=job.last_seen.__getitem__)}
    next_id = job.next_id
    for group in groups:
        cluster = group.cluster
        if cluster is None and len(group.members) < (job.settings.min_cluster_size or 0):
            continue
        if cluster not in alive and not _make_room(alive, job, onset):
            continue
        if cluster is None:
            cluster, next_id = next_id, next_id + 1
        alive.add(cluster)
        members = suspects[group.members]
        rows = Rows.union(dataclasses.replace(members, labels=np.full(len(members), cluster)), rows)
    if not alive <= set(job.last_seen):
        # Rows that are still unexplained may be the next newcomer, and must not be absorbed.
        rows = rows[rows.labels >= 0]
    gone = ~np.isin(rows.labels, [-1, *alive])
    rows = dataclasses.replace(rows, labels=np.where(gone, -1, rows.labels))
    return rows[~gone | (rows.numbers >= onset)], alive != set(job.last_seen)


def most_clusters(job: Job) -> int:
    """The most parts. Those that share a cluster count as one towards the setting."""
    heads, most = job.steering.heads, min(job.capacity // FEWEST_PER_CLUSTER, limits.MAX_CLUSTERS)
    return (job.settings.max_clusters or most) + len(heads) - len(set(heads.values()))


def _old(job: Job, onset: int) -> Rows:
    """The rows that show what each cluster was before the onset.

    A small sample soon has none that are so old. Each cluster's oldest rows then stand in.
    """
    kept = job.sample.numbers < onset
    for cluster, born in job.born_at.items():
        own = np.flatnonzero(job.sample.labels == cluster)
        kept[own if born > onset else own[: FEWEST_OLD // len(job.born_at)]] = True
    return job.sample[kept]


def _projection(job: Job, current: Fitted, old: Rows, suspects: Rows) -> Projection:
    """The present projection, unless it is blind to many of the suspects."""
    if np.count_nonzero(current.assigner(suspects.values)[2] < 0) < FEWEST_FRESH:
        return current.projection
    views = fit_views(Rows.union(old, suspects).values, job.settings, job.order)[0]
    return views.get(current.record["view"]) or list(views.values())[-1]


def _suspects(recent: Rows, old: Rows, current: Fitted) -> Rows:
    """The latest rows, thinned so that chance alone cannot make groups of them.

    They are at most a third of the graph, and so are those that fit a cluster within that cluster.
    """
    recent = recent[~np.isin(recent.numbers, old.numbers) & informative(recent.values)]
    results = current.assign(recent.values)
    kept = results.outlier.copy()
    for cluster in current.cluster_ids:
        fitting = np.flatnonzero((results.cluster == cluster) & ~results.outlier)
        kept[fitting[::-1][: np.count_nonzero(old.labels == cluster) // 2]] = True
    ranked = np.lexsort((recent.numbers, results.score > GROSS, kept))
    chosen = ranked[-min(len(old) // 2 + 1, kept.sum()) :] if kept.any() else ranked[:0]
    return dataclasses.replace(recent, labels=results.cluster)[np.sort(chosen)]


def _make_room(alive: set[int], job: Job, onset: int) -> bool:
    """At the limit, retire the longest silent cluster early, if one has been since the onset."""
    if len(alive) < most_clusters(job):
        return True
    loose = alive - job.steering.heads.keys()
    seen, cluster = min(((job.last_seen.get(c, job.row), c) for c in loose), default=(onset, 0))
    if seen < onset:
        alive.remove(cluster)
    return seen < onset
