import dataclasses
import warnings

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs

import streamsc
from streamsc.fitting.fit import sample_size
from streamsc.settings import Settings
from streamsc.solvers import registry
from synthetic import accuracy, subspaces

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")


def score(X, y, **settings):
    return accuracy(y, streamsc.fit(X, len(set(y)), **settings).predict(X))


@pytest.mark.parametrize("solver", ["auto", "ssc", "lrr", "lsr", "trr", "ensc", "omp"])
def test_every_solver_works_at_its_defaults_in_any_units(solver):
    X, y = subspaces(400, k=4, width=30, dim=4, noise=0.1)
    labels = [streamsc.fit(X * unit, 4, solver=solver).predict(X * unit) for unit in (1, 1e-12)]
    assert accuracy(y, labels[0]) > 0.99
    assert accuracy(*labels) == 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "centres",
    [
        [[0, 0], [9, 0], [0, 9]],
        [[5, 5], [12, 12], [19, 19]],
        [[-4, 0], [4, 0]],
        [[1000, 1000], [1006, 1000], [1000, 1006], [1006, 1006]],
        [[0], [8], [16]],
    ],
)
def test_plain_blobs(centres, seed):
    assert score(*make_blobs(100 + 300 * seed, centers=centres, random_state=seed)) > 0.98


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("width", "parallel"), [(2, True), (3, False), (3, True), (10, False)])
def test_lines_off_the_origin(width, parallel, seed):
    rng = np.random.default_rng(seed)
    y = np.arange(300 + 600 * seed) % 3
    offsets, directions = 3 * rng.normal(size=(3, width)), rng.normal(size=(3, width))
    if parallel:
        offsets, directions = np.outer([1, 2, 3], np.eye(width)[1]), np.eye(width)[[0, 0, 0]]
    X = offsets[y] + rng.uniform(-3, 3, (len(y), 1)) * directions[y]
    assert score(X + rng.normal(0, 0.02, X.shape), y) > 0.98


def test_lines_through_the_origin():
    assert score(*subspaces(600, k=3, width=3, dim=1, seed=1)) == 1


def test_subspaces_that_differ_only_in_weak_directions():
    X, y = subspaces(600, k=6, width=60, dim=4)
    rng = np.random.default_rng(1)
    X += rng.normal(size=(600, 6)) @ rng.normal(size=(6, 60)) / 4
    assert score(X, y) > 0.98


def test_digits_beat_k_means():
    X, y = load_digits(return_X_y=True)
    assert score(X, y) > accuracy(y, KMeans(10, n_init=10, random_state=0).fit_predict(X)) + 0.05


@pytest.mark.parametrize(("k", "dim"), [(2, 3), (3, 8), (5, 2), (12, 4), (25, 5)])
def test_the_count_is_estimated(k, dim):
    model = streamsc.fit(subspaces(100 * k, k, 40, dim, noise=0.15)[0])
    assert len(model.cluster_ids) == model.choices["counts"][0][0] == k
    assert "(estimated" in repr(model)


@pytest.mark.parametrize("solver", ["auto", "ssc"])
def test_odd_rows_do_not_poison_the_sample(solver):
    X, y = subspaces(450, noise=0.05)
    odd = [np.zeros((200, 20)), np.ones((200, 20)), X[[0] * 200], X[:9] * 1e30, X[9:18] * 1e-30]
    rows = np.vstack([X, *odd])
    model = streamsc.fit(rows, 3, solver=solver, n_components=12)
    assert accuracy(y, model.predict(X)) == 1
    assert np.isfinite(model.assign(rows)["residual"].to_numpy()).all()


def test_scattered_outliers_in_the_sample_are_flagged():
    X, y = subspaces(900, noise=0.05)
    X[:45] = np.random.default_rng(1).normal(size=(45, 20))
    result = streamsc.fit(X, 3).assign(X)
    assert accuracy(y[45:], result["cluster"].to_numpy()[45:]) == 1
    assert result["outlier"].to_numpy()[:45].all()
    assert result["outlier"].to_numpy()[45:].mean() < 0.01


@pytest.mark.parametrize("coder", ["auto", "crc", "src"])
@pytest.mark.parametrize(
    ("n", "k"), [(1, 1), (1, None), (2, 2), (3, 3), (5, 2), (9, None), (50, 1)]
)
def test_tiny_inputs(n, k, coder):
    X = np.random.default_rng(0).normal(size=(n, 4))
    with warnings.catch_warnings(action="ignore", category=streamsc.StreamscWarning):
        model = streamsc.fit(np.tile(X, (3, 1)), k, coder=coder)
    if coder == "crc" and len(model.cluster_ids) > X.shape[1]:
        # More clusters than columns: a dense code spreads over them all, and can miss a row's own.
        assert set(model.predict(X)) <= set(model.cluster_ids)
    else:
        assert len(set(model.predict(X))) == (k or len(model.cluster_ids))


def test_sparse_rows_stay_sparse():
    X, y = subspaces(450, width=300, noise=0.05)
    columns = np.sort(np.random.default_rng(0).choice(10**9, 300, replace=False))
    rows = sparse.csr_array((X.ravel(), np.tile(columns, 450), np.arange(451) * 300), (450, 10**9))
    assert score(rows, y) == 1


def test_scale_is_suggested_and_helps():
    X, y = make_blobs(400, n_features=10, centers=3, random_state=0)
    X[:, 0] = np.random.default_rng(0).normal(0, 1e4, 400)
    with pytest.warns(streamsc.StreamscWarning) as caught:
        streamsc.fit(X, 3, scale=False)
    assert any("scale=True" in str(warning.message) for warning in caught)
    assert score(X, y, scale=True) == score(X, y) == 1


def test_noise_is_not_trusted():
    with pytest.warns(streamsc.StreamscWarning) as caught:
        model = streamsc.fit(np.random.default_rng(0).normal(size=(800, 30)), 6)
    assert [str(warning.message) for warning in caught] == model.choices["warnings"]


def test_collapse_is_reported():
    X, _ = make_blobs([500, 20, 20, 20], centers=30 * np.eye(4), random_state=0)
    with pytest.warns(streamsc.StreamscWarning, match="collapsed"):
        streamsc.fit(X, 3)


@pytest.mark.parametrize("seed", range(3))
def test_small_clean_clusters_are_kept_without_a_warning(seed):
    X, y = subspaces(9000, noise=0.05, seed=seed)
    kept = (y == 0) | (np.arange(9000) < 300 * y)
    assert score(X[kept], y[kept]) == 1


def test_components_by_count_or_share():
    X, _ = subspaces(300, noise=0.01)
    widths = [
        streamsc.fit(X, 3, center=False, n_components=size).sample.shape[1]
        for size in (7, 0.999, None)
    ]
    assert widths == [7, 9, 20]


def test_the_model_is_the_same_for_any_batches_and_threads():
    X, _ = subspaces(3000, noise=0.5)
    table = pa.table({f"x{i}": column for i, column in enumerate(X.T)})
    one = streamsc.fit(X, 3, sample_size=600, n_threads=1)
    other = streamsc.fit(iter(table.to_batches(77)), 3, sample_size=600, n_threads=2)
    assert one.assign(X).equals(other.assign(X))
    assert not np.array_equal(one.sample, streamsc.fit(X, 3, sample_size=600, seed=1).sample)


def test_the_sample_grows_with_the_count():
    sizes = [sample_size(Settings(n_clusters=k)) for k in (2, 80, 150, 1000)]
    assert sizes == [5000, 8000, 15_000, 20_000]


@dataclasses.dataclass(frozen=True)
class Guest(streamsc.Solver):
    name = "guest"
    broken: bool = False

    def represent(self, X):
        assert not self.broken
        return (X @ X.T) ** 8

    @classmethod
    def candidates(cls):
        return [cls(), cls(broken=True)]


def test_a_plugin_joins_the_search_only_when_asked(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    X, y = subspaces(300)
    before = streamsc.fit(X, 3)
    streamsc.register(Guest)
    assert streamsc.fit(X, 3).choices == before.choices
    with pytest.warns(streamsc.StreamscWarning, match=r"guest\(broken=True\).*goes on without"):
        model = streamsc.fit(X, 3, solver="auto+guest")
    assert "guest(broken=False)" in {trial["solver"] for trial in model.choices["tried"]}
    assert accuracy(y, model.predict(X)) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_clusters": 11}, "n_clusters=11.*10 distinct"),
        ({"n_clusters": 0}, "n_clusters=0"),
        ({"n_clusters": 2.5}, "n_clusters=2.5"),
        ({"solver": "nope"}, "'nope'.*lsr"),
        ({"solver": "lsr", "solver_params": {"lamb": 1}}, "lamb.*lam"),
        ({"solver_params": {"lam": 1}}, "named solver"),
        ({"coder": "knn"}, "'knn'.*crc"),
        ({"n_components": 1.5}, "n_components=1.5"),
        ({"n_clusters": 5, "sample_size": 3}, "sample_size=3.*n_clusters=5"),
        ({"sample_size": 10**7}, "at most 200,000"),
        ({"scale": "yes"}, "scale='yes'"),
        ({"random_state": 1}, "'random_state'.*seed"),
        ({"refresh": 5}, "streams"),
    ],
)
def test_impossible_settings(settings, message):
    X = np.tile(np.random.default_rng(0).normal(size=(10, 4)), (5, 1))
    with pytest.raises(ValueError, match=message) as caught:
        streamsc.fit(X, **settings)
    assert isinstance(caught.value, streamsc.StreamscError)


@pytest.mark.parametrize(
    ("X", "message"), [(np.zeros((0, 3)), "no rows"), ([[np.nan, 1]], "All 1")]
)
def test_nothing_to_cluster(X, message):
    with pytest.raises(streamsc.StreamscError, match=message):
        streamsc.fit(X, 2)
