import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import subspace_angles

import streamsc
from streamsc.model.geometry import pair_bounds
from synthetic import draw, random_bases, subspaces


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    bases = random_bases(3, 20, 4, rng)
    X = draw(bases, np.arange(600) % 3, rng, 0.05)
    return streamsc.fit(X, 3), X, bases


def test_sample_is_the_projected_input(truth):
    model, X, _ = truth
    np.testing.assert_allclose(model.sample, model.project(X))
    np.testing.assert_allclose(np.linalg.norm(model.sample, axis=1), 1)
    assert (model.sample_labels == model.predict(X)).all()


def test_basis_spans_the_true_subspace(truth):
    model, X, bases = truth
    for j in range(3):
        basis = model.basis(model.predict(X[j : j + 1])[0])
        assert basis.shape == (4, 20)
        assert subspace_angles(basis.T, bases[j].T).max() < 0.02
    with pytest.raises(streamsc.StreamscError, match=r"no cluster 7.*0, 1, 2"):
        model.basis(7)


def test_error_bounds_of_a_worked_example():
    # A line and a 4-space at right angles. Each cluster's map is the projection on its span, so
    # α is (1, 2) / 3, and eq. 14 gives |1 − 2/3| / (2 + 1) = 1/9 and min(1/2, 8/3) = 1/2.
    rng = np.random.default_rng(0)
    X = np.zeros((200, 5))
    X[:50, 0], X[50:, 1:] = rng.normal(size=50), rng.normal(size=(150, 4))
    X[:50, 1:] += 1e-7 * rng.normal(size=(50, 4))
    [pair] = streamsc.fit(X, 2, solver="lsr", center=False).error_bounds().to_pylist()
    assert pair == pytest.approx(
        {"cluster_a": 0, "cluster_b": 1, "lower": 1 / 9, "upper": 0.5, "confusion": 0}, abs=1e-3
    )


def test_confusion_counts_both_ways():
    model = streamsc.fit(subspaces(240, width=6, noise=0.5)[0], 3, center=False)
    held = dataclasses.replace(
        model._fitted.calibration, confusion=np.array([[8, 2, 0], [1, 9, 0], [0, 5, 25]])
    )
    bounds = pair_bounds(dataclasses.replace(model._fitted, calibration=held))
    assert bounds["confusion"].tolist() == [3 / 20, 0, 5 / 40]


def test_model_cannot_be_changed(truth):
    model = truth[0]
    with pytest.raises(ValueError, match="read-only"):
        model.sample[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        model._labeller = None
    model.choices["warnings"].append("mine")
    assert model.choices["warnings"] == []


def test_columns_match_by_name(truth):
    frame = pd.DataFrame(truth[1]).add_prefix("c").assign(id=range(600))
    model = streamsc.fit(frame, 3)
    assert model.feature_names == tuple(frame.columns[:20])
    assert (model.predict(frame[frame.columns[::-1]]) == model.predict(truth[1])).all()
    with pytest.raises(streamsc.StreamscError, match="c7"):
        model.predict(frame.drop(columns="c7"))


def test_invalid_rows_can_raise(truth):
    X = truth[1].copy()
    model = streamsc.fit(X, 3, on_invalid="raise")
    X[41, 2] = np.nan
    for call in (model.predict, lambda X: streamsc.fit(X, 3, on_invalid="raise")):
        with pytest.raises(ValueError, match="Row 41 "):
            call(X)
    assert len(streamsc.fit(X, 3).sample) == 599


def test_assigning_loads_no_fitting_code(truth, tmp_path):
    truth[0].save(tmp_path / "m.ssc")
    code = """
import sys, numpy, streamsc
streamsc.Model.load("m.ssc").assign(numpy.ones((3, 20)))
assert not {"sklearn", "river", "pandas", "streamsc_solvers"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
