import numpy as np
import pytest
from scipy import sparse

import streamsc
from streamsc.preprocess.projection import unit_rows
from synthetic import accuracy, subspaces, topics

Y = np.arange(2400) % 6
X = topics(Y, width=300, spread=1.5)


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(X[:900], 6, outlier_rate=0.1)


def test_round_clusters_get_means_and_flat_ones_axes(model):
    assert model.choices["coder"] == "means"
    assert accuracy(Y, model.predict(X)) == 1
    assert streamsc.fit(unit_rows(subspaces(450)[0]), 3).choices["coder"].startswith("subspace")
    assert streamsc.fit(X[:300], 6, coder="subspace").choices["coder"].startswith("subspace")


def test_a_residual_is_the_distance_of_the_whole_row_from_the_mean_direction(model):
    means = unit_rows(np.array([model.sample[model.sample_labels == j].sum(0) for j in range(6)]))
    means = model._fitted.projection.restore(means)
    distances = np.linalg.norm(X[:200, None] - means, axis=2)
    result = model.assign(X[:200])
    assert result["cluster"].to_pylist() == distances.argmin(axis=1).tolist()
    assert np.ptp(result["residual"].to_numpy() / distances.min(axis=1)) < 1e-4


@pytest.mark.parametrize("count", [6, 3])
def test_limits_hold_for_new_rows_although_the_sample_lost_columns(model, count):
    assert model.sample.shape[1] < X.shape[1]
    outliers = model.recut(count).assign(X[900:])["outlier"].to_numpy()
    assert 0.05 < outliers.mean() < 0.2


def test_every_route_gives_the_same_bits(model, tmp_path):
    whole = model.assign(X, n_threads=1)
    model.save(tmp_path / "m.ssc")
    assert streamsc.Model.load(tmp_path / "m.ssc").assign(np.tile(X, (4, 1)))[-len(X) :] == whole
    assert model.assign(X, n_threads=3) == whole
    assert model.assign(X[7:8]) == whole.slice(7, 1)
    assert model.predict(sparse.csr_array(X[:50])).tolist() == whole["cluster"][:50].to_pylist()
    assert (model.predict_proba(X[:50]).argmax(axis=1) == whole["cluster"][:50]).all()


def test_means_can_be_asked_for_on_lifted_rows():
    rows = 50 + X[:300] * np.linspace(1, 3, 300)
    model = streamsc.fit(rows, 6, coder="means", n_components=20)
    assert accuracy(Y[:300], model.predict(rows)) == 1


@pytest.mark.parametrize("n", [0, 100])
def test_limits_hold_when_a_stream_refits_the_sample_of_the_model_it_began_with(model, n):
    clusterer = streamsc.SubspaceClusterer(6, init=model, outlier_rate=0.1)
    clusterer.learn_many(X[900 : 900 + n])
    assert clusterer.recluster()
    assert clusterer.model.assign(X[1000:])["outlier"].to_numpy().mean() < 0.25
