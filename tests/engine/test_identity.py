"""What is new is announced as such, and an id or a name keeps its meaning."""

import logging

import numpy as np
import pytest
from scipy.signal import lfilter

import streamsc
from streamsc import SubspaceClusterer
from streamsc.fitting import timeline
from synthetic import accuracy, topics


def births(clusterer):
    return [event for event in clusterer.events if event.kind == "born"]


def test_a_small_topic_is_announced_without_a_drift(caplog):
    rng = np.random.default_rng(0)
    y = rng.integers(8, size=3600)
    y[2500::40] = 8
    X, clusterer = topics(y, spread=0.5), SubspaceClusterer()
    with caplog.at_level(logging.DEBUG, "streamsc"):
        clusterer.learn_many(X)
    (born,) = (event for event in births(clusterer) if event.row > 2500)
    assert (born.novel, born.first_seen, born.parent) == (True, 2500, None)
    assert np.count_nonzero(y[: born.row] == 8) < 25
    assert "drift" not in {event.kind for event in clusterer.events}
    assert accuracy(y, clusterer.predict_many(X)) > 0.99
    assert "8 clusters and 1 proposed, split into 9" in caplog.text


def test_a_split_of_old_rows_is_not_novel():
    y = np.random.default_rng(0).integers(4, size=900)
    clusterer = SubspaceClusterer(3, max_clusters=6)
    clusterer.learn_many(topics(y, spread=0.3))
    (born,) = births(clusterer)
    assert not born.novel
    assert born.parent in range(3)
    assert born.first_seen < 256


def test_wandering_sensors_keep_their_ids_and_a_state_comes_back_to_its_own():
    rng = np.random.default_rng(0)
    y = np.arange(9000) // 40 % 3
    y[4000:7000] %= 2
    wander = lfilter([0.02], [1, -0.999], rng.normal(size=(len(y), 8)), axis=0)
    X = 3 * rng.normal(size=(3, 8))[y] + wander + 0.1 * rng.normal(size=wander.shape)
    clusterer, found = SubspaceClusterer(sample_size=700), []
    for batch in np.split(X, 90):
        found += clusterer.predict_many(batch).tolist()
        clusterer.learn_many(batch)
    assert accuracy(y[1000:], found[1000:]) > 0.9


@pytest.mark.parametrize("k", [2, None])
def test_a_total_change_of_rows_that_repeat_is_followed(k):
    y = np.append(np.arange(2000) % 2, 2 + np.arange(2000) % 2)
    X, clusterer = np.eye(4).repeat(3, axis=1)[y], SubspaceClusterer(k, sample_size=500)
    clusterer.learn_many(X)
    assert len(set(clusterer.predict_many(X[-2:]))) == 2
    assert not clusterer.assign(X[-2:])["outlier"].to_numpy().any()


@pytest.mark.parametrize("k", [None, 4])
def test_named_clusters_do_not_take_in_other_topics(k):
    y = np.append(np.arange(1000) % 4, 4 + np.arange(1500) % 4)
    X, clusterer = topics(y, spread=0.6), SubspaceClusterer(k, sample_size=600)
    clusterer.learn_many(X[:1000])
    clusterer.rename({i: f"topic {i}" for i in range(4)})
    clusterer.learn_many(X[1000:])
    old, new = clusterer.assign(X[:1000]), clusterer.assign(X[1000:])
    assert accuracy(y[:1000], old["cluster"]) == 1
    assert old["name"].null_count == 0
    assert (new["outlier"].to_numpy() | (new["cluster"].to_numpy() > 3)).mean() > 0.95


def test_a_warm_start_from_named_clusters_gives_a_new_topic_a_new_id():
    y = np.append(np.arange(600) % 5, np.arange(420) % 6)
    X = topics(y, spread=0.6)
    named = streamsc.fit(X[:600]).rename({i: f"topic {i}" for i in range(5)})
    found = streamsc.fit(X[600:], init=named).predict(X)
    assert (found == np.where(y == 5, 5, named.predict(X))).all()


def test_the_onset_ignores_a_few_older_strays():
    members = np.isin(np.arange(1000), [3, 400, *range(900, 1000, 5)])
    assert timeline.onset(members, ~members) == (900, True)
    assert not timeline.onset(np.arange(1000) % 40 == 0, ~members)[1]
