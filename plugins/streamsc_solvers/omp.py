"""Subspace clustering by orthogonal matching pursuit."""

import dataclasses

import numpy as np

import streamsc
from streamsc.plugin import Floats, Ints, Matrix
from streamsc_solvers import _checks
from streamsc_solvers._sparse_codes import code_in_blocks, peak_scaled_affinity

# A correlation below this share of the row's squared length is rounding, and its atom dependent.
ROUNDING = 1e-10

# A code inherits the noise of its terms too, so its residual stays this far above a row's own.
NOISE_MARGIN = 1.5
# The tolerance without noise, or with too few rows or dimensions to show it.
LEAST_TOL, NOISE_DIMENSIONS = 1e-3, 4


@dataclasses.dataclass(frozen=True)
class OMP(streamsc.Solver):
    """Orthogonal matching pursuit: a few greedily chosen rows for each row.

    Adds the other row that correlates most with the residual, refits by least squares and repeats.
    It always ends within `n_nonzero` steps, so there is no convergence to fail.

    Parameters
    ----------
    n_nonzero
        The most rows in a code: about the dimension of the subspaces.
    tol
        A code is complete once its residual is at most this share of the row's length. None
        estimates the length of the noise, since terms that fit noise link the clusters.

    Examples
    --------
    >>> OMP().represent(np.array([[0.6, 0.8], [1, 0], [0, 1]])).toarray().round(3)[0]
    array([0. , 0.6, 0.8])
    """

    name = "omp"
    dense = False
    n_nonzero: int = 10
    tol: float | None = None

    def __post_init__(self) -> None:
        _checks.count(self, "n_nonzero")
        _checks.number(self, "tol", most=0.5, optional=True)

    def represent(self, X: Floats) -> Matrix:
        p, m = X.shape
        steps = min(self.n_nonzero, p, m)
        tol = _noise_length(X) if self.tol is None else self.tol
        per_row = p + steps * (m + steps)
        return code_in_blocks(lambda rows: _pursue(X, rows, steps, tol), p, per_row)

    def affinity(self, C: Matrix) -> Matrix:
        # The first term dwarfs the rest, and alone it would only string rows into chains.
        return peak_scaled_affinity(abs(C).sqrt())


def _noise_length(X: Floats) -> float:
    """Somewhat more than the noise on a row, judged by the weakest quarter of the spectrum."""
    p, m = X.shape
    if p <= m or m < NOISE_DIMENSIONS:
        return LEAST_TOL
    floor = max(float(np.quantile(np.linalg.eigvalsh(X.T @ X), 0.25)), 0.0)
    return float(
        np.clip(NOISE_MARGIN * np.sqrt(floor * m / (float((X**2).sum()) or 1)), LEAST_TOL, 0.5)
    )


def _pursue(X: Floats, rows: Ints, steps: int, tol: float) -> tuple[Ints, Floats]:
    """Pursue all these rows in step, keeping a QR factorisation of each one's chosen atoms."""
    n = len(rows)
    residuals = X[rows].astype(np.float64)
    energy = (residuals**2).sum(axis=1)
    chosen, along = np.zeros((n, steps), np.int64), np.zeros((n, steps))
    Q, R = np.zeros((n, steps, X.shape[1])), np.tile(np.eye(steps), (n, 1, 1))
    live = np.arange(n)
    for step in range(steps):
        live = live[(residuals[live] ** 2).sum(axis=1) > tol**2 * energy[live]]
        lines = np.arange(len(live))
        scores = residuals[live] @ X.T
        np.abs(scores, out=scores)
        scores[lines, rows[live]] = 0.0
        best = scores.argmax(axis=1)
        useful = scores[lines, best] > ROUNDING * energy[live]
        live, best = live[useful], best[useful]
        fresh, basis = X[best].astype(np.float64), Q[live, :step]
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality on near-parallel atoms.
            overlap = np.einsum("nsm,nm->ns", basis, fresh)
            fresh -= np.einsum("ns,nsm->nm", overlap, basis)
            R[live, :step, step] += overlap
        R[live, step, step] = lengths = np.linalg.norm(fresh, axis=1)
        fresh /= lengths[:, None]
        chosen[live, step], Q[live, step] = best, fresh
        along[live, step] = np.einsum("nm,nm->n", fresh, residuals[live])
        residuals[live] -= along[live, step, None] * fresh
    return chosen, np.linalg.solve(R, along[:, :, None])[:, :, 0]


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [OMP]
