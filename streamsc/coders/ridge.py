"""The `crc` coders (eq. 8 to 11 in docs/equations.md), which never form a code.

With rows as points, W = (XᵀX + γI)⁻¹ and Gⱼ = XⱼᵀXⱼ, eq. 9 is ‖y − GⱼWy‖, and eq. 10 divides it by
√(yᵀWGⱼWy). Both are quadratic forms in y, whose cost does not depend on the size of the sample.
"""

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders.gaussian import principal_axes
from streamsc.coders.tables import FACTORED, PAIRWISE, Tables, bounds_of


def compile_ridge(rows: Floats, labels: Ints, k: int, gamma: float, *, plain: bool) -> Tables:
    """Tables in whichever of two forms takes fewer operations.

    Pairwise: a row of `weights` for each cluster's numerator, then one for each denominator, over
    the products yₐ·y_b with a ≤ b. Factored: with Xⱼ = U S Vᵀ, rows of Vᵀ alternate with rows of
    S VᵀW, whose product with y is the code up to a rotation, and `terms` holds S.
    """
    m = rows.shape[1]
    factors = _factors(rows, labels, k, gamma)
    ranks = [len(singular) for singular, _, _ in factors]
    if 2 * sum(ranks) < (k if plain else 2 * k) * (m + 1) / 2:
        weights = np.vstack([np.hstack([axes, code]).reshape(-1, m) for _, axes, code in factors])
        terms = np.concatenate([singular for singular, _, _ in factors])
        return Tables(FACTORED, weights.astype("f4"), bounds_of(ranks), terms.astype("f4"))
    maps: list[Floats] = [
        np.eye(m) - (axes.T * singular) @ code for singular, axes, code in factors
    ]
    maps += [] if plain else [code for _, _, code in factors]
    a, b = np.triu_indices(m)
    weights = np.stack([(M.T @ M)[a, b] * np.where(a == b, 1, 2) for M in maps])
    return Tables(PAIRWISE, weights.astype("f4"), bounds_of([1] * k), np.zeros(0, "f4"))


def reconstruction_norms(rows: Floats, labels: Ints, k: int, gamma: float) -> Floats:
    """αⱼ of eq. 14: the Frobenius norm of the map from a row to cluster j's part of its fit."""
    factors = _factors(rows, labels, k, gamma)
    return np.array([np.linalg.norm(singular[:, None] * code) for singular, _, code in factors])


def _factors(
    rows: Floats, labels: Ints, k: int, gamma: float
) -> list[tuple[Floats, Floats, Floats]]:
    """S, Vᵀ and S VᵀW for each cluster, in float64 since a small γ is ill-conditioned."""
    # W is left out across the sample's span, where it is 1 / γ and every Gⱼ is zero.
    singular, span = _right_svd(rows)
    inverse = (span.T / (singular**2 + gamma)) @ span
    of_clusters = [_right_svd(rows[labels == j]) for j in range(k)]
    return [(singular, axes, singular[:, None] * axes @ inverse) for singular, axes in of_clusters]


def _right_svd(rows: Floats) -> tuple[Floats, Floats]:
    energy, axes = principal_axes(rows, rows.shape[1])
    if not len(axes):
        return np.zeros(1), np.zeros((1, rows.shape[1]))
    return np.sqrt(energy[: len(axes)] * len(rows)), axes
