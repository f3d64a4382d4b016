"""An engine as nested dictionaries, and back."""

import dataclasses
from collections.abc import Callable

import numpy as np

from streamsc import limits
from streamsc.arrays import Ints, Matrix, is_sparse
from streamsc.checks import array, require, whole
from streamsc.engine.engine import BLOCK, LONG_BLOCK, Engine
from streamsc.engine.request import RefitRequest
from streamsc.engine.scheduler import RefitScheduler
from streamsc.fitting.calibration import monitoring_model
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings
from streamsc.storage import summary, trends
from streamsc.storage.summary import hints_from_tree, hints_to_tree, rows_from_tree, rows_to_tree
from streamsc.storage.versions import Tree
from streamsc.summary.rows import Groups

_COUNTERS = ("n_seen", "n_learned", "learned_invalid", "block_end")


def to_tree(engine: Engine) -> Tree:
    """Everything but the settings and the model. Of a running refit, the request is kept."""
    return {
        **{name: getattr(engine, name) for name in (*_COUNTERS, "fitted_on")},
        **{name: getattr(engine, name).to_tree() for name in ("monitor", "history", "columns")},
        "sparse": is_sparse(engine.summary.recent.like),
        "summary": summary.to_tree(engine.summary),
        "trends": trends.to_tree(
            engine.trends, engine.census.uncounted() if engine.fitted else None
        ),
        "cells": engine.cells and trends.cells_to_tree(engine.cells),
        "hinted": hints_to_tree(engine.hinted),
        "retired": engine.retired and rows_to_tree(engine.retired),
        "scheduler": dataclasses.asdict(engine.scheduler),
        "pending": engine.worker and _request_to_tree(engine.worker.request),
    }


def from_tree(
    tree: Tree,
    settings: Settings,
    fitted: Fitted | None,
    like: Matrix,
    order: Ints | None,
    name_of: Callable[[int], str],
) -> Engine:
    """The inverse of `to_tree`. A refit that was running starts again."""
    k = 0 if fitted is None else len(fitted.cluster_ids)
    require(is_sparse(like) or like.shape[1] <= limits.MAX_WIDTH, "width")
    engine = Engine(settings, 1, like, order)
    engine.name_of = name_of
    for name in _COUNTERS:
        setattr(engine, name, whole(tree, name))
    start, end = engine.n_learned, engine.block_end
    require(start <= engine.n_seen < end and end % BLOCK == 0, "block_end")
    require(start // LONG_BLOCK == (end - 1) // LONG_BLOCK, "n_learned")
    engine.summary = summary.from_tree(tree["summary"], settings, like, k)
    engine.hinted = hints_from_tree(tree["hinted"], like)
    engine.trends = trends.from_tree(tree)
    if (timed := settings.time is not None) != engine.trends.timed:
        engine.trends = trends.undated(engine.trends, engine.n_seen, timed=timed)
    elif tree.get("cells"):
        engine.cells = trends.cells_from_tree(tree["cells"], engine)
    engine.monitor.restore(tree["monitor"], k)
    engine.history.restore(tree["history"])
    if tree["columns"] is not None:
        engine.columns.restore(tree["columns"])
    require(all(isinstance(value, int) for value in tree["scheduler"].values()), "scheduler")
    engine.scheduler = RefitScheduler(**tree["scheduler"])
    if fitted is not None:
        engine.use(fitted, monitoring_model(fitted, settings.n_threads))
        engine.fitted_on = array(tree, "fitted_on", "i8", fitted.labels.shape)
        engine.retired = tree["retired"] and rows_from_tree(tree["retired"], like, fitted.next_id)
        if tree["pending"]:
            engine.start(_request_from_tree(tree["pending"], like, k))
    return engine


def _request_to_tree(request: RefitRequest) -> Tree:
    return vars(request) | {
        "sample": rows_to_tree(request.sample),
        "recent": rows_to_tree(request.recent),
        "newcomers": {n: a.astype(np.int64) for n, a in request.newcomers._asdict().items()},
        "hinted": hints_to_tree(request.hinted),
    }


def _request_from_tree(tree: Tree, like: Matrix, k: int) -> RefitRequest:
    positions = array(tree["newcomers"], "positions", "i8", (None,))
    return RefitRequest(
        reason=str(tree["reason"]),
        row=whole(tree, "row"),
        sample=rows_from_tree(tree["sample"], like, k),
        size=whole(tree, "size", 1, limits.MAX_SAMPLE),
        counts=array(tree, "counts", "f8", (k + 1,), low=0),
        recent=rows_from_tree(tree["recent"], like, k),
        newcomers=Groups(positions, array(tree["newcomers"], "labels", "i8", positions.shape, 0)),
        silent=array(tree, "silent", "i8", (None,), 0, k - 1),
        hinted=hints_from_tree(tree["hinted"], like),
        provisional=bool(tree["provisional"]),
    )
