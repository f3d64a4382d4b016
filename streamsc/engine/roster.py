"""Which clusters come and go at a recluster."""

import dataclasses

import numpy as np

from streamsc import limits
from streamsc.engine.history import Event
from streamsc.engine.job import Job, Rows
from streamsc.engine.novelty import Group, find_groups
from streamsc.model.fitted import Fitted

# The fewest sample rows that a cluster can be fitted on.
ROWS_PER_CLUSTER = 20


def relabelled(job: Job, current: Fitted) -> tuple[Rows, bool]:
    """The rows to fit on, under the ids that are to live on, and whether those ids changed."""
    recent = dataclasses.replace(job.recent, labels=current.predict(job.recent.values))
    rows = Rows.union(job.sample, recent)
    if not job.settings.count_may_change:
        return rows, False
    onset = int(recent.numbers[0]) if len(recent) else job.row
    old = job.sample[job.sample.numbers < onset]
    strays = dataclasses.replace(job.strays, labels=current.predict(job.strays.values))
    # At most a third of the graph is recent, or chance alone would make groups.
    suspects = Rows.union(recent[-(len(old) // 2 + 1) :], strays)[-(len(old) // 2 + 1) :]
    project = current.projection.apply
    groups = find_groups(
        project(old.values),
        old.labels,
        project(suspects.values),
        suspects.labels,
        {cluster: project(kept) for cluster, kept in job.retired.items()},
        whiten=not current.record["local"],
    )

    horizon = job.row - job.settings.retire_after
    alive = {cluster for cluster, seen in job.last_seen.items() if seen > horizon}
    alive = alive or {max(job.last_seen, key=job.last_seen.__getitem__)}
    next_id = job.next_id
    for group in groups:
        cluster = _known_as(group, suspects, job)
        if cluster not in alive and not _make_room(alive, job, onset):
            continue
        if cluster is None:
            cluster, next_id = next_id, next_id + 1
        alive.add(cluster)
        members = suspects[group.members]
        rows = Rows.union(dataclasses.replace(members, labels=np.full(len(members), cluster)), rows)
    gone = ~np.isin(rows.labels, list(alive))
    rows = dataclasses.replace(rows, labels=np.where(gone, -1, rows.labels))
    return rows[~gone | (rows.numbers >= onset)], alive != set(job.last_seen)


def changes(job: Job, fitted: Fitted) -> list[Event]:
    """An event for each id that the new model gains or loses."""
    before, after = set(job.last_seen), set(fitted.cluster_ids.tolist())
    events = [Event("retired", job.row, cluster) for cluster in sorted(before - after)]
    for cluster in sorted(after - before):
        events.append(Event("revived" if cluster in job.retired else "born", job.row, cluster))
    return events


def _known_as(group: Group, suspects: Rows, job: Job) -> int | None:
    """A group is also no news if a cluster that is younger than its rows already holds it."""
    labels = suspects.labels[group.members]
    parent = int(np.bincount(labels).argmax())
    young = job.born_at[parent] > suspects.numbers[group.members].min()
    return parent if young and (labels == parent).mean() > 0.5 else group.cluster


def _make_room(alive: set[int], job: Job, onset: int) -> bool:
    """At the limit, retire the longest silent cluster early, if one has been since the onset."""
    most = job.settings.max_clusters or min(job.capacity // ROWS_PER_CLUSTER, limits.MAX_CLUSTERS)
    if len(alive) < most:
        return True
    seen, cluster = min((job.last_seen.get(cluster, job.row), cluster) for cluster in alive)
    if seen < onset:
        alive.remove(cluster)
    return seen < onset
