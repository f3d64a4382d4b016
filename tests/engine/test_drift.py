import numpy as np
import pytest
from scipy import sparse

import streamsc
from hooked import Hooked
from streamsc import SubspaceClusterer
from streamsc.engine import history
from streamsc.engine.monitor import Monitor
from synthetic import accuracy, draw, random_bases

BASES = random_bases(7, 32, 4, np.random.default_rng(0))


def rows(present, n, seed=0, outliers=0.02, shares=None):
    rng = np.random.default_rng([seed, n, *present])
    X = draw(BASES, rng.choice(present, n, p=shares), rng, 0.1)
    wild = rng.random(n) < outliers
    X[wild] = rng.normal(size=(wild.sum(), 32)) / 32**0.5
    return X


def ids(clusterer, present):
    return clusterer.predict_many(BASES[present, 0]).tolist()


def told(clusterer, *kinds):
    return [(e.kind, e.cluster) for e in clusterer.events if e.kind in kinds]


def started(n_clusters=3, **settings):
    clusterer = SubspaceClusterer(n_clusters, **{"sample_size": 700} | settings)
    clusterer.learn_many(rows([0, 1, 2], 3000))
    return clusterer


@pytest.mark.parametrize(
    "settings", [{"max_clusters": 6}, {"n_clusters": None}, {"max_clusters": 6, "coder": "crc"}]
)
def test_birth_retirement_and_revival(settings):
    clusterer = started(retire_after=4000, **settings)
    first = ids(clusterer, [0, 1, 2])
    for present, n in [([0, 1, 2, 3], 3000), ([1, 2, 3], 6000), ([1, 2, 3, 4], 3000)]:
        clusterer.learn_many(rows(present, n))
    assert first[0] not in clusterer.model.cluster_ids
    clusterer.learn_many(rows([0, 1, 2, 3, 4], 3000))
    assert told(clusterer, "born", "retired", "revived") == [
        ("born", 3),
        ("retired", first[0]),
        ("born", 4),
        ("revived", first[0]),
    ]
    assert ids(clusterer, [0, 1, 2, 3, 4]) == [*first, 3, 4]
    assert next(e.row for e in clusterer.events if e.kind == "born") < 4000


@pytest.mark.parametrize(("k", "dim", "noise"), [(25, 4, 0.1), (3, 1, 0), (3, 2, 0.05)])
def test_one_prompt_birth_in_hard_shapes(k, dim, noise):
    rng = np.random.default_rng(0)
    bases, clusterer = random_bases(k + 1, 32, dim, rng), SubspaceClusterer(k, max_clusters=k + 2)
    for present, n in ((k, 4096), (k + 1, 2048)):
        y = rng.integers(present, size=n)
        clusterer.learn_many(X := draw(bases, y, rng, noise) * rng.uniform(1, 9, (n, 1)))
    (born,) = (event for event in clusterer.events if event.kind == "born" and event.row > 4096)
    assert born.novel
    assert accuracy(y, clusterer.predict_many(X)) > 0.99


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_a_birth_in_columns_that_the_sample_never_used(layout):
    rng, clusterer = np.random.default_rng(0), SubspaceClusterer(3, max_clusters=5, sample_size=500)
    for present in (3, 4):
        y = rng.integers(present, size=1100)
        X = layout((rng.random((1100, 400)) < 0.3) * (np.arange(400) // 30 == y[:, None]) * 1.0)
        clusterer.learn_many(X)
    assert told(clusterer, "born") == [("born", 3)]
    assert accuracy(y, clusterer.predict_many(X)) > 0.99


def test_a_first_class_that_had_to_be_split_is_joined():
    clusterer = SubspaceClusterer(3, max_clusters=8, sample_size=700)
    for present in ([0], [1], [2]):
        clusterer.learn_many(rows(present, 1500, outliers=0))
    assert sorted(ids(clusterer, [0, 1, 2])) == clusterer.model.cluster_ids.tolist()


def test_two_births_at_once_and_the_limit():
    clusterer = started(max_clusters=5)
    clusterer.learn_many(rows([0, 1, 2, 3, 4], 3000))
    clusterer.learn_many(rows([0, 1, 2, 3, 4, 5], 3000))
    assert sorted(ids(clusterer, [0, 1, 2, 3, 4])) == clusterer.model.cluster_ids.tolist()


def test_a_rare_cluster_is_born_among_outliers():
    clusterer = started(max_clusters=6)
    clusterer.learn_many(rows([0, 1, 2, 3], 25_000, shares=[0.33, 0.33, 0.335, 0.005]))
    assert told(clusterer, "born") == [("born", 3)]
    assert ids(clusterer, [3]) == [3]


def test_a_cluster_that_takes_over_is_not_new():
    clusterer = started(max_clusters=6)
    clusterer.learn_many(rows([0, 1, 2], 6000, shares=[0.9, 0.05, 0.05]))
    assert told(clusterer, "born", "drift") == []


@pytest.mark.parametrize("kind", ["normal", "uniform", "zero", "huge", "tiny"])
def test_odd_rows_cause_no_birth_and_no_storm(kind):
    clusterer = started(max_clusters=6)
    before, rng = ids(clusterer, [0, 1, 2]), np.random.default_rng(1)
    X = rows([0, 1, 2], 20_000)
    X[::5] = {
        "normal": rng.normal(size=(4000, 32)),
        "uniform": rng.random((4000, 32)),
        "zero": 0,
        "huge": X[::5] * 1e30,
        "tiny": X[::5] * 1e-30,
    }[kind]
    clusterer.learn_many(X)
    assert told(clusterer, "born") == []
    assert len(told(clusterer, "drift")) <= (3 if kind in ("normal", "uniform") else 0)
    assert ids(clusterer, [0, 1, 2]) == before
    assert clusterer.assign(rows([5], 100, outliers=0))["outlier"].to_numpy().all()


def test_rotation_is_followed_under_the_same_ids():
    clusterer, frozen = started(max_clusters=6), started(refresh="never")
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    names = np.array(ids(clusterer, [0, 1, 2]))
    for angle in np.linspace(0, np.pi / 2, 50):
        X = draw(np.cos(angle) * BASES[:3] + np.sin(angle) * BASES[3:6], y, rng, 0.1)
        assert (clusterer.predict_many(X) == names[y]).mean() > 0.98
        clusterer.learn_many(X)
        frozen.learn_many(X)
    assert accuracy(y, frozen.predict_many(X)) < 0.7
    assert told(clusterer, "born") == told(frozen, "drift") == []


@pytest.mark.parametrize("present", [[0, 1, 3], [3, 4, 5]])
def test_a_fixed_count_recovers_from_an_abrupt_change(present):
    clusterer = started()
    before = ids(clusterer, [0, 1])
    clusterer.learn_many(rows(present, 3000))
    assert sorted(ids(clusterer, present)) == [0, 1, 2]
    assert clusterer.assign(rows(present, 500, 1, outliers=0))["outlier"].to_numpy().mean() < 0.03
    assert present[0] or ids(clusterer, [0, 1]) == before


def test_a_schedule_keeps_ids():
    clusterer = started(refresh=2048)
    before = ids(clusterer, [0, 1, 2])
    clusterer.learn_many(rows([0, 1, 2], 6000))
    assert [e.row for e in clusterer.events if e.detail == "schedule"] == [2048, 4096, 6144, 8192]
    assert clusterer.recluster()
    assert ids(clusterer, [0, 1, 2]) == before


def test_sparse_streams():
    def widened(X):
        return sparse.hstack([sparse.csr_array((len(X), 10**6)), X]).tocsr()

    clusterer = SubspaceClusterer(3, max_clusters=5, sample_size=700)
    clusterer.learn_many(widened(rows([0, 1, 2], 1500)))
    clusterer.learn_many(widened(rows([0, 1, 2, 3], 1500)))
    assert sorted(clusterer.predict_many(widened(BASES[:4, 0]))) == [0, 1, 2, 3]


def test_a_failure_is_an_event():
    faults = []

    def hook():
        if faults:
            raise faults[0]

    clusterer = started(solver=Hooked(hook=hook), refresh=1024)
    model = clusterer.model
    faults.append(RuntimeError("out of luck"))
    clusterer.learn_many(rows([0, 1, 2], 3000))
    assert clusterer.model is model
    assert clusterer.events[-1].kind == "failed"
    assert "out of luck" in clusterer.events[-1].detail
    faults.clear()
    assert clusterer.recluster()


def test_a_row_that_keeps_coming_is_a_cluster_and_crowds_out_no_other():
    clusterer = started(max_clusters=6)
    before, X = ids(clusterer, [0, 1, 2]), rows([0, 1, 2], 12_000)
    X[1000:] = 7
    clusterer.learn_many(X)
    assert told(clusterer, "born", "retired") == [("born", 3)]
    assert ids(clusterer, [0, 1, 2]) == before
    assert clusterer.predict_many(X[-1:]) == [3]


@pytest.mark.parametrize("k", [2, 3, None])
def test_a_steady_stream_has_no_drift_and_no_birth_at_any_count(k):
    clusterer = SubspaceClusterer(k, sample_size=700)
    clusterer.learn_many(rows(range(6), 30_000, outliers=0))
    assert told(clusterer, "drift", "born") == []


def test_a_return_to_the_usual_level_is_no_drift():
    monitor, numbers = Monitor(), np.arange(1024)
    alarms = [monitor.update(np.full(1024, v), numbers) for v in [-0.5] * 6 + [0] * 6 + [0.3]]
    assert [alarm is not None for alarm in alarms] == [False] * 12 + [True]


def test_history_is_bounded_and_loses_no_row():
    past = history.History()
    for i in range(5000):
        past.record(history.Window(100 * i, 100 * i + 100, 50.0, 1, {i % 3: 100}))
        past.announce([history.Event("drift", i)])
    assert history.MAX_WINDOWS // 4 < len(past.windows) < history.MAX_WINDOWS
    assert sum(sum(window.counts.values()) for window in past.windows) == 500_000
    assert (len(past.events), past.n_events) == (history.MAX_EVENTS, 5000)


def test_too_few_distinct_rows_wait_for_more():
    clusterer = SubspaceClusterer(3)
    clusterer.learn_many(np.tile(BASES[0, :2], (1000, 1)))
    assert clusterer.model is None
    assert "2 distinct rows" in clusterer.events[-1].detail
    clusterer.learn_many(rows([0, 1, 2], 4000))
    assert isinstance(clusterer.model, streamsc.Model)


def test_a_refit_that_failed_after_a_drift_is_made_up_for():
    faults = []
    clusterer = started(solver=Hooked(hook=lambda: faults and faults.pop()()))
    faults.append(lambda: 1 / 0)
    clusterer.learn_many(rows([3, 4, 5], 6000))
    assert len(told(clusterer, "failed")) == 1
    assert sorted(ids(clusterer, [3, 4, 5])) == [0, 1, 2]


def test_a_group_that_is_too_small_for_a_birth_brings_no_storm_of_refits():
    clusterer = started(max_clusters=6, min_cluster_size=4000)
    clusterer.learn_many(rows([0, 1, 2, 3], 12_000, shares=[0.33, 0.33, 0.32, 0.02]))
    assert told(clusterer, "born") == []
    assert sum(event.detail == "search" for event in clusterer.events) <= 3


def test_a_model_of_two_rows_can_be_looked_at():
    clusterer = SubspaceClusterer()
    clusterer.learn_many(BASES[:2, 0])
    assert clusterer.recluster()
    clusterer.learn_many(np.zeros((600, 32)))
    assert clusterer.n_seen == 602
