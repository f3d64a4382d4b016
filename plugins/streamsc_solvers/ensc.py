"""Elastic-net subspace clustering."""

import dataclasses

import streamsc
from streamsc.plugin import Floats, Matrix
from streamsc_solvers import _checks
from streamsc_solvers._elastic_net import elastic_net_codes
from streamsc_solvers._sparse_codes import peak_scaled_affinity


@dataclasses.dataclass(frozen=True)
class EnSC(streamsc.Solver):
    """Elastic net: sparse codes, with a ridge that keeps each cluster connected.

    Minimises ½‖x − cX‖² + t (‖c‖₁ + (1 − l1_ratio) / (2 l1_ratio) ‖c‖²) for each row x, which is
    barred from its own code.

    Parameters
    ----------
    alpha
        The penalty t is the row's largest correlation with another row, divided by this.
    l1_ratio
        The lasso's share of the penalty. 1 is `ssc`; less spreads a code over more rows.
    max_iter
        The most scans of the sample for one code.

    Examples
    --------
    >>> import numpy as np
    >>> EnSC().represent(np.ones((3, 1))).toarray().round(2)[0]
    array([0.  , 0.48, 0.48])
    """

    name = "ensc"
    dense = False
    alpha: float = 30.0
    l1_ratio: float = 0.9
    max_iter: int = 200

    def __post_init__(self) -> None:
        _checks.number(self, "alpha", above=1)
        _checks.number(self, "l1_ratio", most=1)
        _checks.count(self, "max_iter")

    def represent(self, X: Floats) -> Matrix:
        ratio = (1 - self.l1_ratio) / self.l1_ratio
        return elastic_net_codes(
            self, X, alpha=self.alpha, max_iter=self.max_iter, ridge_ratio=ratio
        )

    def affinity(self, C: Matrix) -> Matrix:
        return peak_scaled_affinity(C)


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [EnSC]
