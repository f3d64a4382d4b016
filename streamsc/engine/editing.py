"""An edit by hand on a running engine, whose sample, counts and hints must follow it."""

from collections.abc import Callable

import numpy as np

from streamsc.engine.changes import edits
from streamsc.engine.engine import Engine
from streamsc.engine.watcher import watcher_of
from streamsc.errors import SettingError
from streamsc.fitting.edits import heirs_of_names
from streamsc.graph.matching import overlaps
from streamsc.model.fitted import Fitted


def edit(engine: Engine | None, change: Callable[[Fitted], Fitted]) -> None:
    """Put an edited model in the place of the present one. It has the same sample."""
    if engine is None or engine.fitted is None:
        raise SettingError("there are no clusters to edit yet; learn more rows first")
    engine.settle()
    before = engine.fitted
    after = change(before)
    if after.tables is not before.tables:
        _rehome(engine, before, watcher_of(after, engine.settings.n_threads))
    if hinted := engine.hinted.rows:
        then, now = (own.predict(hinted.values, 1) for own in (before, after))
        left = np.isin(then, after.clusters.ids) & ~np.isin(now, before.clusters.ids)
        engine.hinted.rename(heirs_of_names(before, after), np.flatnonzero(left))
    engine.fitted, engine.next_id = after, max(engine.next_id, after.next_id)
    engine.announce(edits(before, after))
    engine.tell()


def _rehome(engine: Engine, before: Fitted, watcher: Fitted) -> None:
    """After a split, share out what was counted for the old parts among the new."""
    table = overlaps(watcher.labels, before.labels)
    origins, shares = table.argmax(axis=1), table / table.sum(axis=0)
    engine.born_at, engine.last_seen = engine.born_at[origins], engine.last_seen[origins]
    engine.seen = engine.usual = np.append(shares @ engine.seen[:-1], engine.seen[-1])
    filled = engine.reservoir.filled
    owners = engine.reservoir.owners[filled]
    distances = watcher.assigner.distances(engine.reservoir.slots.take(filled))
    owners = np.where(table.T[owners] > 0, distances, np.inf).argmin(axis=1)
    engine.reservoir.reown(owners, np.maximum(engine.seen[:-1], 1))
    engine.watcher = watcher
