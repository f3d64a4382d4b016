"""k-means-based approximate spectral clustering (Yan et al., 2009)."""

import numpy as np

from benchmarks.rivals.steps import cut, gaussian, leading, normalised, quantise


def kasp(X: np.ndarray, k: int, p: int, seed: int) -> np.ndarray:
    """Cluster p centroids spectrally; each row follows its centroid."""
    cells = quantise(X, p, seed)
    affinity = gaussian(cells.cluster_centers_, cells.cluster_centers_)
    vectors = leading(normalised(affinity, affinity.sum(axis=1)), k)[1]
    return cut(vectors, k, seed)[cells.labels_]
