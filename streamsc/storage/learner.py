"""A Learner as a tree: the whole state of a stream."""

from typing import Any

import numpy as np

from streamsc.checks import require, whole
from streamsc.errors import InputError
from streamsc.io.convert.keys import decode_key, encode_key
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.times import TimeReader
from streamsc.labelling.learner import Learner, column_order
from streamsc.settings import Settings
from streamsc.storage import engine, labeller, trends
from streamsc.storage.settings import settings_from_tree, settings_to_tree
from streamsc.storage.versions import Tree
from streamsc.summary.periods import UNDATED, Periods, unclustered
from streamsc.words import is_name


def to_tree(learner: Learner) -> Tree:
    return state_tree(learner) | {"settings": settings_to_tree(learner.settings)}


def state_tree(learner: Learner) -> Tree:
    """Everything but the settings."""
    running, features = learner.engine, learner.features and learner.words.spec(learner.features)
    fitted = running.fitted if running else None
    return labeller.to_tree(fitted, features, learner.settings.on_invalid) | {
        "engine": running and engine.to_tree(running),
        "waiting": [[[encode_key(k), v] for k, v in row.items()] for row in learner.waiting],
        "waiting_hints": learner.waiting_hints,
        "waiting_times": learner.waiting_times,
        "times": {"has_read": learner.times.has_read, "day_first": learner.times.day_first},
        "blank": learner.blank,
        "doubted": learner.doubted,
    }


def from_tree(tree: Tree, settings: Settings | None = None, *, embed: Any = None) -> Learner:
    """The inverse of `to_tree` or, given the settings, of `state_tree`."""
    if "engine" not in tree:
        raise InputError("This file holds a Model, not a clusterer; open it with Model.load.")
    moved = {"embed": embed} if embed and tree["settings"].get("embed") else {}
    learner = Learner(settings or Settings(**settings_from_tree(tree["settings"]) | moved))
    learner.waiting = [{decode_key(key): v for key, v in row} for row in tree["waiting"]]
    hints = learner.waiting_hints = list(tree.get("waiting_hints", [None] * len(learner.waiting)))
    require(len(hints) == len(learner.waiting), "waiting_hints")
    require(all(hint is None or is_name(hint) for hint in hints), "waiting_hints")
    learner.waiting_times, learner.times = _waiting_times(tree), TimeReader(**tree.get("times", {}))
    learner.blank, learner.doubted = whole(tree, "blank"), bool(tree["doubted"])
    if tree["engine"] is not None:
        learner.features = features = FeatureSpec.from_json(tree["features"])
        fitted = None if tree["model"] is None else labeller.from_tree(tree).fitted
        order, name_of = column_order(features), learner.words.start(features)
        like = features.no_rows(sparse=bool(tree["engine"]["sparse"]))
        fitted = fitted and fitted.embedding_by(learner.settings.embed)
        learner.engine = engine.from_tree(
            tree["engine"], learner.settings, fitted, like, order, name_of
        )
    return learner


def periods_from_tree(tree: Tree) -> tuple[Periods, int]:
    """A stored stream's `Learner.periods` and `Trends.now`, without its solver or its encoder."""
    if tree["engine"] is None:
        timed = tree["settings"].get("time") is not None
        return unclustered(whole(tree, "blank"), _waiting_times(tree), timed=timed), 0
    restored = trends.from_tree(tree["engine"])
    return restored.table(np.full(tree["engine"]["n_seen"] - restored.n_labelled, -1)), restored.now


def _waiting_times(tree: Tree) -> list[int]:
    times = list(tree.get("waiting_times", [UNDATED] * len(tree["waiting"])))
    sound = all(type(time) is int and (time == UNDATED or abs(time) < 2**33) for time in times)
    require(sound and len(times) == len(tree["waiting"]), "waiting_times")
    return times
