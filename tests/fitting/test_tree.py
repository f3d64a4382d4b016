"""The count, the tree's other cuts, weights, and the shapes that real data has."""

import contextlib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import sparse
from scipy.spatial.transform import Rotation
from sklearn.datasets import make_blobs, make_moons

import streamsc
from streamsc.graph.linkage import FEW_LINKS, MicroClusters
from streamsc.sklearn import SubspaceClustering
from streamsc_cli.app import invoke
from synthetic import accuracy, subspaces, topics

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")


def found(X, *count, **settings):
    return streamsc.fit(X, *count, **settings).predict(X)


def nested():
    """Three families of four clusters each."""
    rng, y = np.random.default_rng(0), np.arange(1200) % 12
    centres = 3 * rng.normal(size=(3, 30))[np.arange(12) // 4] + rng.normal(size=(12, 30))
    return centres[y] + 0.5 * rng.normal(size=(1200, 30)), y


def test_linkage_equals_a_search_of_all_pairs():
    rng = np.random.default_rng(0)
    links = rng.random((12, 12))
    links = (links + links.T) / (2 * links.sum())
    mass, places, rows = rng.random(12) + 0.1, rng.normal(size=(12, 3)), rng.normal(size=(12, 4))
    squares = np.einsum("ia,ib->iab", rows, rows).reshape(12, -1)

    def cost(a, b):
        x, y = mass[a].sum(), mass[b].sum()
        apart, unlike = (
            np.linalg.norm(mass[a] @ v[a] / x - mass[b] @ v[b] / y) for v in (places, squares)
        )
        linked = links[np.ix_(a, b)].sum() / min(links[a].sum(), links[b].sum()) + FEW_LINKS
        return x * y / (x + y) * apart**2 * unlike / linked**0.6

    groups = {i: [i] for i in range(12)}
    for a, b in MicroClusters(np.arange(12), mass, links, places, rows).link(np.zeros(12, int)):
        best = min(cost(groups[i], groups[j]) for i in groups for j in groups if i < j)
        assert cost(groups[a], groups[b]) == pytest.approx(best)
        groups[b] += groups.pop(a)


def test_any_cut_of_a_stored_tree(tmp_path):
    X, y = nested()
    streamsc.fit(X).save(tmp_path / "m")
    model = streamsc.Model.load(tmp_path / "m")
    assert model.levels[0] == len(model.cluster_ids) == 12
    assert accuracy(y // 4, model.recut(3).predict(X)) == 1
    assert accuracy(y, model.recut(3).recut(12).predict(X)) == 1
    for k in (1, 30, 700):
        assert model.recut(k).cluster_ids.tolist() == list(range(k))
    assert "30 clusters" in model.recut(30)._repr_html_()
    for k, message in ((0, "n_clusters=0"), (1201, "1,200 distinct")):
        with pytest.raises(streamsc.StreamscError, match=message):
            model.recut(k)


@pytest.mark.parametrize("seed", range(2))
def test_the_levels_have_both_families_and_their_members(seed):
    rng, y = np.random.default_rng(seed), np.arange(1200) % 18
    centres = rng.normal(size=(3, 96))[np.arange(18) // 6] + 0.7 * rng.normal(size=(18, 96))
    X = centres[y] + rng.normal(size=(1200, 96))
    assert {3, 18} <= set(streamsc.fit(X / np.linalg.norm(X, axis=1)[:, None]).levels)


def test_a_close_call_is_told_with_the_other_counts():
    sure = streamsc.fit(make_blobs(600, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)[0])
    assert sure.choices["close"] == []
    assert "close call" not in repr(sure) + sure._repr_html_()
    # Somewhere on the way from one blob to six, the judge must be in doubt.
    X, y = make_blobs(600, centers=[[0, 0]] * 6, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        models = (streamsc.fit(X + gap * np.c_[y // 3, y % 3]) for gap in np.arange(2.5, 5, 0.05))
        model = next(model for model in models if model.choices["close"])
    other = model.choices["close"][0]
    assert other != len(model.cluster_ids)
    assert other in model.levels
    assert f"close call: it could be {other}" in repr(model)
    assert f"close call: it could be {other}" in model._repr_html_()
    assert "close call" not in repr(model.recut(other))


@pytest.mark.parametrize("k", [None, 5])
def test_a_tight_cluster_amid_wide_ones(k):
    centres = [[0, 0], [4, 0], [-4, 0], [0, 4], [0, -4]]
    X, y = make_blobs(175, centers=centres, cluster_std=[0.04, *[0.45] * 4], random_state=0)
    assert accuracy(y, found(X, k)) == 1


def test_a_shell_around_a_core_is_no_background():
    rng, y = np.random.default_rng(0), np.arange(900) % 2
    X = rng.normal(size=(900, 3))
    X *= np.where(y, 15 / np.linalg.norm(X, axis=1), 1)[:, None]
    result = streamsc.fit(X).assign(X)
    assert accuracy(y, result["cluster"]) == 1
    assert np.mean(result["outlier"]) < 0.03


def test_many_blobs_on_a_grid():
    X, y = make_blobs(2000, centers=6.5 * np.indices((5, 5)).reshape(2, -1).T, random_state=0)
    assert accuracy(y, found(X)) > 0.97


def test_evenly_spread_whole_numbers_are_few_clusters():
    X = np.random.default_rng(1).integers(150, size=(2000, 1)).astype(float)
    with warnings.catch_warnings(action="ignore"):
        assert len(streamsc.fit(X).cluster_ids) <= 3


@pytest.mark.parametrize("solver", ["auto", "lsr"])
def test_a_wrong_count_can_be_put_right(solver):
    X, y = subspaces(600, k=5, width=30)
    model = streamsc.fit(X, 2, solver=solver)
    assert model.levels[0] == 5
    assert accuracy(y, model.recut(5).predict(X)) == 1
    assert accuracy(model.predict(X), model.recut(2).predict(X)) == 1


@pytest.mark.parametrize("name", ["subspace", "crc", "src", "checkpoint"])
def test_a_model_of_version_1_is_recut_from_its_sample(name):
    folder = Path(__file__).parents[1] / "stored" / "v1"
    model, probes = (
        streamsc.Model.load(folder / f"{name}.ssc"),
        np.load(folder / "expected.npz")["probes"],
    )
    assert 3 in model.levels
    assert len(model.recut(5).cluster_ids) == 5
    assert accuracy(model.predict(probes), model.recut(2).recut(3).predict(probes)) > 0.95


@pytest.mark.parametrize(
    "X",
    [
        topics(np.zeros(600, int), width=192),
        subspaces(600, k=1)[0],
        *(np.random.default_rng(0).normal(size=(900, width)) for width in (1, 2, 10)),
        np.random.default_rng(0).random((900, 2)),
    ],
)
def test_no_structure_is_one_cluster_and_one_warning(X):
    for k in (None, 4):
        told = 0
        for seed in range(3):  # About one fit in forty takes noise for clusters.
            with pytest.warns(streamsc.StreamscWarning) as caught:
                assert len(streamsc.fit(X, k, seed=seed).cluster_ids) == (k or 1)
            assert len(caught) == 1
            told += "no clusters" in str(caught[0].message)
        assert told >= 2


@pytest.mark.parametrize(
    "y", [np.repeat(range(200), 4), np.repeat(range(3), 3), np.repeat(range(3), [900, 900, 15])]
)
def test_tiny_and_rare_clusters(y):
    assert accuracy(y, found(topics(y, width=128))) > 0.99


@pytest.mark.parametrize(
    ("X", "y"),
    [
        make_blobs(600, centers=[[0], [8], [16]], random_state=0),
        make_blobs(1500, centers=[[0, 0], [5, 0], [0, 5]], random_state=0),
    ],
)
def test_one_or_two_columns(X, y):
    assert accuracy(y, found(X)) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_two_moons_are_never_joined(seed):
    """With no count, a moon is often cut where chance has thinned it."""
    X, y = make_moons(800, noise=0.05, random_state=seed)
    model = streamsc.fit(X)
    assert len(set(zip(model.predict(X), y, strict=True))) == len(model.cluster_ids) <= 5
    assert accuracy(y, found(X, 2)) == 1


def test_tracks_of_two_moving_bodies():
    rng, tracks = np.random.default_rng(0), []
    for n, size in ((200, 120), (70, 35)):
        points, turn, step = (
            rng.normal(0, size, (n, 3)),
            rng.normal(0, 0.008, 3),
            rng.normal(0, 2, 2),
        )
        frames = (Rotation.from_rotvec(t * turn).apply(points)[:, :2] + t * step for t in range(30))
        tracks.append(np.hstack(list(frames)) + 300 + rng.normal(0, 0.4, (n, 60)))
    assert accuracy(np.repeat([0, 1], [200, 70]), found(np.vstack(tracks), 2)) > 0.97


@pytest.mark.parametrize("k", [None, 5])
def test_bursts_of_near_copies(k):
    y = np.repeat(range(5), 20)
    X = np.repeat(topics(y, width=128, spread=0.8), 12, axis=0)
    X += np.random.default_rng(0).normal(0, 0.004, X.shape)
    assert accuracy(np.repeat(y, 12), found(X, k)) == 1


def test_piles_of_exact_copies():
    y = np.arange(400) % 4
    assert accuracy(y, found(topics(y, spread=0))) == 1


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("k", [None, 4])
def test_a_third_of_the_rows_scattered(k, layout):
    X, y = subspaces(1500, k=4, width=30)
    X[:500] = np.random.default_rng(1).normal(size=(500, 30)) / 30**0.5
    result = streamsc.fit(layout(X), k).assign(X)
    assert accuracy(y[500:], result["cluster"][500:]) == 1
    assert np.mean(result["outlier"][:500]) > 0.95
    assert np.mean(result["outlier"][500:]) < 0.02


def test_a_wide_cluster_is_not_scatter():
    X, y = make_blobs(900, 20, centers=3, cluster_std=[0.3, 0.3, 2], random_state=0)
    assert accuracy(y, found(X)) == 1


def test_the_sample_grows_with_the_count_found():
    y = np.arange(12_000) % 110
    model = streamsc.fit(topics(y, width=24, spread=0.3))
    assert (len(model.cluster_ids), len(model.sample)) == (110, 11_000)


def test_min_cluster_size_counts_rows_of_the_input():
    y = np.repeat(range(4), [3000, 3000, 400, 100])
    X = topics(y)
    for least, count in ((None, 4), (200, 3), (1000, 2), (10_000, 1)):
        model = streamsc.fit(X, min_cluster_size=least, sample_size=1000)
        assert len(model.cluster_ids) == count
    assert np.bincount(found(X, 3, min_cluster_size=800, sample_size=1000)).min() > 600
    with pytest.raises(streamsc.StreamscError, match="lower min_cluster_size"):
        streamsc.fit(X, 4, min_cluster_size=3000, sample_size=1000)


def test_weights_are_copies_by_every_route(tmp_path):
    y = np.repeat(range(3), [150, 150, 2])
    X, weights = topics(y, spread=0.5), np.where(y == 2, 500, 1)
    expected = streamsc.fit(np.repeat(X, weights, axis=0), 3).predict(X)
    assert accuracy(y, expected) == 1
    frame = pd.DataFrame(X).add_prefix("x").assign(n=weights)
    assert (found(X, 3, sample_weight=weights) == expected).all()
    assert (found(frame, 3, sample_weight="n") == expected).all()
    assert (SubspaceClustering(3).fit_predict(X, sample_weight=weights) == expected).all()
    frame.to_csv(tmp_path / "in.csv", index=False)
    with contextlib.chdir(tmp_path):
        assert invoke(["cluster", "in.csv", "-k3", "--sample-weight=n", "-o", "o.parquet"]) == 0
        assert pq.read_table("o.parquet")["cluster"].to_pylist() == expected.tolist()


def test_heavy_rows_are_sampled_and_weightless_ones_are_not():
    y = np.repeat(range(4), [2000, 2000, 5, 2000])
    model = streamsc.fit(X := topics(y), sample_weight=np.array([1, 1, 400, 0])[y], sample_size=300)
    assert len(model.cluster_ids) == 3
    assert accuracy(y[y < 3], model.predict(X[y < 3])) == 1


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1] * 9, "9 weights for 10"),
        ([1] * 11, "11 weights"),
        ([1] * 9 + [-1], "Row 9"),
        ("w", "w"),
        (2, "each row"),
    ],
)
def test_wrong_weights(weights, message):
    with pytest.raises(streamsc.StreamscError, match=message):
        streamsc.fit(np.eye(10), 2, sample_weight=weights)


def test_a_sample_that_shows_nothing_in_many_dimensions_grows(monkeypatch):
    monkeypatch.setattr("streamsc.fitting.fit.FEWEST_ROWS", 300)
    y = np.arange(2000) % 100
    model = streamsc.fit(X := topics(y, width=200, spread=1.4))
    assert len(model.sample) == 2000
    assert accuracy(y, model.predict(X)) > 0.95


@pytest.mark.parametrize("k", [None, 2])
@pytest.mark.parametrize(("n", "width"), [(100, 2), (400, 3), (400, 50)])
@pytest.mark.parametrize("centres", [(-20, 20), (0, 50)], ids=["opposite", "at the origin"])
def test_two_far_blobs_wherever_the_origin_lies(centres, n, width, k):
    y = np.arange(n) % 2
    X = np.random.default_rng(0).normal(size=(n, width)) + np.take(centres, y)[:, None]
    assert accuracy(y, found(X, k)) == 1
