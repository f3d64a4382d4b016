"""The sample's singular values, and the level below which they count as noise."""

import numpy as np

from streamsc.plugin import Floats

# The share of the sample's energy that a default penalty gives up as noise. More blurs weak
# directions, such as those that tell faces apart; less lets noise link the clusters.
NOISE_SHARE = 0.02


def skinny_svd(X: Floats) -> tuple[Floats, Floats, Floats]:
    """U, s and Vt with X = U diag(s) Vt, cut at the numerical rank."""
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    rank = np.count_nonzero(s > s[0] * max(X.shape) * np.finfo(float).eps)
    return U[:, :rank], s[:rank], Vt[:rank]


def noise_level(s: Floats) -> float:
    """The level t at which Σ min(s², t) is NOISE_SHARE of Σ s²: reverse water-filling."""
    energy = np.sort(s**2)
    below = np.cumsum(energy) - energy
    levels = (NOISE_SHARE * energy.sum() - below) / np.arange(len(s), 0, -1)
    return float(levels.max())
