import numpy as np
import pytest

import streamsc
from streamsc.model.assigner import Assigner
from streamsc.storage import engine
from synthetic import draw, random_bases

RNG = np.random.default_rng(0)
LABELS = np.concatenate([RNG.integers(3, size=3500), RNG.integers(4, size=3500)])
ROWS = draw(random_bases(4, 60, 3, RNG), LABELS, RNG).astype(np.float32)


def state(rows, ask, **settings):
    clusterer = streamsc.SubspaceClusterer(3, max_clusters=5, sample_size=400, **settings)
    for batch in np.split(rows.copy(), 10):
        ask(clusterer, batch)
        clusterer.learn_many(batch)
    return engine.to_tree(clusterer._learner.engine)


def reuse_the_buffer(clusterer, batch):
    last = batch[-1].copy()
    batch[-1] = ROWS[0, ::-1]
    clusterer.predict_many(batch)
    batch[-1] = last


@pytest.mark.parametrize(
    "settings", [{}, {"coder": "crc"}, {"on_invalid": "fill", "outlier_rate": 0.2}], ids=str
)
def test_predicting_first_changes_nothing_that_is_learned(settings):
    rows = ROWS.copy()
    rows[::1500, 7] = np.inf
    plain = state(rows, lambda *_: None, **settings)
    for ask in (streamsc.SubspaceClusterer.predict_many, reuse_the_buffer):
        np.testing.assert_equal(state(rows, ask, **settings), plain)


def test_rows_that_were_just_predicted_are_not_assigned_again(monkeypatch):
    clusterer = streamsc.SubspaceClusterer(3, sample_size=200, refresh="never")
    clusterer.learn_many(ROWS[:1024])
    counts, call = [], Assigner.__call__
    monkeypatch.setattr(
        Assigner, "__call__", lambda own, rows, *a: counts.append(len(rows)) or call(own, rows, *a)
    )
    for batch in np.split(ROWS[1024:3124], 3):
        clusterer.predict_many(batch)
        clusterer.learn_many(batch)
    assert counts == [700] * 3
