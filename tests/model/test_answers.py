import numpy as np
import pandas as pd
import pytest
from river import metrics
from scipy import sparse

import streamsc
from streamsc.errors import SettingError
from synthetic import subspaces, topics

Y = np.arange(9000) % 4
X = topics(Y, width=12, spread=0.75)


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(X[:2000], 4)


def test_probabilities_are_as_sure_as_they_are_right(model):
    odds, found = model.predict_proba(X[2000:]), model.predict(X[2000:])
    np.testing.assert_allclose(odds.sum(axis=1), 1)
    assert (model.cluster_ids[odds.argmax(axis=1)] == found).all()
    right, sure = (
        model.sample_labels == model.predict(X[:2000]),
        model.predict_proba(X[:2000]).max(axis=1),
    )
    assert abs(sure.mean() - right.mean()) < 0.02
    assert right[sure < 0.7].mean() < 0.8 < 0.98 < right[sure > 0.95].mean()


def test_runners_up(model):
    rows = np.vstack([X[:50], np.full(12, np.nan)])
    table, odds = model.rename({0: "a"}).assign(rows, top=5).to_pydict(), model.predict_proba(rows)
    assert table["cluster_2"] == [*np.argsort(-odds[:50])[:, 1], -1]
    assert table["name_2"] == ["a" if cluster == 0 else None for cluster in table["cluster_2"]]
    np.testing.assert_allclose(table["probability"][:50], odds[:50].max(axis=1), rtol=1e-6)
    assert np.isnan(odds[50]).all()
    assert table["probability"][50] is None
    assert (set(table["cluster_5"]), set(table["probability_5"])) == ({-1}, {None})
    assert model.assign(X[:0], top=2).schema == model.assign(X[:1], top=2).schema
    with pytest.raises(SettingError, match="top=0"):
        model.assign(X, top=0)


@pytest.mark.parametrize("rate", [0.03, 0.2])
def test_the_outlier_rate_holds_on_fresh_rows(model, rate, tmp_path):
    streamsc.fit(X[:2000], 4, outlier_rate=rate).save(tmp_path / "m")
    table = streamsc.Model.load(tmp_path / "m").assign(X[2000:])
    assert abs(np.mean(table["outlier"]) - rate) < 0.02
    assert table.equals(model.assign(X[2000:], outlier_rate=rate))


def test_the_outlier_rate_changes_no_event_of_a_stream():
    plain, strict = (
        streamsc.SubspaceClusterer(4, sample_size=800, outlier_rate=r) for r in (None, 0.2)
    )
    for clusterer in (plain, strict):
        clusterer.learn_many(X[:3000])
    assert plain.events == strict.events
    assert 0.14 < np.mean(strict.score_many(X[3000:]) > 1) < 0.26
    plain.outlier_rate = 0.2
    assert np.array_equal(plain.model.score(X), strict.score_many(X))


@pytest.mark.parametrize(
    "settings", [{}, {"center": False, "scale": False}, {"center": True}, {"scale": True}]
)
@pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
def test_centres_are_in_the_units_of_the_input(settings):
    frame = pd.DataFrame(5 + X[:600, :4], columns=list("abcd")) * [1, 1000, 0.01, 30]
    model = streamsc.fit(frame, 3, **settings).merge(0, 2)
    means = frame.groupby(model.sample_labels).mean()
    pd.testing.assert_frame_equal(
        pd.DataFrame(model.centers).T, means, rtol=2e-3, check_index_type=False
    )


def test_centres_of_a_wide_sparse_matrix_name_only_its_used_columns():
    rows, _ = subspaces(300)
    wide = sparse.csr_array(
        (rows.ravel(), np.tile(np.arange(20) * 10**7, 300), np.arange(301) * 20), (300, 10**9)
    )
    assert list(streamsc.fit(wide, 3).centers[0]) == list(range(0, 2 * 10**8, 10**7))


def test_rivers_silhouette():
    clusterer, metric = streamsc.SubspaceClusterer(4), metrics.Silhouette()
    assert (clusterer.centers, clusterer.predict_proba_one({0: 1.0})) == ({}, {})
    for row in topics(Y[:600], spread=0.3):
        clusterer.learn_one(x := dict(enumerate(row)))
        if (cluster := clusterer.predict_one(x)) >= 0:
            metric.update(x, cluster, clusterer.centers)
    assert 0 < metric.get() < 0.4
    odds = clusterer.predict_proba_one(x)
    assert max(odds, key=odds.get) == cluster


@pytest.mark.parametrize("counts", [False, True])
def test_a_sparse_row_that_would_overflow_is_answered_as_a_dense_one_is(counts):
    rng = np.random.default_rng(0)
    used = (rng.random((3, 1500)) < 0.08)[np.arange(900) % 3]
    values = rng.poisson(2, used.shape) if counts else rng.normal(size=used.shape)
    rows = sparse.csr_array(1e-6 * used * values)
    clusterer = streamsc.SubspaceClusterer(3)
    clusterer.learn_many(rows[:512])
    model, huge = clusterer.model, rows[512:513].copy()
    huge.data[0] = 1e306
    assert model.predict(huge) == model.predict(huge.toarray()) >= 0
    np.testing.assert_allclose(model.project(huge), model.project(huge.toarray()), atol=1e-12)
    clusterer.learn_many(sparse.vstack([huge, rows[513:]], "csr"))
    assert clusterer.n_seen == 900
