"""`scale="auto"`: what is recognised, and that the map is the same on every path."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, make_blobs

import streamsc
from streamsc.model.restoring import sample_rows
from streamsc.preprocess.columns import recognise
from streamsc.preprocess.projection import warped
from streamsc.preprocess.svd import leading_axes
from synthetic import accuracy, subspaces

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")

RNG = np.random.default_rng(0)
BLOBS, Y = make_blobs(900, 10, centers=4, random_state=0)
UNITS = BLOBS * np.geomspace(1e-3, 1e4, 10) + 50
BANDS = np.linspace(0, 3, 120)


def documents(n=600, width=1500):
    """Four topics over common words, in documents of very different lengths."""
    rng, y = np.random.default_rng(0), np.arange(n) % 4
    rates = np.tile(30 / np.arange(1, width + 1), (4, 1))
    for topic in range(4):
        rates[topic, 100 + topic :: 4][:150] += 0.25
    return rng.poisson(rates[y] * rng.lognormal(-0.5, 0.7, (n, 1))).astype(float), y


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        (UNITS, "mixed units"),
        (np.column_stack([BLOBS, RNG.normal(0, 9000, 900)]), "mixed units"),
        (np.exp(RNG.normal(0, 1.4, (900, 6))), "heavy tails"),
        (documents()[0], "counts"),
        (sparse.csr_array(documents()[0]), "counts"),
        (load_digits().data, "as given"),
        (np.exp(-2 * BANDS) * (3 + np.sin(BANDS * RNG.uniform(3, 9, (900, 1)))), "as given"),
        (subspaces(width=200)[0], "as given"),
        (BLOBS, "as given"),
        (np.column_stack([BLOBS[:, :2], RNG.normal(0, 0.01, (900, 8))]), "as given"),
        (
            np.column_stack([BLOBS, np.ones((900, 5)) + 1e-7 * (RNG.random((900, 5)) < 0.5)]),
            "as given",
        ),
    ],
)
def test_what_is_recognised(rows, kind):
    assert recognise(rows) == kind


def test_mixed_units_are_prepared_unless_a_solver_is_named():
    model = streamsc.fit(UNITS)
    assert accuracy(Y, model.predict(UNITS)) == 1
    assert model.choices["scale"] == "mixed units"
    assert "prepared as mixed units" in repr(model)
    with pytest.warns(streamsc.StreamscWarning) as caught:
        assert streamsc.fit(UNITS, 4, solver="trr").choices["scale"] == "as given"
    assert "scale=True" in str(caught[0].message)


def test_the_gaps_in_a_grid_of_two_units_stay_open():
    X, y = make_blobs(800, centers=[[0, 0], [7, 0], [0, 7], [7, 7]], random_state=0)
    assert accuracy(y, streamsc.fit(X * [1, 1000]).predict(X * [1, 1000])) > 0.99


@pytest.mark.parametrize("scale", ["auto", True])
def test_a_yes_no_column_and_rounding_decide_nothing(scale):
    rng = np.random.default_rng(1)
    total = (np.float32(1) + np.float32(1.2e-7) * rng.integers(-1, 2, 900)).astype("f4")
    X = np.column_stack([UNITS, rng.random(900) < 0.5, total])
    assert accuracy(Y, streamsc.fit(X, 4, scale=scale).predict(X)) == 1


def test_counts_mean_the_same_dense_and_sparse(tmp_path):
    X, y = documents()
    streamsc.fit(sparse.csr_array(X)).save(tmp_path / "m")
    model = streamsc.Model.load(tmp_path / "m")
    assert accuracy(y, model.predict(sparse.csr_array(X))) > 0.98
    np.testing.assert_allclose(model.project(X), model.project(sparse.csr_array(X)), atol=1e-9)
    assert (model.predict(X) == model.predict(sparse.csr_array(X))).all()


def test_the_warp_is_asinh_at_any_size():
    X = np.array([[0, 3, -1e300, 1e-9, np.nan, np.inf]]).T * np.ones(2)
    warp = np.array([[0, 1.0], [2, 1e-3]])
    np.testing.assert_allclose(warped(X, warp), np.arcsinh((X - warp[0]) / warp[1]), atol=1e-12)


def test_rows_are_redrawn_in_the_units_of_the_input():
    fitted = streamsc.fit(UNITS, 4)._fitted
    np.testing.assert_allclose(sample_rows(fitted, np.arange(len(UNITS))), UNITS, rtol=1e-6)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(200, 60), (60, 200), (8, 8)])
def test_leading_axes_are_those_of_the_exact_svd(shape, layout):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(shape[0], 5)) @ rng.normal(size=(5, shape[1])) + 0.01 * rng.normal(
        size=shape
    )
    (values, axes), exact = leading_axes(layout(X), 5), np.linalg.svd(X)
    np.testing.assert_allclose(values, exact.S[:5])
    np.testing.assert_allclose(np.abs(axes @ exact.Vh[:5].T), np.eye(5), atol=1e-6)
