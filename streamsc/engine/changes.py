"""What a new model means for the ids: an event for each one that comes, goes or changes."""

import dataclasses

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, is_sparse
from streamsc.engine.history import Event
from streamsc.engine.job import Job
from streamsc.engine.rows import Rows
from streamsc.fitting.partition import Cutter
from streamsc.graph.neighbours import nearest_directions
from streamsc.model.fitted import GROSS, Fitted
from streamsc.model.projection import used_columns
from streamsc.model.steering import Steering

# Columns that an event names, and the least difference, in standard deviations, that is named.
NAMED, DIFFERENT = 5, 0.3
# A retired cluster is back if its rows have this share of their nearest neighbours in a new one.
NEIGHBOURS, BACK = 10, 0.5
# Rows of a new cluster whose neighbours tell which old one is nearest.
ASKED = 100


def revived(job: Job, cutter: Cutter, labels: Ints) -> Ints:
    """The labels, with a retired id for each new cluster that its remembered rows lie among."""
    new = np.unique(labels[labels >= job.next_id]).tolist()
    sample, view = cutter.sample, cutter.keeping(labels).view
    rows = sample.views[view][sample.nodes]
    for cluster, kept in reversed(job.retired.items()) if new else ():
        if cluster in labels or cluster in job.steering.heads.values():
            continue
        points = sample.projections[view].apply(kept)
        found = nearest_directions(
            np.vstack([rows, points]), min(NEIGHBOURS, len(rows)), len(rows)
        )[0]
        near = labels[found[found < len(rows)]]
        shares = {own: np.count_nonzero(near == own) / max(len(near), len(points)) for own in new}
        if shares and shares[best := max(shares, key=shares.__getitem__)] > BACK:
            labels = np.where(labels == best, cluster, labels)
            new.remove(best)
    # The ids that are left stay consecutive.
    return np.where(labels >= job.next_id, job.next_id + np.searchsorted(new, labels), labels)


def changes(job: Job, rows: Rows, fitted: Fitted, steering: Steering) -> list[Event]:
    """The events from `job.current` to a watcher that was fitted on these rows."""
    assert job.current is not None
    ids, events = steering.of(fitted.cluster_ids), []
    before, labels = (job.steering.of(own) for own in (job.current.cluster_ids, job.sample.labels))
    now, earlier = ids[fitted.labels], job.current.assign(rows.values)
    then = np.where(earlier.score > GROSS, -1, job.steering.of(earlier.cluster))
    explained = np.where(earlier.outlier, -1, then)
    later = fitted.assign(job.sample.values)
    went = np.where(later.score > GROSS, -1, steering.of(later.cluster))

    def described(kind: str, cluster: int, detail: str, parent: int | None = None) -> Event:
        own = now == cluster
        # Rows that no old cluster explained are placed by their neighbours, not by a poor fit.
        nearest = _majority(explained[own])
        if nearest is None:
            nearest = _neighbour(fitted.sample, own, then)
        others = (then == nearest) & ~own
        return Event(
            kind,
            job.row,
            cluster,
            detail,
            parent=parent,
            size=int(own.sum()),
            nearest=nearest,
            features=tuple(
                map(job.name_of, _telling(rows.values, own, others if others.any() else ~own))
            ),
        )

    for cluster in np.unique(before).tolist():
        own = labels == cluster
        heir, size = _majority(went[own]), int(own.sum())
        if cluster not in ids:
            if cluster not in job.steering.of(rows.labels):  # Its rows were dropped.
                heir = None
            detail = "" if heir is None else f"merged into {heir}"
            events.append(Event("retired", job.row, cluster, detail, into=heir, size=size))
        elif size and heir != cluster:
            detail = f"it kept {np.mean(went[own] == cluster):.0%} of its rows"
            events.append(described("replaced", cluster, detail))
    for cluster in np.setdiff1d(ids, before).tolist():
        parent = _majority(explained[now == cluster])
        first = int(np.quantile(rows.numbers[now == cluster], 0.02, method="lower"))
        detail = f"seen since row {max(first, 0):,}" if parent is None else f"split from {parent}"
        events.append(
            described("revived" if cluster in job.retired else "born", cluster, detail, parent)
        )
    return with_names(events, job.steering, steering)


def with_names(events: list[Event], before: Steering, after: Steering) -> list[Event]:
    """The events with their clusters' names, and one more for each other name that has changed."""
    told, names = {event.cluster for event in events}, before.names | after.names
    named = [c for c, name in after.names.items() if before.names.get(c) != name and c not in told]
    events = [*events, *(Event("named", 0, cluster) for cluster in sorted(named))]
    return [
        event
        if event.cluster is None
        else dataclasses.replace(event, name=names.get(event.cluster))
        for event in events
    ]


def edits(before: Fitted, after: Fitted) -> list[Event]:
    """The events of an edit by hand, which leaves the sample as it is."""
    then, now = (own.clusters.ids[own.clusters.labels] for own in (before, after))
    events = []
    for cluster in np.setdiff1d(then, now).tolist():
        heir, size = _commonest(now[then == cluster]), int(np.sum(then == cluster))
        events.append(Event("retired", 0, cluster, f"merged into {heir} by hand", None, heir, size))
    for cluster in np.setdiff1d(now, then).tolist():
        parent, size = _commonest(then[now == cluster]), int(np.sum(now == cluster))
        events.append(Event("born", 0, cluster, f"split from {parent} by hand", parent, None, size))
    return with_names(events, before.steering, after.steering)


def _neighbour(points: Floats, own: Bools, ids: Ints) -> int | None:
    """The id that the rows nearest to some rows mostly have."""
    others = np.flatnonzero(~own & (ids >= 0))
    if not len(others) or not own.any():
        return None
    return _commonest(ids[others[np.abs(points[own][-ASKED:] @ points[others].T).argmax(axis=1)]])


def _commonest(ids: Ints) -> int:
    return int(np.bincount(ids + 1).argmax()) - 1


def _majority(ids: Ints) -> int | None:
    """The id that at least half have."""
    best = _commonest(ids) if len(ids) else -1
    return best if best >= 0 and 2 * np.count_nonzero(ids == best) >= len(ids) else None


def _telling(rows: Matrix, own: Bools, others: Bools) -> list[int]:
    """The columns whose mean or spread differs most between two sets of rows."""
    if not others.any():
        return []
    columns = np.unique(rows.indices) if is_sparse(rows) else np.arange(rows.shape[1])
    rows = used_columns(rows, columns) if is_sparse(rows) else rows
    with np.errstate(all="ignore"):
        (mean, spread), (usual, usual_spread) = _moments(rows[own]), _moments(rows[others])
        pooled = np.hypot(spread, usual_spread) / 2**0.5
        # In a sparse matrix, a column that one row uses would differ by a whole deviation.
        pooled += pooled.mean() * is_sparse(rows)
        scores = np.nan_to_num(np.hypot(mean - usual, spread - usual_spread) / pooled)
    top = np.argsort(-scores, kind="stable")[:NAMED]
    return [int(columns[j]) for j in top if scores[j] > DIFFERENT]


def _moments(rows: Matrix) -> tuple[Floats, Floats]:
    if not is_sparse(rows):
        return rows.mean(axis=0), rows.std(axis=0)
    mean = np.ravel(rows.mean(axis=0))
    return mean, np.sqrt((np.ravel(rows.power(2).mean(axis=0)) - mean**2).clip(0))
