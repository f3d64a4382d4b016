"""An edit by hand on a running engine, whose sample, counts and hints must follow it."""

import itertools
from collections.abc import Callable

import numpy as np

from streamsc.engine.changes import described, edits
from streamsc.engine.engine import Engine
from streamsc.errors import SettingError
from streamsc.fitting.calibration import monitoring_model
from streamsc.fitting.edits import heirs_of_names
from streamsc.graph.matching import overlaps
from streamsc.model.fitted import Fitted
from streamsc.summary.summary import Summary


def edit(engine: Engine | None, *changes: Callable[[Fitted], Fitted]) -> None:
    """Put an edited model in the place of the present one. If any change fails, none is made."""
    if engine is None or engine.fitted is None:
        raise SettingError("there are no clusters to edit yet; learn more rows first")
    engine.settle()
    models = [engine.fitted]
    for change in changes:
        models.append(change(models[-1]))
    for before, after in itertools.pairwise(models):
        _replace(engine, before, after)
    engine.tell()


def _replace(engine: Engine, before: Fitted, after: Fitted) -> None:
    """The two models have the same sample."""
    monitoring = engine.monitoring or before
    if after.tables is not before.tables:
        _rehome(engine, before, monitoring := monitoring_model(after, engine.settings.n_threads))
    if hinted := engine.hinted.rows:
        then, now = (model.predict(hinted.values, 1) for model in (before, after))
        left = np.isin(then, after.clusters.ids) & ~np.isin(now, before.clusters.ids)
        engine.hinted.rename(heirs_of_names(before, after), np.flatnonzero(left))
    engine.use(after, monitoring)
    engine.census.restate(before)
    engine.announce(described(edits(before, after), engine.name_of, after, before))


def _rehome(engine: Engine, before: Fitted, monitoring: Fitted) -> None:
    """After a split, share out what was kept for the old parts among the new."""
    table, old = overlaps(monitoring.labels, before.labels), engine.summary
    engine.summary = new = Summary(old.sample.size, old.recent, engine.settings, len(table))
    new.last_seen, new.until = old.last_seen[[*table.argmax(axis=1), -1]], old.until
    new.counts = np.append(table / table.sum(axis=0) @ old.counts[:-1], old.counts[-1])
    engine.monitor.usual, rows = new.counts, old.sample.rows()
    distances = monitoring.assigner.distances(monitoring.encoded(rows.values))
    nearest = np.where(table.T[rows.labels] > 0, distances, np.inf).argmin(axis=1)
    new.sample.offer(rows.labelled(np.where(rows.labels < 0, -1, nearest)))
