"""Each solver against an independent solution of its objective."""

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import ElasticNet, Lasso, orthogonal_mp

from streamsc_solvers.ensc import EnSC
from streamsc_solvers.lrr import LRR
from streamsc_solvers.lsr import LSR
from streamsc_solvers.omp import OMP
from streamsc_solvers.ssc import SSC
from synthetic import subspaces

pytestmark = pytest.mark.filterwarnings("error")
EXACT = {"fit_intercept": False, "tol": 1e-12, "max_iter": 1_000_000}


def sample(p=24, m=8, noise=0.2):
    X, _ = subspaces(p, 2, m, 2, noise)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def row_by_row(X, code):
    """C from `code(other rows, row)`."""
    others = ~np.eye(len(X), dtype=bool)
    C = np.zeros(others.shape)
    for i, x in enumerate(X):
        C[i, others[i]] = code(X[others[i]], x)
    return C


def peak(D, x):
    return np.abs(D @ x).max()


def lasso(D, x, penalty):
    return Lasso(penalty / len(x), **EXACT).fit(D.T, x).coef_


@pytest.mark.parametrize(("p", "m", "lam"), [(24, 8, 0.3), (6, 9, 0.3), (6, 9, 1e-13)])
def test_lsr_is_a_ridge_regression_on_the_other_rows(p, m, lam):
    X = sample(p, m)
    expected = row_by_row(X, lambda D, x: np.linalg.solve(D @ D.T + lam * np.eye(p - 1), D @ x))
    np.testing.assert_allclose(LSR(lam).represent(X), expected, atol=1e-8)


def test_lsr_with_a_diagonal():
    X = sample()
    expected = np.linalg.solve(X @ X.T + 0.3 * np.eye(len(X)), X @ X.T)
    np.testing.assert_allclose(LSR(0.3, zero_diagonal=False).represent(X), expected, atol=1e-10)


@pytest.mark.parametrize("solver", [SSC(), SSC(alpha=200), SSC(lam=0.03)], ids=repr)
def test_ssc_is_a_lasso_on_the_other_rows(solver):
    X = sample(40)
    expected = row_by_row(X, lambda D, x: lasso(D, x, solver.lam or peak(D, x) / solver.alpha))
    np.testing.assert_allclose(solver.represent(X).toarray(), expected, atol=1e-5)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("sparse_error", [None, 0.7])
def test_ssc_options_solve_the_quadratic_program(affine, sparse_error):
    X = sample(10, 5)

    def code(D, x):
        n, m, t = len(D), len(x), peak(D, x) / 30
        # The variables are the positive and negative parts of c and e.
        atoms = np.vstack([D, -D] + ([np.eye(m), -np.eye(m)] if sparse_error else []))
        prices = t * np.where(np.arange(len(atoms)) < 2 * n, 1, sparse_error or 0)
        total = {"type": "eq", "fun": lambda v: v[:n].sum() - v[n : 2 * n].sum() - 1}
        v = minimize(
            lambda v: 0.5 * np.sum((x - v @ atoms) ** 2) + prices @ v,
            np.zeros(len(atoms)),
            jac=lambda v: atoms @ (v @ atoms - x) + prices,
            bounds=[(0, None)] * len(atoms),
            constraints=[total] if affine else [],
            method="SLSQP",
            options={"ftol": 1e-14, "maxiter": 1000},
        ).x
        return v[:n] - v[n : 2 * n]

    C = SSC(affine=affine, sparse_error=sparse_error).represent(X).toarray()
    np.testing.assert_allclose(C, row_by_row(X, code), atol=2e-4)
    if affine:
        np.testing.assert_allclose(C.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("alpha", [20, 1e4])
@pytest.mark.parametrize("kind", ["noisy", "low rank", "parallel", "ties"])
def test_ssc_meets_the_optimality_conditions_on_hard_samples(kind, alpha):
    rng = np.random.default_rng(1)
    X = {
        "noisy": sample(300, 30),
        "low rank": sample(300, 30, noise=0),
        "parallel": 1 + 0.01 * rng.standard_normal((300, 6)),
        "ties": rng.choice([-1.0, 1.0], (300, 9)),
    }[kind]
    X = X / np.linalg.norm(X, axis=1, keepdims=True)
    C = SSC(alpha).represent(X).toarray()
    others = 1 - np.eye(len(X))
    slopes = (X - C @ X) @ X.T * others / (np.abs(X @ X.T * others).max(axis=1) / alpha)[:, None]
    assert np.abs(slopes).max() <= 1 + 1e-5
    np.testing.assert_allclose(slopes[C != 0], np.sign(C[C != 0]), atol=1e-5)
    assert not C.diagonal().any()


def test_ssc_scales_each_code_by_its_peak():
    C = np.array([[0, 0.5, -0.25], [0, 0, 0], [-4.0, 1, 0]])
    expected = [[0, 1, 1.5], [1, 0, 0.25], [1.5, 0.25, 0]]
    np.testing.assert_allclose(SSC().affinity(C).toarray(), expected)


@pytest.mark.parametrize("ratio", [0.9, 0.05])
def test_ensc_is_an_elastic_net_on_the_other_rows(ratio):
    X = sample(60)

    def code(D, x):
        strength = peak(D, x) / 30 / ratio / len(x)
        return ElasticNet(strength, l1_ratio=ratio, **EXACT).fit(D.T, x).coef_

    C = EnSC(l1_ratio=ratio).represent(X).toarray()
    np.testing.assert_allclose(C, row_by_row(X, code), atol=1e-5)


@pytest.mark.parametrize(
    ("solver", "stop"), [(OMP(4, 1e-9), {"n_nonzero_coefs": 4}), (OMP(8, 0.1), {"tol": 0.01})]
)
def test_omp_matches_scikit_learn(solver, stop):
    X = sample()
    expected = row_by_row(X, lambda D, x: orthogonal_mp(D.T, x, **stop))
    np.testing.assert_allclose(solver.represent(X).toarray(), expected, atol=1e-9)


@pytest.mark.parametrize(("error", "lam"), [("l21", 0.6), ("l1", 0.4), ("fro", 1.5), ("l21", 50)])
def test_lrr_matches_a_smoothed_descent_over_all_of_c(error, lam):
    X = sample(9, 5, noise=0.4)
    axis = {"l21": 1, "l1": (), "fro": None}[error]

    def objective(flat, smoothing):
        C = flat.reshape(9, 9)
        U, s, Vt = np.linalg.svd(C)
        E = X - C @ X
        values = np.sqrt(s**2 + smoothing**2)
        lengths = np.sqrt((E**2).sum(axis=axis, keepdims=True) + smoothing**2)
        slope = (U * (s / values)) @ Vt - lam * (E / lengths) @ X.T
        return values.sum() + lam * lengths.sum(), slope.ravel()

    best = np.zeros(81)
    for smoothing in (1e-1, 1e-2, 1e-3, 1e-4):
        options = {"ftol": 1e-13, "maxiter": 1000}
        best = minimize(objective, best, (smoothing,), "L-BFGS-B", True, options=options).x
    C = LRR(lam, error, tol=1e-7).represent(X)
    assert objective(C, 1e-15)[0] <= objective(best, 1e-15)[0] + 1e-6
    np.testing.assert_allclose(C.ravel(), best, atol=5e-3)


@pytest.mark.parametrize("rank", [3, 40, 150])
def test_lrr_affinity_matches_a_full_svd(rank):
    rng = np.random.default_rng(0)
    C = rng.standard_normal((150, rank)) @ np.linalg.qr(rng.standard_normal((150, rank)))[0].T
    U, s, _ = np.linalg.svd(C.T)  # The paper's C has a column for each point.
    points = U[:, :rank] * np.sqrt(s[:rank])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    np.testing.assert_allclose(LRR().affinity(C), (points @ points.T) ** 4, atol=1e-6)
