"""What all bundled solvers promise."""

import tracemalloc

import numpy as np
import pyarrow.parquet as pq
import pytest

from streamsc.errors import SettingError, SolverError, StreamscWarning
from streamsc.solvers import loading
from streamsc.solvers.registry import resolve
from streamsc.solvers.running import build_graph, coefficients
from streamsc.testing import check_solver
from streamsc.threads import limit_threads
from streamsc_solvers.ensc import EnSC
from streamsc_solvers.lrr import LRR
from streamsc_solvers.lsr import LSR
from streamsc_solvers.omp import OMP
from streamsc_solvers.ssc import SSC
from synthetic import subspaces

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", [entry.name for entry in loading.entry_points(bundled=True)])
def test_defaults_conform(name):
    check_solver(type(resolve(name)))


@pytest.mark.parametrize(
    "solver",
    [
        SSC(affine=True),
        SSC(sparse_error=1.0),
        SSC(lam=1e-2, affine=True, sparse_error=1.0),
        LRR(error="l1"),
        LRR(error="fro"),
        LSR(zero_diagonal=False),
    ],
    ids=repr,
)
def test_options_conform(solver):
    check_solver(solver)


@pytest.mark.parametrize("solver", [SSC(), EnSC(), OMP(), LSR(), LRR()], ids=repr)
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_defaults_have_no_units(solver, unit):
    X, _ = subspaces(60, noise=0.2)
    assert abs(coefficients(solver, X * unit) - coefficients(solver, X)).max() < 1e-6


@pytest.mark.parametrize("solver", [SSC(), EnSC(), OMP(3)], ids=repr)
def test_sparse_solvers_never_hold_a_square_matrix(solver):
    X, _ = subspaces(4000, width=8)
    build_graph(solver, X[:10])
    tracemalloc.start()
    try:
        with limit_threads(1):
            build_graph(solver, X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(X) ** 2 / 4


@pytest.mark.parametrize("solver", [SSC(), EnSC(), OMP(), LSR(), LRR()], ids=repr)
def test_an_all_zero_row_is_linked_to_nothing(solver):
    X, _ = subspaces(40)
    X[3] = 0
    assert build_graph(solver, X).sum(axis=1)[3] < 1e-12


@pytest.mark.parametrize("solver", [SSC(max_iter=1), EnSC(max_iter=1), LRR(max_iter=2)], ids=repr)
def test_stopping_early_warns(solver):
    with pytest.warns(StreamscWarning, match=f"'{solver.name}' did not converge.*max_iter"):
        build_graph(solver, subspaces(200)[0])


def test_a_code_that_outgrows_its_room_warns(monkeypatch):
    monkeypatch.setattr("streamsc_solvers._elastic_net.MAX_SUPPORT", 5)
    with pytest.warns(StreamscWarning, match="at most 5 terms"):
        C = EnSC(l1_ratio=0.01).represent(subspaces(60)[0])
    assert np.diff(C.indptr).max() == 5


def test_sparse_error_refuses_very_wide_rows():
    with pytest.raises(SolverError, match=r"not 6,000; lower n_components"):
        build_graph(SSC(sparse_error=1.0), np.eye(3, 6000))


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        (LSR, "lam", 0),
        (LSR, "lam", float("nan")),
        (LSR, "lam", float("inf")),
        (LSR, "lam", "1"),
        (LSR, "zero_diagonal", "false"),
        (LRR, "lam", -1),
        (LRR, "error", "l2"),
        (LRR, "max_iter", 0),
        (SSC, "alpha", 1),
        (SSC, "alpha", None),
        (SSC, "sparse_error", True),
        (EnSC, "l1_ratio", 1.5),
        (OMP, "n_nonzero", 2.5),
    ],
)
def test_parameters_are_checked_at_construction(kind, key, value):
    with pytest.raises(SettingError, match=f"'{kind.name}' cannot take {key}={value!r}; give"):
        kind(**{key: value})


@pytest.mark.parametrize("name", ["pendigits", "yaleb"])
def test_defaults_converge_on_real_data(real_data, name):
    column = pq.read_table(real_data / f"{name}.parquet")["features"].combine_chunks()
    X = column.flatten().to_numpy().reshape(len(column), -1)[:: len(column) // 300].astype(float)
    X = X @ np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[2][:60].T
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    for solver in (SSC(), EnSC(), OMP(), LSR(), LRR()):
        assert build_graph(solver, X).sum(axis=1).min() > 0
