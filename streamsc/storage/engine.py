"""An engine as nested dictionaries, and back."""

import dataclasses
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.checks import array, require, whole
from streamsc.engine.agenda import LOOKS, Agenda
from streamsc.engine.engine import BLOCK, LONG_BLOCK, Engine
from streamsc.engine.slots import rows_from_tree, rows_to_tree
from streamsc.engine.watcher import watcher_of
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings

_COUNTERS = ("n_seen", "n_learned", "learned_invalid", "next_id", "block_end")
_ARRAYS = ("usable", "born_at", "last_seen", "seen", "usual")
_PARTS = ("recent", "strays", "monitor", "history")


def to_tree(engine: Engine) -> dict[str, Any]:
    """Everything but the settings and the model."""
    return {
        **{name: getattr(engine, name) for name in (*_COUNTERS, *_ARRAYS)},
        **{
            name: getattr(engine, name).to_tree()
            for name in (*_PARTS, "reservoir", "hinted", "sensors")
        },
        "sparse": engine.recent.sparse,
        "agenda": dataclasses.asdict(engine.agenda),
        "retired": {str(cluster): rows_to_tree(rows) for cluster, rows in engine.retired.items()},
    }


def from_tree(
    tree: dict[str, Any], settings: Settings, fitted: Fitted | None, width: int, order: Any
) -> Engine:
    capacity = len(array(tree["reservoir"], "owners", "i8", (None,)))
    first = len(array(tree["recent"], "numbers", "i8", (None,)))
    require(0 < capacity <= limits.MAX_SAMPLE and 0 < first < capacity + LONG_BLOCK, "capacity")
    require(tree["sparse"] or width <= limits.MAX_WIDTH, "width")
    engine = Engine(settings, first, width, bool(tree["sparse"]), order)
    engine.reservoir.reset(1, capacity)
    engine.fitted, engine.watcher = fitted, fitted and watcher_of(fitted, settings.n_threads)
    k = 0 if fitted is None else len(fitted.cluster_ids)
    for name in _COUNTERS:
        setattr(engine, name, whole(tree, name))
    start, end = engine.n_learned, engine.block_end
    require(start <= engine.n_seen < end and end % BLOCK == 0, "block_end")
    require(start // LONG_BLOCK == (end - 1) // LONG_BLOCK, "n_learned")
    require(
        fitted is None or engine.next_id > max(fitted.cluster_ids[-1], fitted.clusters.ids[-1]),
        "next_id",
    )
    for name in _PARTS:
        getattr(engine, name).restore(tree[name])
    engine.reservoir.restore(tree["reservoir"], max(k, 1))
    if tree.get("hinted") is not None:
        engine.hinted.restore(tree["hinted"], width)
    if "sensors" in tree:
        engine.sensors.restore(tree["sensors"])
    engine.usable = array(tree, "usable", "?", engine.usable.shape).copy()
    engine.born_at = array(tree, "born_at", "i8", (k,)).copy()
    engine.last_seen = array(tree, "last_seen", "i8", (k,)).copy()
    engine.seen = array(tree, "seen", "f8", (k + 1,), low=0).copy()
    engine.usual = array(tree, "usual", "f8", (k + 1,), low=0).copy()
    engine.agenda = Agenda(**tree["agenda"])
    require(all(isinstance(value, int) for value in tree["agenda"].values()), "agenda")
    require(0 <= engine.agenda.looks < len(LOOKS) and engine.agenda.failures >= 0, "agenda")
    engine.retired = {int(c): rows_from_tree(rows, width) for c, rows in tree["retired"].items()}
    require(np.all(np.array(list(engine.retired)) < engine.next_id), "retired")
    return engine
