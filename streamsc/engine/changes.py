"""What a new model means for the ids: an event for each one that comes, goes or changes."""

import dataclasses
from collections.abc import Callable

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.description.clusters import Describer
from streamsc.engine.history import Event
from streamsc.fitting import timeline
from streamsc.fitting.diagnostics import about_hints
from streamsc.model.fitted import Fitted
from streamsc.model.lineage import commonest, majority
from streamsc.model.steering import Steering
from streamsc.pools import fitting_context
from streamsc.preprocess.tokens import masked
from streamsc.summary.rows import Rows
from streamsc.summary.summary import Scores
from streamsc.threads import thread_count

# Rows of a new cluster whose neighbours tell which old one is nearest.
ASKED = 100
# A cluster is novel if this share of its rows were proposed as new.
PROPOSED = 0.3


def changes(
    previous: Fitted, fitted: Fitted, rows: Rows, kept: Bools, proposed: Bools
) -> list[Event]:
    """The events from one model to the next, which was fitted on the `kept` of these rows.

    The rows' labels are their parts in the first, and `proposed` are those that looked new.
    """
    then, now = previous.ids_of_parts[rows.labels], np.full(len(rows), -1)
    now[kept] = fitted.ids_of_parts[
        np.where(fitted.calibration.inliers(fitted.labels), fitted.labels, -1)
    ]
    events = []

    def placed(kind: str, cluster: int, detail: str, **facts: int | None) -> Event:
        members = now == cluster
        # Rows that no old cluster explained are placed by their neighbours, not by a poor fit.
        nearest = majority(then[members])
        nearest = (
            _neighbour(fitted.sample, members[kept], then[kept]) if nearest is None else nearest
        )
        event = Event(kind, 0, cluster, detail, size=int(members.sum()), nearest=nearest)
        return dataclasses.replace(event, **facts)  # type: ignore[arg-type]

    for index, cluster in enumerate(previous.clusters.ids.tolist()):
        members = then == cluster
        if cluster not in fitted.clusters.ids:
            heir, size = (
                fitted.successors.get(cluster),
                int(np.sum(previous.clusters.labels == index)),
            )
            detail = "" if heir is None else f"merged into {heir}"
            events.append(Event("retired", 0, cluster, detail, into=heir, size=size))
        elif members.any() and majority(now[members]) != cluster:
            detail = f"it kept {np.mean(now[members] == cluster):.0%} of its rows"
            events.append(placed("replaced", cluster, detail))
    for cluster in np.setdiff1d(fitted.clusters.ids, previous.clusters.ids).tolist():
        members = now == cluster
        first, late = timeline.onset(
            members, (then == commonest(then[members])) & (then >= 0) & ~members
        )
        foreign = np.median(Scores.of(previous, rows.values[members]).ratio) > 1
        foreign |= proposed[members].mean() > PROPOSED
        parent = None if late or foreign else majority(then[members], 0)
        first_seen, born = max(int(rows.positions[first]), 0), cluster >= previous.next_id
        detail = f"new since row {first_seen:,}" if parent is None else f"split from {parent}"
        facts = {"parent": parent, "novel": born and parent is None, "first_seen": first_seen}
        events.append(placed("born" if born else "revived", cluster, detail, **facts))
    return with_names(events, previous.steering, fitted.steering)


def new_line(previous: Fitted, line: Matrix, position: int) -> Event:
    """The birth of a template from the log line at this position."""
    detail, words = f"new since row {position:,}", masked(line.texts()[0])
    event = Event("born", 0, previous.next_id, detail, size=1, nearest=previous.predict_row(line))
    return dataclasses.replace(event, novel=True, first_seen=position, description=words)


def described(
    events: list[Event], name_of: Callable[[int], str], *models: Fitted | None
) -> list[Event]:
    """The events with their clusters' names and words, from the first model that has each."""
    describers = {model: Describer(model, name_of) for model in models if model}

    def told(event: Event) -> Event:
        for model, describer in describers.items():
            if event.cluster in model.clusters.ids:
                words, features = describer.brief(model.clusters.index(event.cluster))
                name = event.name or model.steering.names.get(event.cluster or 0)
                return dataclasses.replace(event, description=words, features=features, name=name)
        return event

    with fitting_context(thread_count()):
        return list(map(told, events))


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
    then, now = (model.clusters.ids[model.clusters.labels] for model in (before, after))
    events = []
    for cluster in np.setdiff1d(then, now).tolist():
        heir, size = after.successors[cluster], int(np.sum(then == cluster))
        events.append(Event("retired", 0, cluster, f"merged into {heir} by hand", None, heir, size))
    for cluster in np.setdiff1d(now, then).tolist():
        parent, size = commonest(then[now == cluster]), int(np.sum(now == cluster))
        events.append(Event("born", 0, cluster, f"split from {parent} by hand", parent, None, size))
    return with_names(events, before.steering, after.steering)


def _neighbour(points: Floats, members: Bools, ids: Ints) -> int | None:
    """The id that the rows nearest to some rows mostly have."""
    others = np.flatnonzero(~members & (ids >= 0))
    if not len(others) or not members.any():
        return None
    cosines = np.abs(points[np.flatnonzero(members)[-ASKED:]] @ points.T)
    return commonest(ids[others[cosines[:, others].argmax(axis=1)]])
