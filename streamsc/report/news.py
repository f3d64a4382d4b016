"""What is new, growing and shrinking in a stream, and each cluster's recent shares, as JSON."""

from typing import Any

import numpy as np

from streamsc.description.clusters import Describer
from streamsc.engine.history import Event
from streamsc.labelling.labeller import Labeller
from streamsc.summary.periods import DAY, HOUR, KEPT, MINUTE, UNDATED, WEEK, Periods
from streamsc.words import time_at

# The points of a small chart at most, and the periods that they may have.
POINTS = 90
_SECONDS = (MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, WEEK)
_ROWS = tuple(step * 10**power for power in range(2, 13) for step in (1, 2, 5))
_LISTS = {"born": "new", "revived": "new", "growing": "growing", "shrinking": "shrinking"}


def news(events: list[Event], periods: Periods, now: int, model: Labeller | None) -> dict[str, Any]:
    """The lists `new`, `growing` and `shrinking`, each cluster's `rows`, and the `trends`.

    `now` is in seconds since 1970 or, without times, in rows. A recent change is listed until the
    cluster's share since then is nearer to its usual share than to that in the event.
    """
    found: dict[str, Any] = {"new": [], "growing": [], "shrinking": []}
    present = model.fitted.clusters.ids.tolist() if model else []
    latest = {
        (event.cluster, _LISTS[event.kind] == "new"): event
        for event in events
        if event.kind in _LISTS and event.parent is None and event.cluster in present
    }
    names = model.fitted.steering.names if model else {}
    describer = Describer(model.fitted, model.features.name_of) if model else None
    for event in latest.values():
        start = int(event.since.timestamp()) if event.since else event.first_seen or event.row
        if periods.timed != bool(event.since) or now - start > KEPT[1] * periods.widths[1]:
            continue
        assert describer is not None
        counts = periods.counts[periods.starts + periods.widths[periods.levels] > start]
        share = float(counts[:, periods.ids == event.cluster].sum() / max(counts.sum(), 1))
        then, usual = event.share, event.usual_share
        if then is None or usual is None or abs(share - then) < abs(share - usual):
            stored = event.to_json()
            found[_LISTS[event.kind]].append(
                {key: stored[key] for key in ("cluster", "row", "first_seen", "time", "since")}
                | {"name": names.get(event.cluster or 0)}
                | {"description": describer.brief(present.index(event.cluster))[0]}
                | {"share": share, "usual_share": usual}
            )
    found["new"].sort(key=lambda change: -change["row"])
    for kind in ("growing", "shrinking"):
        found[kind].sort(key=lambda change: -abs(change["share"] - change["usual_share"]))
    totals = zip(map(str, periods.ids), periods.counts.sum(axis=0).tolist(), strict=True)
    return found | {"rows": dict(totals), "trends": _chart(periods, now, present)}


def _chart(periods: Periods, now: int, present: list[int]) -> dict[str, Any] | None:
    """The latest periods, from the first hundredth of the rows on, which wrong times may be."""
    sizes = periods.counts.sum(axis=1) * ((periods.starts != UNDATED) & (periods.starts <= now))
    if not sizes.any():
        return None
    first = int(periods.starts[np.argmax(sizes.cumsum() > 0.01 * sizes.sum())])
    widths = _SECONDS if periods.timed else _ROWS
    width = next((step for step in widths if step * POINTS > now - first), widths[-1])
    table = periods.by(width).having(np.array(present, np.int64))
    shown = np.flatnonzero((table.starts > first - width) & (table.starts <= now))[-POINTS:]
    sizes = table.counts.sum(axis=1)
    if 4 * sizes[shown[-1]] < np.median(sizes[shown]):  # A period that has only begun.
        shown = shown[:-1]
    shares, starts = table.counts[shown] / sizes[shown, None], table.starts[shown].tolist()
    return {
        "period": width,
        "starts": [time_at(start).isoformat() for start in starts] if periods.timed else starts,
        "shares": {
            str(c): shares[:, np.searchsorted(table.ids, c)].round(5).tolist() for c in present
        },
    }
