"""Elastic-net codes of each row over the other rows. The lasso is the case without a ridge."""

import numpy as np

from streamsc import Solver
from streamsc.plugin import Floats, Ints, Matrix
from streamsc_solvers import _checks
from streamsc_solvers._sparse_codes import code_in_blocks

# Atoms in one code. Its Cholesky factor then takes 8 MB, and the code is hardly sparse any more.
MAX_SUPPORT = 1000
# Relative to the longest row's squared length: a ridge that keeps the factor regular on dependent
# atoms, and the size below which a correlation is rounding.
ROUNDING = 1e-13


def elastic_net_codes(
    solver: Solver,
    X: Floats,
    *,
    alpha: float,
    max_iter: int,
    lam: float | None = None,
    ridge_ratio: float = 0.0,
    dictionary: Floats | None = None,
) -> Matrix:
    """Minimise ½‖x − cD‖² + t ‖c‖₁ + ½ ridge_ratio t ‖c‖² for each row x, without x itself.

    The penalty t is `lam`, or else the row's largest correlation with another row over `alpha`.
    D is X, or `dictionary`: X with more columns, and with more atoms, whose weights are not
    returned. Each round scans all atoms with one matrix product for a block of rows.
    """
    from streamsc_solvers._active_set import improve

    p = len(X)
    D = np.array(X if dictionary is None else dictionary, dtype=np.float64, order="C")
    rounding = ROUNDING * float(np.einsum("ij,ij->i", D[:p], D[:p]).max())
    capacity = min(len(D), MAX_SUPPORT)
    converged = np.zeros(p, dtype=bool)

    def code(rows: Ints) -> tuple[Ints, Floats]:
        n = len(rows)
        residuals = D[rows]
        scores = residuals @ D.T
        if lam is None:
            penalties = _peaks(scores if dictionary is None else X[rows] @ X.T, rows) / alpha
        else:
            penalties = np.full(n, float(lam))
        ridges = ridge_ratio * penalties + rounding
        supports, codes = np.zeros((n, capacity), np.int64), np.zeros((n, capacity))
        sizes, optimal = np.zeros(n, np.int64), np.zeros(n, dtype=bool)
        state = (supports, codes, sizes, residuals, optimal)
        pending = np.arange(n)
        for _ in range(max_iter):
            improve(D, rows, pending, scores, penalties, ridges, rounding, *state)
            pending = np.flatnonzero(~optimal & (sizes < capacity))
            if not len(pending):
                break
            scores = np.matmul(residuals[pending], D.T, out=scores[: len(pending)])
        converged[rows] = optimal
        used = slice(sizes.max())
        return supports[:, used], np.where(supports[:, used] < p, codes[:, used], 0.0)

    C = code_in_blocks(code, p, len(D) + D.shape[1])
    if not converged.all():
        _checks.warn_unconverged(
            solver,
            f"{np.count_nonzero(~converged)} of {p} codes are not optimal after {max_iter} rounds, "
            f"with at most {capacity} terms each",
            "raise max_iter, or lower alpha for sparser codes",
        )
    return C


def _peaks(correlations: Floats, rows: Ints) -> Floats:
    """Each row's largest correlation with another row; 1 where it has none."""
    correlations[np.arange(len(rows)), rows] = 0.0
    peaks = np.maximum(correlations.max(axis=1), -correlations.min(axis=1))
    return np.where(peaks > 0, peaks, 1.0)
