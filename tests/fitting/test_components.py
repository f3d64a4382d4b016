"""Curved clusters, which the coder gives several Gaussians."""

import pickle

import numpy as np
import pytest

import streamsc
from streamsc.storage import model as stored
from synthetic import accuracy, subspaces


def spirals(n=900):
    y, turn = np.arange(n) % 2, np.random.default_rng(0).uniform(0.4, 1.6, n)
    angles = 2 * np.pi * turn + np.pi * y
    return turn[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), y


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(spirals()[0], 2)


def test_predict_agrees_with_the_labels_of_the_sample(model):
    X, y = spirals(2000)
    assert "components=" in model.choices["coder"]
    assert accuracy(y, model.predict(X)) > 0.99
    assert (model.predict(spirals()[0]) == model.sample_labels).mean() > 0.99


def test_components_do_not_show_in_any_answer(model):
    X = spirals(300)[0]
    labels, result = model.predict(np.vstack([X, [np.nan, 0]])), model.assign(X)
    assert labels[-1] == -1
    assert result["cluster"].to_pylist() == labels[:-1].tolist()
    assert [model._fitted.predict_row(row[None]) for row in X[:20]] == labels[:20].tolist()
    assert model._fitted.predict_row(np.array([[np.nan, 0]])) == -1
    probabilities = model.predict_proba(X)
    assert probabilities.shape == (300, 2)
    assert probabilities.argmax(axis=1).tolist() == labels[:-1].tolist()
    # A row between two components of its own cluster is at no border.
    assert np.quantile(result["margin"], 0.05) > 0.5
    assert np.mean(result["outlier"]) < 0.03
    assert set(model.merge(0, 1).predict(X)) == {0}


def test_they_are_stored_and_checked(model, tmp_path):
    X = spirals(300)[0]
    model.save(tmp_path / "m")
    for other in (streamsc.Model.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert other.assign(X).equals(model.assign(X))
    tree = stored.to_tree(model._fitted)
    tree["tables"]["owners"] = tree["tables"]["owners"][::-1].copy()
    with pytest.raises(ValueError, match="owners"):
        stored.from_tree(tree)


def test_flat_clusters_get_one_gaussian():
    assert "components" not in str(streamsc.fit(subspaces(noise=0.5)[0], 3).choices["coders"])
