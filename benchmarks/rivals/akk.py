"""Approximate kernel k-means (Chitta et al., 2011)."""

import numpy as np

from benchmarks.rivals.steps import draw, gaussian, inverse_root, kmeans


def akk(X: np.ndarray, k: int, p: int, seed: int) -> np.ndarray:
    """Kernel k-means with centres in the sample's span: k-means on coordinates in that span."""
    chosen = draw(X, p, seed)
    columns = gaussian(X, X[chosen])
    return kmeans((columns @ inverse_root(columns[chosen])).astype(np.float32), k, seed)
