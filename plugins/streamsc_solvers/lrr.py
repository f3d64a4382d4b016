"""Low-rank representation."""

import dataclasses
from typing import Literal

import numpy as np

import streamsc
from streamsc.plugin import Floats
from streamsc_solvers import _checks, _low_rank
from streamsc_solvers._spectrum import noise_level, skinny_svd

# Singular values of C below this share of the largest are left over from the iteration.
RANK_TOLERANCE = 1e-4
# The first guess at the rank of C; a wrong guess is quadrupled.
FIRST_SKETCH = 32


@dataclasses.dataclass(frozen=True)
class LRR(streamsc.Solver):
    """Low-rank representation: the coefficients of least nuclear norm.

    Minimises ‖C‖* + lam ‖X − CX‖ (eq. 2).

    Parameters
    ----------
    lam
        The price of error. None derives it from the noise level of the sample's spectrum.
    error
        The norm of the error: "l21" for outlying rows, "l1" for outlying entries, "fro" for
        Gaussian noise. None of them is squared.
    tol
        The duality gap, as a share of the objective, at which to stop.
    max_iter
        The most iterations.

    Examples
    --------
    >>> LRR(lam=10).represent(np.ones((2, 1))).round(3)
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """

    name = "lrr"
    lam: float | None = None
    error: Literal["l21", "l1", "fro"] = "l21"
    tol: float = 1e-3
    max_iter: int = 2000

    def __post_init__(self) -> None:
        _checks.number(self, "lam", optional=True)
        _checks.choice(self, "error", _low_rank.NORMS)
        _checks.number(self, "tol", most=1)
        _checks.count(self, "max_iter")

    def represent(self, X: Floats) -> Floats:
        U, s, Vt = skinny_svd(X)
        if not len(s):
            return np.zeros((len(X), len(X)))
        norm = _low_rank.NORMS[self.error]
        lam = _default_lam(U, s, Vt, norm) if self.lam is None else self.lam
        J, gap = _low_rank.solve(U, s, Vt, norm, lam, self.tol, self.max_iter)
        if gap > self.tol:
            _checks.warn_unconverged(
                self,
                f"the duality gap is {gap:.2g} after {self.max_iter} iterations",
                f"raise max_iter, or tol from {self.tol:g}",
            )
        return J @ U.T

    def affinity(self, C: Floats) -> Floats:
        """With C = UΣVᵀ, the fourth power of the cosines between the rows of V√Σ."""
        s, V = _right_factors(C)
        points = V * np.sqrt(s)
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        # A row that nothing uses has no direction, only rounding.
        points /= np.where(lengths > RANK_TOLERANCE**2 * lengths.max(), lengths, np.inf)
        A: Floats = points @ points.T
        A *= A
        A *= A
        return A


def _default_lam(U: Floats, s: Floats, Vt: Floats, norm: _low_rank.ErrorNorm) -> float:
    """The price at which this norm gives up about as much as the spectrum's noise.

    With a squared error that cuts the spectrum at the noise level, the dual solution is known in
    closed form. Under this norm, lam is the length of the dual's groups: take their typical length.
    """
    dual = (U * np.minimum(1 / s, s / noise_level(s))) @ Vt
    lengths = norm.lengths(dual)
    return float((lengths**2).sum() / lengths.sum())


def _right_factors(C: Floats) -> tuple[Floats, Floats]:
    """The singular values and right singular vectors of a square matrix, cheaply at low rank."""
    p, width = len(C), FIRST_SKETCH
    rng = np.random.default_rng(0)  # Any sketch wider than the rank gives the same result.
    while True:
        basis = np.linalg.qr((rng.standard_normal((min(width, p), p)) @ C).T)[0]
        image = C @ basis
        squares, V = np.linalg.eigh(image.T @ image)
        kept = squares > RANK_TOLERANCE**2 * squares[-1]
        if width >= p or squares[0] <= np.finfo(float).eps * p * squares[-1]:
            return np.sqrt(squares[kept]), basis @ V[:, kept]
        width *= 4


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [LRR]
