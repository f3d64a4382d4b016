"""A stream's trends as nested dictionaries, and back."""

import copy
import dataclasses

import numpy as np

from streamsc.arrays import Ints
from streamsc.checks import array, require, whole
from streamsc.engine.cells import CELLS, SLOW, Cells
from streamsc.engine.engine import Engine
from streamsc.engine.trends import Trends
from streamsc.storage import model
from streamsc.storage.versions import Tree
from streamsc.summary.periods import LEVELS, UNDATED, Periods

_IDS, _TICKS = (-1, 2**31), (UNDATED, -UNDATED)


def to_tree(trends: Trends, waiting: Ints | None) -> Tree:
    """With the ids of the rows that wait, so that whoever reads the trends need assign none."""
    trends, none = copy.copy(trends), np.zeros(0, np.int64)
    trends.ids = [*trends.ids, none if waiting is None else waiting]
    ids = trends.file()
    return {
        "periods": dict(vars(trends.periods)),
        "ids": ids,
        "times": np.concatenate([none, *trends.times]),
        "last_times": trends.last_times,
        "since": sorted(map(list, trends.since.items())),
        "step": trends.step,
    }


def from_tree(engine: Tree) -> Trends:
    """The trends of a stored engine."""
    length = len(engine["summary"]["recent"]["numbers"])
    return _trends(engine["trends"], length, whole(engine, "n_seen"))


def cells_to_tree(cells: Cells) -> Tree:
    parts = {"model": model.to_tree(cells.model), "trends": to_tree(cells.trends, None)}
    return parts | {"labels": cells.labels, "start": cells.start, "n_seen": cells.n_seen}


def cells_from_tree(tree: Tree, engine: Engine) -> Cells:
    settings, length, fitted = engine.settings, engine.trends.length, model.from_tree(tree["model"])
    fitted = fitted.answering(None, settings.on_invalid).embedding_by(settings.embed)
    n_seen = whole(tree, "n_seen", engine.n_seen - SLOW, engine.n_seen)
    labels, start = array(tree, "labels", "i8", fitted.labels.shape, 0, CELLS), whole(tree, "start")
    return Cells(fitted, labels, _trends(tree["trends"], length, n_seen - start), start)


def _trends(tree: Tree, length: int, n_seen: int) -> Trends:
    periods = _periods(tree["periods"])
    trends = Trends(length, timed=periods.timed)
    trends.periods, trends.step = periods, whole(tree, "step", 1)
    trends.n_filed = trends.n_labelled = int(periods.counts.sum())
    trends.label(array(tree, "ids", "i8", (None,), *_IDS))
    require(0 <= n_seen - trends.n_labelled <= trends.length, "trends")
    require(periods.timed or trends.step % 1024 == 0, "step")
    unfiled = (n_seen - trends.n_filed) * periods.timed
    trends.times = [array(tree, "times", "i8", (unfiled,), *_TICKS)]
    trends.last_times = array(tree, "last_times", "i8", (None,), -(2**33), 2**33)
    trends.since = {int(cluster): int(tick) for cluster, tick in tree["since"]}
    return trends


def undated(trends: Trends, n_seen: int, *, timed: bool) -> Trends:
    """The same counts, for a stream that goes on with times or without them from here."""
    table, other = trends.table(), Trends(trends.length, timed=timed)
    table = table.regrouped(0 * table.starts + UNDATED, 0 * table.levels)
    other.periods = dataclasses.replace(table, timed=timed)
    other.n_filed = other.n_labelled = trends.n_labelled
    other.receive(n_seen - trends.n_labelled, None)
    return other


def _periods(tree: Tree) -> Periods:
    starts, ids = (
        array(tree, "starts", "i8", (None,), *_TICKS),
        array(tree, "ids", "i8", (None,), *_IDS),
    )
    require(isinstance(tree["timed"], bool) and (np.diff(ids) > 0).all(), "periods")
    dated = starts[starts != UNDATED]
    require(not tree["timed"] or (np.abs(dated) < 2**34).all(), "starts")
    shape = len(starts), len(ids)
    return Periods(
        tree["timed"],
        starts,
        array(tree, "levels", "i8", starts.shape, 0, LEVELS - 1),
        ids,
        array(tree, "counts", "i8", shape, low=0),
        array(tree, "errors", "f4", shape, low=0),
    )
