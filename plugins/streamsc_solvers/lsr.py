"""Least squares regression."""

import dataclasses

import numpy as np

import streamsc
from streamsc.plugin import Floats
from streamsc_solvers import _checks
from streamsc_solvers._spectrum import noise_level, skinny_svd


@dataclasses.dataclass(frozen=True)
class LSR(streamsc.Solver):
    """Least squares regression: dense ridge codes in closed form.

    Minimises ‖X − CX‖² + lam ‖C‖² in the Frobenius norm (eq. 3).

    Parameters
    ----------
    lam
        The ridge term. None takes the noise level of the sample's spectrum.
    zero_diagonal
        Whether a row is barred from its own code.

    Examples
    --------
    >>> LSR(lam=1.0).represent(np.array([[1.0, 0.0], [1.0, 0.0]])).round(3)
    array([[0. , 0.5],
           [0.5, 0. ]])
    """

    name = "lsr"
    lam: float | None = None
    zero_diagonal: bool = True

    def __post_init__(self) -> None:
        _checks.number(self, "lam", optional=True)
        _checks.flag(self, "zero_diagonal")

    def represent(self, X: Floats) -> Floats:
        U, s, _ = skinny_svd(X)
        p, rank = U.shape
        if rank == 0:
            return np.zeros((p, p))
        lam = noise_level(s) if self.lam is None else self.lam
        kept = s**2 / (s**2 + lam)
        if not self.zero_diagonal:
            return (U * kept) @ U.T
        # With H the hat matrix, row i's leave-one-out code is H[i] / (1 − H[i, i]).
        if rank == p and lam < s[-1] ** 2:  # H is nearly I: form H − I without cancellation.
            C = (U * (-lam / (s**2 + lam))) @ U.T
            slack = -C.diagonal()
        else:
            C = (U * kept) @ U.T
            slack = np.maximum(1 - C.diagonal(), np.finfo(float).eps)
        C /= slack[:, None]
        np.fill_diagonal(C, 0.0)
        return C


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [LSR]
