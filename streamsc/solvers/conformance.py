"""The conformance suite for solvers, bundled or not."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from streamsc.arrays import Floats, Ints, is_sparse
from streamsc.errors import SolverError, StreamscError, StreamscWarning
from streamsc.solvers import loading, registry
from streamsc.solvers.contract import Solver
from streamsc.solvers.running import build_graph, coefficients, describe
from streamsc.threads import limit_threads

# On three well-separated subspaces chance gives a third, and any working solver nearly all.
LEAST_INSIDE = 0.75


def check_solver(solver: type[Solver] | Solver) -> None:
    """Raise a SolverError that lists every broken rule. See `streamsc.testing.check_solver`."""
    kind = loading.check_class(solver if isinstance(solver, type) else type(solver))
    instance = kind() if isinstance(solver, type) else solver
    faults = []
    for title, check in _CHECKS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                warnings.simplefilter("error", StreamscWarning)
                check(instance)
        except (StreamscError, StreamscWarning) as error:
            faults.append(f"{title}: {error}")
    if faults:
        raise SolverError(f"solver {describe(instance)} does not conform: {'; '.join(faults)}")


def _subspaces() -> tuple[Floats, Ints]:
    """Unit rows near three random subspaces of three dimensions."""
    rng = np.random.default_rng(0)
    labels = np.arange(150) % 3
    bases = np.linalg.qr(rng.standard_normal((3, 30, 3)))[0]
    X = np.einsum("imd,id->im", bases[labels], _unit(rng.standard_normal((len(labels), 3))))
    return _unit(X + 0.002 * rng.standard_normal(X.shape)), labels


def _degenerate_samples() -> dict[str, Floats]:
    X = _subspaces()[0][:24]
    return {
        "duplicated rows": np.vstack([X, X[:5], X[:2]]),
        "identical rows": np.repeat(X[:1], 6, axis=0),
        "some all-zero rows": np.vstack([X, np.zeros_like(X[:2])]),
        "only all-zero rows": np.zeros((4, 3)),
        "two rows": X[:2],
        "orthogonal rows": np.eye(5),
        "one feature": np.sign(X[:, :1]),
        "rank-deficient rows": _unit(np.tile(X[:, :2], 3)),
    }


def _unit(X: Floats) -> Floats:
    return cast(Floats, X / np.linalg.norm(X, axis=1, keepdims=True))


def _dense_graph(solver: Solver, X: Floats) -> Floats:
    A = build_graph(solver, X)
    return cast(Floats, A.toarray() if is_sparse(A) else A)


def _is_frozen(solver: Solver) -> None:
    if not cast(Any, solver).__dataclass_params__.frozen:
        raise SolverError("declare it with @dataclasses.dataclass(frozen=True)")
    if fields := {"name", "dense"} & {f.name for f in dataclasses.fields(cast(Any, solver))}:
        raise SolverError(f"{min(fields)} is not a parameter; assign it without an annotation")


def _links_subspaces(solver: Solver) -> None:
    X, labels = _subspaces()
    A = _dense_graph(solver, X)
    inside = (A * (labels[:, None] == labels)).sum(axis=1)
    share = np.mean(inside / np.maximum(A.sum(axis=1), np.finfo(float).tiny))
    if share < LEAST_INSIDE:
        raise SolverError(
            f"{share:.0%} of a row's weight is in its own subspace; {LEAST_INSIDE:.0%} is needed"
        )


def _repeats_itself(solver: Solver) -> None:
    X, _ = _subspaces()
    graphs = []
    for n_threads in (1, 2):
        with limit_threads(n_threads):
            graphs.append(_dense_graph(solver, X))
    if np.abs(graphs[0] - graphs[1]).max() > 1e-9 * graphs[0].max():
        raise SolverError("two calls gave different graphs; seed any randomness inside the call")


def _is_as_sparse_as_declared(solver: Solver) -> None:
    if solver.dense:
        return
    X, _ = _subspaces()
    if not (is_sparse(coefficients(solver, X)) and is_sparse(build_graph(solver, X))):
        raise SolverError("it sets dense = False but returns a dense matrix")


def _survives_degenerate_samples(solver: Solver) -> None:
    for title, X in _degenerate_samples().items():
        try:
            build_graph(solver, X)
        except (StreamscError, StreamscWarning) as error:
            raise SolverError(f"on {title}, {error}") from error


def _offers_working_candidates(solver: Solver) -> None:
    offered = registry.candidates(type(solver))
    if offered != registry.candidates(type(solver)):
        raise SolverError("two calls gave different candidates")
    for candidate in offered:
        build_graph(candidate, _subspaces()[0])
        _survives_degenerate_samples(candidate)


_CHECKS: dict[str, Callable[[Solver], None]] = {
    "frozen parameters": _is_frozen,
    "separates subspaces": _links_subspaces,
    "repeatable": _repeats_itself,
    "sparse as declared": _is_as_sparse_as_declared,
    "degenerate samples": _survives_degenerate_samples,
    "candidates": _offers_working_candidates,
}
