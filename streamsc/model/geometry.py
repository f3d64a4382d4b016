"""The subspaces of a model's clusters, and how far apart they are."""

import numpy as np

from streamsc.arrays import Floats
from streamsc.coders.gaussian import principal_axes, signal_rank
from streamsc.coders.ridge import reconstruction_norms
from streamsc.model.fitted import Fitted

# Eigenvalues that drop by this factor have reached a floor of noise.
CLEAR_DROP = 4.0
# Without such a floor, a basis covers this share of the energy beyond the first direction.
COVERED = 0.8
# A dimension that is plausible in any space.
LOW = 8


def clear_span(rows: Floats) -> Floats | None:
    """The directions that stand clear of a floor of noise, if there is such a floor."""
    n, m = rows.shape
    energy, axes = principal_axes(rows, m)
    # Beyond half the dimensions, a drop comes from constant columns rather than from noise.
    rank = signal_rank(energy, n, min(len(axes), n // 2, max(m // 2, LOW)))
    return axes[:rank] if rank and energy[rank - 1] > CLEAR_DROP * energy[rank] else None


def span(rows: Floats) -> Floats:
    """Orthonormal rows for the subspace that these rows lie near, strongest direction first."""
    if (basis := clear_span(rows)) is not None:
        return basis
    energy, axes = principal_axes(rows, rows.shape[1])
    return axes[: np.searchsorted(np.cumsum(energy[1:]), COVERED * energy[1:].sum()) + 2]


def cluster_basis(fitted: Fitted, index: int) -> Floats:
    """The span of a cluster's sample rows, without those that are outliers."""
    held = fitted.calibration
    ordinary = held.residuals <= held.limits[fitted.labels]
    return span(fitted.sample[(fitted.clusters.labels == index) & ordinary])


def pair_bounds(fitted: Fitted) -> dict[str, Floats]:
    """Eq. 14 and the held-out confusion for each pair of clusters, as columns."""
    clusters = fitted.clusters
    k = len(clusters.ids)
    a, b = np.triu_indices(k, 1)
    alpha = reconstruction_norms(fitted.sample, clusters.labels, k, fitted.gamma)
    # Within each pair the two are scaled to sum to one, as the paper's footnote has it.
    share = alpha[a] / np.maximum(alpha[a] + alpha[b], 1e-300)
    small, large = np.minimum(share, 1 - share), np.maximum(share, 1 - share)
    counts = clusters.confusion
    rows = counts.sum(axis=1)[a] + counts.sum(axis=1)[b]
    return {
        "cluster_a": clusters.ids[a],
        "cluster_b": clusters.ids[b],
        "lower": np.abs(1 - large) / (2 + small + large),
        "upper": np.minimum(0.5, (2 + 2 * small) / (np.abs(1 - small) + np.abs(1 - large))),
        "confusion": (counts[a, b] + counts[b, a]) / np.maximum(rows, 1),
    }
