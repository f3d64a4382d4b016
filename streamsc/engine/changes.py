"""What a new model means for the ids: an event for each one that comes, goes or changes."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, is_sparse
from streamsc.engine.history import Event
from streamsc.fitting import timeline
from streamsc.fitting.diagnostics import about_hints
from streamsc.model.fitted import Fitted
from streamsc.model.steering import Steering
from streamsc.preprocess.indicators import with_scores
from streamsc.preprocess.projection import used_columns
from streamsc.preprocess.tokens import masked
from streamsc.summary.rows import Rows
from streamsc.summary.summary import Scores

# Columns that an event names, and the least difference, in standard deviations, that is named.
NAMED, DIFFERENT = 5, 0.3
# Rows of a new cluster whose neighbours tell which old one is nearest.
ASKED = 100
# A cluster is novel if this share of its rows were proposed as new.
PROPOSED = 0.3


def changes(
    previous: Fitted,
    fitted: Fitted,
    rows: Rows,
    kept: Bools,
    proposed: Bools,
    name_of: Callable[[int], str],
) -> list[Event]:
    """The events from one model to the next, which was fitted on the `kept` of these rows.

    The rows' labels are their parts in the first, and `proposed` are those that looked new.
    """
    then, now = previous.ids_of_parts[rows.labels], np.full(len(rows), -1)
    now[kept] = fitted.ids_of_parts[
        np.where(fitted.calibration.inliers(fitted.labels), fitted.labels, -1)
    ]
    events = []

    @functools.cache
    def features() -> tuple[Matrix, Callable[[int], str]]:
        if fitted.encoder is None:
            return rows.values, name_of
        matrix, names = with_scores(rows.values, fitted.encoder)
        return matrix, names.__getitem__

    def described(kind: str, cluster: int, detail: str, **facts: int | None) -> Event:
        own = now == cluster
        # Rows that no old cluster explained are placed by their neighbours, not by a poor fit.
        nearest = _majority(then[own])
        nearest = _neighbour(fitted.sample, own[kept], then[kept]) if nearest is None else nearest
        others = (then == nearest) & ~own
        matrix, name = features()
        columns = _telling(matrix, own, others if others.any() else ~own)
        event = Event(kind, 0, cluster, detail, size=int(own.sum()), nearest=nearest)
        return dataclasses.replace(event, features=tuple(map(name, columns)), **facts)  # type: ignore[arg-type]

    for index, cluster in enumerate(previous.clusters.ids.tolist()):
        own = then == cluster
        heir, size = _majority(now[own]), int(np.sum(previous.clusters.labels == index))
        if cluster not in fitted.clusters.ids:
            detail = "" if heir is None else f"merged into {heir}"
            events.append(Event("retired", 0, cluster, detail, into=heir, size=size))
        elif own.any() and heir != cluster:
            detail = f"it kept {np.mean(now[own] == cluster):.0%} of its rows"
            events.append(described("replaced", cluster, detail))
    for cluster in np.setdiff1d(fitted.clusters.ids, previous.clusters.ids).tolist():
        own = now == cluster
        first, late = timeline.onset(own, (then == _commonest(then[own])) & (then >= 0) & ~own)
        foreign = np.median(Scores.of(previous, rows.values[own]).ratio) > 1
        foreign |= proposed[own].mean() > PROPOSED
        parent = None if late or foreign else _majority(then[own], 0)
        first_seen, born = max(int(rows.positions[first]), 0), cluster >= previous.next_id
        detail = f"new since row {first_seen:,}" if parent is None else f"split from {parent}"
        facts = {"parent": parent, "novel": born and parent is None, "first_seen": first_seen}
        events.append(described("born" if born else "revived", cluster, detail, **facts))
    return with_names(events, previous.steering, fitted.steering)


def new_line(previous: Fitted, line: Matrix, position: int) -> Event:
    """The birth of a template from the log line at this position."""
    detail = f"new since row {position:,}: {masked(line.texts()[0])}"
    event = Event("born", 0, previous.next_id, detail, size=1, nearest=previous.predict_row(line))
    return dataclasses.replace(event, novel=True, first_seen=position)


def new_doubts(previous: Fitted | None, fitted: Fitted) -> list[Event]:
    """An event for the hints that are doubted now, and were not before."""
    told = {hint["row"] for hint in previous.record.get("doubtful_hints", [])} if previous else ()
    new = [hint for hint in fitted.record.get("doubtful_hints", []) if hint["row"] not in told]
    return [Event("doubt", 0, detail=about_hints(new))] if new else []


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
    return int(np.bincount(ids + 1, minlength=1).argmax()) - 1


def _majority(ids: Ints, share: float = 0.5) -> int | None:
    """The commonest id, if at least this share have it."""
    best = _commonest(ids)
    return best if best >= 0 and np.mean(ids == best) >= share else None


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
