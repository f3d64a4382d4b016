"""ADMM for  min ‖J‖* + lam ‖E‖  subject to  X = J diag(s) Vt + E,  where X = U diag(s) Vt.

LRR's optimal C is J Uᵀ, so an iteration costs p × rank² instead of p³.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from streamsc.plugin import Floats

# Over-relaxation, within the range in which it usually speeds ADMM up.
RELAXATION = 1.6
# Iterations between looks at the duality gap, each of which costs about one iteration.
CHECK_EVERY = 10
# A constraint's weight is doubled or halved when its two residuals differ by more than this factor.
IMBALANCE = 3.0
_TINY = 1e-150


@dataclasses.dataclass(frozen=True)
class ErrorNorm:
    """A sum of the Euclidean lengths of groups of entries: rows, single entries or all at once."""

    lengths: Callable[[Floats], Floats]
    #: Whether rotating the features leaves it unchanged, which keeps E in the row space.
    invariant: bool


NORMS = {
    "l21": ErrorNorm(lambda E: np.sqrt(np.einsum("ij,ij->i", E, E))[:, None], invariant=True),
    "l1": ErrorNorm(np.abs, invariant=False),
    "fro": ErrorNorm(lambda E: np.sqrt((E**2).sum(keepdims=True)), invariant=True),
}


def solve(
    U: Floats, s: Floats, Vt: Floats, norm: ErrorNorm, lam: float, tol: float, max_iter: int
) -> tuple[Floats, float]:
    """Return J and its duality gap, as a share of the objective."""

    def spread(A: Floats) -> Floats:
        return A if norm.invariant else A @ Vt

    def gather(A: Floats) -> Floats:
        return A if norm.invariant else A @ Vt.T

    if norm.lengths(spread(U / s)).max() <= lam:  # This dual point proves E = 0 optimal.
        return U, 0.0
    X = spread(U * s)
    # Z is a copy of J that carries the fit; P and Q are the scaled duals of the two constraints.
    J, Z, fitted = U, U, X
    P, Q = np.zeros_like(U), np.zeros_like(X)
    copy_weight, fit_weight = 1.0, 1.0 / float(np.median(s)) ** 2
    gap = np.inf
    for iteration in range(1, max_iter + 1):
        J, nuclear = _shrink_spectrum(Z + P, 1 / copy_weight)
        E = X - fitted + Q
        shrinkage = np.minimum(lam / fit_weight / np.maximum(norm.lengths(E), _TINY), 1.0)
        dual = fit_weight * shrinkage * E
        E *= 1 - shrinkage
        copy_goal = Z + RELAXATION * (J - Z) - P
        fit_goal = fitted + RELAXATION * (X - E - fitted) + Q
        old_Z, old_fitted = Z, fitted
        Z = copy_weight * copy_goal + fit_weight * s * gather(fit_goal)
        Z /= copy_weight + fit_weight * s**2
        fitted = spread(Z * s)
        P, Q = Z - copy_goal, fit_goal - fitted
        if iteration % CHECK_EVERY and iteration < max_iter:
            continue
        objective = nuclear + lam * norm.lengths(X - spread(J * s)).sum()
        bound = np.vdot(dual, X) / max(1.0, _spectral_norm(gather(dual) * s))
        if (gap := float(1 - bound / objective)) <= tol:
            break
        factor = _rebalance(Z - J, U, Z - old_Z, P)
        copy_weight, P = copy_weight * factor, P / factor
        factor = _rebalance((X - E - fitted), E, fitted - old_fitted, Q)
        fit_weight, Q = fit_weight * factor, Q / factor
    return J, gap


def _rebalance(violation: Floats, size: Floats, change: Floats, dual: Floats) -> float:
    """The factor for a constraint's weight that evens its relative primal and dual residuals."""
    primal = np.linalg.norm(violation) * np.linalg.norm(dual)
    moved = np.linalg.norm(change) * np.linalg.norm(size)
    return 2.0 if primal > IMBALANCE * moved else 0.5 if moved > IMBALANCE * primal else 1.0


def _shrink_spectrum(A: Floats, amount: float) -> tuple[Floats, float]:
    """Lower the singular values of a tall matrix; also return their new sum."""
    squares, V = np.linalg.eigh(A.T @ A)
    kept = squares > amount**2
    values, V = np.sqrt(squares[kept]), V[:, kept]
    return A @ ((V * (1 - amount / values)) @ V.T), float((values - amount).sum())


def _spectral_norm(A: Floats) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(A.T @ A)[-1]))
