import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import literal
import streamsc
from streamsc.coders import gaussian, sparse
from streamsc.coders.ridge import compile_ridge
from streamsc.coders.tables import FACTORED, PAIRWISE
from streamsc.model import assigner
from streamsc.model.assigner import Assigner
from streamsc.preprocess.projection import unit_rows
from synthetic import accuracy, subspaces

CODERS = ["crc", "crc-plain", "src", "subspace"]


def split(p, n, **shape):
    X, y = subspaces(p + n, **shape)
    return unit_rows(X[:p]), y[:p], unit_rows(X[p:])


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(("p", "width", "form"), [(200, 12, PAIRWISE), (24, 60, FACTORED)])
def test_crc_equals_the_equations(p, width, form, plain):
    sample, labels, rows = split(p, 101, width=width, noise=0.3)
    tables = compile_ridge(sample, labels, 3, 1e-6, plain=plain)
    index, residual, margin = Assigner(tables, plain, width)(rows)
    expected = literal.crc(sample, labels, rows, 1e-6, plain)
    best, second = np.sort(expected)[:, :2].T
    assert tables.form == form
    assert (index == expected.argmin(axis=1)).all()
    np.testing.assert_allclose(residual, best, rtol=1e-3)
    np.testing.assert_allclose(margin, 1 - best / second, atol=1e-3)


def test_crc_on_a_rank_deficient_sample():
    sample, labels, rows = split(150, 200, width=30, noise=0)
    rows = unit_rows(rows + 0.02 * np.random.default_rng(0).normal(size=rows.shape))
    found = Assigner(compile_ridge(sample, labels, 3, 1e-6, plain=False), False, 30).distances(rows)
    np.testing.assert_allclose(
        found.min(axis=1), literal.crc(sample, labels, rows, 1e-6, False).min(axis=1), rtol=1e-3
    )


def test_src_equals_a_general_optimiser():
    sample, labels, rows = split(24, 8, width=8, dim=2, noise=0.4)
    found = Assigner(sparse.compile_sparse(sample, labels, 3), False, 8).distances(rows)
    expected = [literal.src(sample, labels, row, sparse.TOLERANCE) for row in rows]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_subspace_equals_the_gaussian_density():
    sample, labels, rows = split(300, 101, noise=0.4)
    fitted = gaussian.gaussians(gaussian.measure(sample, labels, 3), 10)
    index, residual, _ = Assigner(gaussian.compile_gaussians(fitted), False, 20)(rows)
    distances, volumes = literal.gaussian(fitted, rows)
    assert [len(g.axes) for g in fitted] == [3, 3, 3]
    assert (index == (distances + volumes).argmin(axis=1)).all()
    np.testing.assert_allclose(20 * residual**2, distances[np.arange(101), index], rtol=1e-3)


@pytest.fixture(scope="module", params=CODERS)
def case(request):
    X, y = subspaces(1500, noise=0.1)
    return (
        streamsc.fit(X[:450], 3, coder=request.param, center=False, n_components=15),
        X[450:],
        y[450:],
    )


def test_new_rows_are_assigned(case):
    model, X, y = case
    assert model.predict(X).dtype == np.int32
    assert accuracy(y, model.predict(X)) == 1
    assert model.assign(X).column_names == ["cluster", "residual", "margin", "outlier"]
    assert model.assign(X[:0]).num_rows == len(model.predict(X[:0])) == 0


def test_results_do_not_depend_on_batches_or_threads(case, monkeypatch):
    model, X, _ = case
    whole = model.assign(X[:200], n_threads=1)
    for i in (0, 17, 199):
        assert model.assign(X[i : i + 1]).equals(whole.slice(i, 1))
    monkeypatch.setattr(assigner, "_BLOCK_WORK", 1)
    blocked = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda n: blocked.assign(X[:200], n_threads=n), [1, 2, 3]):
            assert result.equals(whole)


def test_outlier_limit_holds_on_new_rows(case):
    model, X, _ = case
    foreign = np.random.default_rng(1).normal(size=(300, 20))
    assert model.assign(X)["outlier"].to_numpy().mean() < 0.02
    assert model.assign(foreign)["outlier"].to_numpy().mean() > (
        0.75 if model.choices["coder"] == "crc" else 0.9  # Eq. 10 varies widely within a cluster.
    )


@pytest.mark.parametrize("factor", [1e30, 1e-30, 1e300, 1e-300])
def test_the_size_of_a_row_does_not_matter(case, factor):
    model, X, _ = case
    plain, scaled = model.assign(X[:40]), model.assign(X[:40] * factor)
    assert scaled["cluster"].equals(plain["cluster"])
    np.testing.assert_allclose(scaled["residual"], plain["residual"], rtol=0.02)


def test_invalid_and_zero_rows_keep_their_place(case):
    model, X, _ = case
    rows = X[:20].copy()
    rows[3, 5], rows[7, 0], rows[9] = np.nan, -np.inf, 0
    before = rows.copy()
    result, clean = model.assign(rows).to_pylist(), model.assign(X[:20]).to_pylist()
    invalid = {"cluster": -1, "residual": None, "margin": None, "outlier": False}
    assert result[3] == result[7] == invalid
    assert result[9]["outlier"]
    assert np.isfinite([result[9]["residual"], result[9]["margin"]]).all()
    assert all(result[i] == clean[i] for i in range(20) if i not in (3, 7, 9))
    np.testing.assert_array_equal(rows, before)


@pytest.mark.parametrize("n_components", [None, 4])
def test_kernel_and_project_agree_on_lifted_rows(n_components):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(size=(100, 6)) + far for far in (1e6, 1e6 + 9, 1e6 + 18)])
    model = streamsc.fit(X, 3, n_components=n_components)
    rows = np.vstack([X[::10], X[:3] * 1e30, X[:3] * 1e-30])
    fitted = model._fitted
    expected = Assigner(fitted.tables, False, model.sample.shape[1])(model.project(rows))[1]
    assert fitted.projection.lifted
    np.testing.assert_allclose(model.assign(rows)["residual"], expected, rtol=0.01)
