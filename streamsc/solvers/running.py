"""Calling a solver, and holding it to its contract."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from streamsc import limits
from streamsc.arrays import Floats, Matrix
from streamsc.errors import SettingError, SolverError, StreamscWarning
from streamsc.solvers import parameters
from streamsc.solvers.contract import Solver
from streamsc.solvers.loading import explain

# Asymmetry up to this share of the largest weight is rounding, even in float32.
SYMMETRY_TOLERANCE = 1e-5


def build_graph(solver: Solver, X: Floats) -> Matrix:
    """The graph over the rows of X: a symmetric ndarray or csr_array with a zero diagonal.

    Whatever goes wrong inside the solver is raised as a SolverError that names it.
    """
    p = len(X)
    A = _call(solver, "affinity", lambda C: solver.affinity(C), coefficients(solver, X), p)
    if (lowest := A.min()) < 0:
        raise SolverError(
            f"solver {describe(solver)} returned the negative weight {lowest:.3g} from affinity(); "
            "weights must be zero or more"
        )
    # The difference is antisymmetric, so its largest entry is also its largest magnitude.
    if (A - A.T).max() > SYMMETRY_TOLERANCE * A.max():
        raise SolverError(
            f"solver {describe(solver)} returned an asymmetric matrix from affinity(); "
            "add its transpose to it"
        )
    A = A + A.T
    A *= 0.5
    if sparse.issparse(A):
        A = sparse.csr_array(A - sparse.diags_array(A.diagonal()))
        A.eliminate_zeros()
    else:
        np.fill_diagonal(A, 0.0)
    return A


def coefficients(solver: Solver, X: Floats) -> Matrix:
    """The checked result of `represent`, as a float64 ndarray or csr_array."""
    p = len(X)
    if solver.dense and p > limits.MAX_DENSE_SAMPLE:
        refuse_dense(solver, p)
    rows = np.ascontiguousarray(X, dtype=np.float64).view()
    rows.flags.writeable = False
    return _call(solver, "represent", lambda X: solver.represent(X), rows, p)


def refuse_dense(solver: Solver, p: int) -> None:
    """Raise the error for a sample that is too large for a dense solver."""
    raise SettingError(
        f"a sample of {p:,} rows is too large for solver {describe(solver)}, which holds "
        f"p × p numbers; set sample_size to at most {limits.MAX_DENSE_SAMPLE:,}, "
        "or use a sparse solver such as 'ssc'"
    )


def describe(solver: Solver) -> str:
    """Such as "lsr(lam=1.0)": the first parameter, and any other that is not at its default."""
    defaults = parameters.defaults(type(solver))
    shown = [
        f"{key}={value}"
        for i, (key, value) in enumerate(to_json(solver)["parameters"].items())
        if i == 0 or key not in defaults or value != _plain(defaults[key])
    ]
    return f"{parameters.name_of(solver)}({', '.join(shown)})"


def to_json(solver: Solver) -> dict[str, Any]:
    """`{"name": ..., "parameters": {...}}`. A value that JSON cannot hold is given as its repr."""
    values = {key: _plain(value) for key, value in parameters.values(solver).items()}
    return {"name": parameters.name_of(solver), "parameters": values}


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isfinite(value):
        return value
    return value if value is None or isinstance(value, int | str) else repr(value)


def _call(
    solver: Solver, step: str, method: Callable[[Matrix], Matrix], given: Matrix, p: int
) -> Matrix:
    try:
        result = method(given)
    except StreamscWarning:  # The caller asked for warnings to be raised.
        raise
    except (Exception, SystemExit) as error:
        raise SolverError(
            f"solver {describe(solver)} failed in {step}(): {explain(error)}"
        ) from error
    if fault := _layout_fault(result, p):
        raise SolverError(
            f"solver {describe(solver)} returned {fault} from {step}(); "
            f"it must return a real NumPy or SciPy sparse array of shape ({p}, {p})"
        )
    if sparse.issparse(result):
        result = sparse.csr_array(result, dtype=np.float64)
    else:
        result = np.asarray(result, dtype=np.float64)
    if not np.isfinite(result.data if sparse.issparse(result) else result).all():
        raise SolverError(
            f"solver {describe(solver)} returned NaN or infinity from {step}(); "
            "try other parameters or another solver"
        )
    return result


def _layout_fault(result: Matrix, p: int) -> str | None:
    if not (isinstance(result, np.ndarray) or sparse.issparse(result)):
        return f"a value of type {type(result).__name__}"
    if result.shape != (p, p):
        return f"shape {result.shape}"
    return None if result.dtype.kind in "biuf" else f"entries of type {result.dtype}"
