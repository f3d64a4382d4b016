"""Reviews of a stream's clusters, and the events that tell of them."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import streamsc
from streamsc import SubspaceClusterer
from synthetic import accuracy, draw, random_bases, topics

BASES = random_bases(5, 30, 3, np.random.default_rng(0))


def rows(labels, seed=0):
    return draw(BASES, labels, np.random.default_rng([seed, len(labels)]), 0.05)


def of_kind(clusterer, kind):
    return [event for event in clusterer.events if event.kind == kind]


@pytest.mark.parametrize("k", [None, 4])
def test_classes_in_sorted_order_are_all_found(k):
    y = np.repeat(range(4), 900)
    X, clusterer = topics(y, spread=0.4), SubspaceClusterer(k, sample_size=700)
    clusterer.learn_many(X)
    assert len(clusterer.model.cluster_ids) == 4
    assert accuracy(y, clusterer.predict_many(X)) > 0.98


def test_an_id_that_changes_its_meaning_says_so():
    y = np.repeat(range(3), 900)
    X, clusterer = topics(y, spread=0.4), SubspaceClusterer(3, sample_size=700)
    clusterer.learn_many(X[:900])
    before, told = clusterer.predict_many(X[:900]), len(clusterer.events)
    clusterer.learn_many(X[900:])
    after = clusterer.predict_many(X[:900])
    lost = {c for c in range(3) if np.mean(after[before == c] == c) < 0.5}
    assert len(lost) == 2
    assert lost <= {e.cluster for e in clusterer.events[told:] if e.kind == "replaced"}


def test_with_a_fixed_count_silent_clusters_all_give_way_to_a_new_family():
    rng, y = np.random.default_rng(0), np.arange(4000) % 5
    clusterer = SubspaceClusterer(5)
    for _ in range(2):
        X = (rng.normal(size=48) + rng.normal(size=(5, 48)))[y] + 0.6 * rng.normal(size=(4000, 48))
        clusterer.learn_many(X)
    assert accuracy(y, clusterer.predict_many(X)) > 0.98


@pytest.mark.parametrize("seed", range(2))
def test_a_gradual_arrival_is_announced_with_its_onset(seed):
    rng, clusterer = np.random.default_rng(seed), SubspaceClusterer(sample_size=700, seed=seed)
    share = np.interp(np.arange(24_000), [8000, 28_000], [0, 0.25])
    y = np.where(rng.random(len(share)) < share, 3, rng.integers(3, size=len(share)))
    clusterer.learn_many(X := rows(y, seed))
    (born,) = of_kind(clusterer, "born")
    assert (born.cluster, born.parent) == (3, None)
    assert born.row < 14_000
    assert born.novel
    assert 8000 <= born.first_seen < 10_000
    assert f"{born.first_seen:,}" in born.detail
    assert accuracy(y[-2000:], clusterer.predict_many(X[-2000:])) > 0.99


def test_drift_tells_where_a_slow_rise_began():
    rng, clusterer = np.random.default_rng(0), SubspaceClusterer(3, sample_size=700)
    clusterer.learn_many(rows(rng.integers(3, size=20_000)))
    noise = np.linspace(0, 0.008, 12_000)[:, None] * rng.normal(size=(12_000, 30))
    clusterer.learn_many(rows(rng.integers(3, size=12_000)) + noise)
    first = of_kind(clusterer, "drift")[0]
    assert 19_000 < int(re.sub(r"\D", "", first.detail)) < first.row - 1000


def test_a_cluster_that_parts_is_split_and_the_larger_part_keeps_the_id():
    rng, clusterer = np.random.default_rng(0), SubspaceClusterer(sample_size=700)
    centres = rng.normal(size=(4, 12))
    for gap in np.r_[np.zeros(6), np.linspace(0, 1, 40), np.ones(20)]:
        y = rng.choice(4, 256, p=[0.25, 0.25, 0.35, 0.15])
        places = np.vstack([centres[:3], centres[2] + gap * centres[3]])
        clusterer.learn_many(places[y] + 0.15 * rng.normal(size=(256, 12)))
        if gap == 0:
            before = clusterer.predict_many(places)
    (born,) = of_kind(clusterer, "born")
    assert clusterer.predict_many(places).tolist() == [*before[:3], born.cluster]
    assert born.nearest == before[2]


def test_a_birth_names_its_size_its_neighbour_and_its_columns():
    rng, clusterer = np.random.default_rng(0), SubspaceClusterer(sample_size=700)
    centres = rng.normal(size=(4, 8))
    centres[3] = centres[1] + 3 * np.eye(8)[5]
    for present in (3, 4):
        X = centres[rng.integers(present, size=2000)] + 0.1 * rng.normal(size=(2000, 8))
        clusterer.learn_many(pd.DataFrame(X, columns=list("abcdefgh")))
    (born,) = of_kind(clusterer, "born")
    assert born.features[0] == "f"
    assert born.nearest == clusterer.predict_one(dict(zip("abcdefgh", centres[1], strict=True)))
    assert 8 <= born.size <= 350


def test_a_word_first_seen_late_comes_to_count():
    rng, clusterer = np.random.default_rng(0), SubspaceClusterer(sample_size=600)

    def documents(y, words):
        X = np.zeros((len(y), 400))
        picked = 100 * y[:, None] + rng.choice(words, (len(y), 8))
        np.add.at(X, (np.arange(len(y))[:, None], picked), 1)
        return sparse.csr_array(X)

    clusterer.learn_many(documents(rng.integers(3, size=3000), range(30)))
    probes = np.arange(90) % 3
    names = clusterer.predict_many(documents(probes, range(30)))
    clusterer.learn_many(documents(rng.integers(3, size=6000), range(40)))
    assert np.mean(clusterer.predict_many(documents(probes, range(30, 40))) == names) > 0.95


def test_reviews_rest_until_the_stream_changes():
    rng = np.random.default_rng(0)
    X = rows(np.append(rng.integers(3, size=20_000), rng.choice(3, 40_000, p=[0.7, 0.2, 0.1])))
    watching, frozen = (SubspaceClusterer(sample_size=700, refresh=r) for r in ("drift", "never"))
    watching.learn_many(X)
    after_the_swell = [event.row for event in of_kind(watching, "reclustered") if event.row > 1000]
    assert 1 < len(after_the_swell) < 8
    assert 20_000 < after_the_swell[0] < 23_000
    assert after_the_swell[-1] < 40_000
    frozen.learn_many(X)
    assert {event.detail for event in of_kind(frozen, "reclustered")} == {"growth"}


def test_a_steady_stream_of_many_clusters_is_fitted_twice():
    """The first fit's few rows tell the shares only roughly, which is no change of the stream."""
    clusterer = SubspaceClusterer(100)
    clusterer.learn_many(topics(np.random.default_rng(0).integers(100, size=14_000), spread=0.3))
    told = [(event.kind, event.row) for event in clusterer.events]
    assert told == [("ready", 2048), ("reclustered", 10_240)]


def test_the_sample_grows_with_the_count_and_resumes(tmp_path):
    y = np.random.default_rng(0).integers(20, size=5000)
    X, clusterer = topics(y, spread=0.3), SubspaceClusterer()
    clusterer.learn_many(X[:2500])
    clusterer.save(tmp_path / "state")
    twin = SubspaceClusterer.load(tmp_path / "state")
    for each in (clusterer, twin):
        each.learn_many(X[2500:])
    assert len(clusterer.model.sample) == 3000
    assert clusterer.events == twin.events
    assert np.array_equal(clusterer.model.sample, twin.model.sample)


def test_on_event_hears_everything_and_its_failure_costs_no_row(tmp_path):
    heard = []

    def listener(event):
        heard.append(event)
        raise RuntimeError("deaf")

    X = rows(np.r_[np.arange(1500) % 3, np.arange(1500) % 4])
    clusterer, plain = (SubspaceClusterer(sample_size=500, on_event=f) for f in (listener, None))
    with pytest.warns(streamsc.StreamscWarning, match="on_event failed.*deaf"):
        clusterer.learn_many(X)
    plain.learn_many(X)
    assert heard == list(clusterer.events) == list(plain.events)
    assert "born" in {event.kind for event in heard}
    clusterer.save(tmp_path / "state")
    assert SubspaceClusterer.load(tmp_path / "state").n_seen == 3000


def test_sorted_digits_end_near_a_batch_fit(real_data):
    table = pd.read_parquet(real_data / "pendigits.parquet")
    X, y = np.stack(table["features"]), table["label"].to_numpy()
    X, y = X[np.argsort(y, kind="stable")], np.sort(y)
    scores = []
    for seed in range(3):
        (clusterer := SubspaceClusterer(10, seed=seed)).learn_many(X)
        scores.append(accuracy(y, clusterer.predict_many(X)))
    assert np.mean(scores) > 0.75
