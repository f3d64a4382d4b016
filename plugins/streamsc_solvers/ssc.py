"""Sparse subspace clustering."""

import dataclasses

import numpy as np

import streamsc
from streamsc.plugin import Floats, Matrix, SettingError
from streamsc_solvers import _checks
from streamsc_solvers._elastic_net import elastic_net_codes
from streamsc_solvers._sparse_codes import peak_scaled_affinity

# A constant column of this height makes codes sum to 1 within about 1e-5. A higher one would cost
# the Cholesky factor more digits than it gains here.
AFFINE_HEIGHT = 300.0
# The sparse error adds an atom for each feature: m × m numbers, 200 MB at this width.
MAX_ERROR_WIDTH = 5000


@dataclasses.dataclass(frozen=True)
class SSC(streamsc.Solver):
    """Sparse subspace clustering: a lasso for each row.

    Minimises ½‖x − cX − e‖² + t (‖c‖₁ + sparse_error ‖e‖₁) for each row x, which is barred from
    its own code (eq. 1).

    Parameters
    ----------
    alpha
        The penalty t is the row's largest correlation with another row, divided by this. At 1 the
        code would be empty; more gives denser codes.
    lam
        One absolute penalty t for all rows, in place of `alpha`.
    sparse_error
        The price λ_E of grossly wrong entries; 1 is a sound start. None leaves e out.
    affine
        Whether each code must sum to 1, for subspaces that miss the origin.
    max_iter
        The most scans of the sample for one code.

    Examples
    --------
    >>> SSC(alpha=10).represent(np.array([[1.0, 0], [-1, 0], [0, 1]])).toarray().round(3)[0]
    array([ 0. , -0.9,  0. ])
    """

    name = "ssc"
    dense = False
    alpha: float = 30.0
    lam: float | None = None
    sparse_error: float | None = None
    affine: bool = False
    max_iter: int = 200

    def __post_init__(self) -> None:
        _checks.number(self, "alpha", above=1)
        _checks.number(self, "lam", optional=True)
        _checks.number(self, "sparse_error", optional=True)
        _checks.flag(self, "affine")
        _checks.count(self, "max_iter")

    def represent(self, X: Floats) -> Matrix:
        return elastic_net_codes(
            self,
            X,
            alpha=self.alpha,
            lam=self.lam,
            max_iter=self.max_iter,
            dictionary=self._dictionary(X),
        )

    def affinity(self, C: Matrix) -> Matrix:
        return peak_scaled_affinity(C)

    def _dictionary(self, X: Floats) -> Floats | None:
        """Both options are a plain lasso over a larger dictionary."""
        p, m = X.shape
        D = X
        if self.sparse_error is not None:
            if m > MAX_ERROR_WIDTH:
                raise SettingError(
                    f"sparse_error works on at most {MAX_ERROR_WIDTH:,} features, not {m:,}; "
                    "lower n_components or leave sparse_error out"
                )
            D = np.vstack([D, np.eye(m) / self.sparse_error])
        if self.affine:
            D = np.column_stack([D, AFFINE_HEIGHT * (np.arange(len(D)) < p)])
        return None if D is X else D


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [SSC]
