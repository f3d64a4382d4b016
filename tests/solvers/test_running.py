"""Solvers that break the contract, as `build_graph` and `check_solver` see them."""

import dataclasses
import json
import sys

import numpy as np
import pytest
from scipy import sparse

from streamsc import Solver, limits
from streamsc.errors import SettingError, SolverError
from streamsc.solvers.running import build_graph, describe, to_json
from streamsc.testing import check_solver
from streamsc_solvers.lsr import LSR
from streamsc_solvers.ssc import SSC

X = np.eye(3)


def make(represent=lambda X: (X @ X.T) ** 4, affinity=None, frozen=True, fields=(), **more):
    namespace = {"name": "odd", "represent": staticmethod(represent), **more}
    if affinity:
        namespace["affinity"] = staticmethod(affinity)
    return dataclasses.make_dataclass(
        "Odd", fields, bases=(Solver,), namespace=namespace, frozen=frozen
    )


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (make(lambda X: 1 / 0), r"failed in represent\(\): ZeroDivisionError"),
        (make(lambda X: sys.exit(3)), "SystemExit: 3"),
        (make(lambda X: X.fill(0)), "read-only"),
        (make(lambda X: None), "type NoneType"),
        (make(lambda X: X[:2]), r"shape \(2, 3\).*\(3, 3\)"),
        (make(lambda X: X * 1j), "complex"),
        (make(lambda X: X * np.nan), "NaN"),
        (make(lambda X: sparse.coo_array(X) * np.inf), "infinity"),
        (make(affinity=lambda C: C.nothing), r"failed in affinity\(\)"),
        (make(affinity=lambda C: C[0]), r"shape \(3,\) from affinity"),
        (make(affinity=lambda C: -C), "negative weight -1"),
        (make(affinity=lambda C: sparse.csr_array(-C)), "negative"),
        (make(affinity=lambda C: np.tri(3)), "asymmetric"),
        (make(affinity=lambda C: sparse.csc_matrix(np.tri(3))), "asymmetric"),
    ],
)
def test_a_breach_names_the_solver(kind, message):
    with pytest.raises(SolverError, match=rf"solver odd\(\).*{message}"):
        build_graph(kind(), X)


@pytest.mark.parametrize("layout", [np.array, np.float32, sparse.lil_matrix, sparse.coo_array])
def test_any_layout_becomes_a_graph_without_loops(layout):
    C = layout([[5, -1, 0], [2, 5, 0], [0, 0, 5]])
    A = build_graph(make(lambda X: C)(), X.astype(np.float32))
    assert type(A) is (sparse.csr_array if sparse.issparse(C) else np.ndarray)
    assert A.dtype == np.float64
    assert sparse.csr_array(A).toarray().tolist() == [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
    assert sparse.csr_array(A).nnz == 2


def test_the_callers_and_the_solvers_arrays_are_left_alone():
    kept = np.ones((3, 3))
    build_graph(make(affinity=lambda C: kept)(), X)
    assert X.flags.writeable
    assert (kept == 1).all()


def test_only_dense_solvers_have_a_size_limit():
    rows = np.ones((limits.MAX_DENSE_SAMPLE + 1, 1))
    with pytest.raises(SettingError, match=r"12,001 rows.*lsr.*sample_size"):
        build_graph(LSR(), rows)
    chain = make(lambda X: sparse.eye_array(len(X), k=1), dense=False)
    assert build_graph(chain(), rows).nnz == 2 * (len(rows) - 1)


def test_descriptions():
    assert describe(LSR(np.float32(1))) == "lsr(lam=1.0)"
    assert describe(SSC(affine=True)) == "ssc(alpha=30.0, affine=True)"
    assert to_json(LSR()) == {"name": "lsr", "parameters": {"lam": None, "zero_diagonal": True}}
    odd = make(fields=[("a", float, np.inf), ("b", tuple, (np.int64(1), 2j))])()
    text = json.dumps(to_json(odd), allow_nan=False)
    assert json.loads(text)["parameters"] == {"a": "inf", "b": [1, "2j"]}


def test_the_suite_passes_a_plain_solver():
    check_solver(make())


NOISE = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (make(frozen=False), "frozen=True"),
        (make(name="auto"), "name='auto'"),
        (make(fields=[("lam", float)]), "cannot be built from its defaults"),
        (make(fields=[("dense", bool, True)]), "dense is not a parameter"),
        (make(lambda X: np.ones((len(X), len(X)))), "separates subspaces: 33%"),
        (make(lambda X: np.eye(len(X))), "separates subspaces: 0%"),
        (make(lambda X: (X @ X.T) ** 4 * NOISE.random()), "repeatable"),
        (make(dense=False), "dense = False"),
        (make(lambda X: (X @ X.T) ** 4 / (X**2).sum(axis=1)), "on some all-zero rows"),
        (make(candidates=classmethod(lambda cls: [{"lam": 1}])), "must return instances"),
        (dict, "not a subclass"),
    ],
)
def test_the_suite_fails_a_bad_solver(kind, message):
    with pytest.raises(SolverError, match=message):
        check_solver(kind)
