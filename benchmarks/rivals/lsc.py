"""Landmark-based spectral clustering (Chen and Cai, 2011)."""

import numpy as np
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from benchmarks.rivals.steps import cut, draw, kernel_width, leading, quantise


def lsc(X: np.ndarray, k: int, p: int, seed: int, *, r: int, centroids: bool) -> np.ndarray:
    """Code each row by its r nearest landmarks: centroids (LSC-K) or random rows (LSC-R)."""
    landmarks = quantise(X, p, seed).cluster_centers_ if centroids else X[draw(X, p, seed)]
    nearest = NearestNeighbors(n_neighbors=r, algorithm="brute").fit(landmarks)
    Z = nearest.kneighbors_graph(X, mode="distance")
    Z.data = np.exp(-0.5 * (Z.data / kernel_width(landmarks)) ** 2)
    Z = normalize(Z, norm="l1")
    Z.data /= np.sqrt(np.bincount(Z.indices, Z.data))[Z.indices]
    values, vectors = leading((Z.T @ Z).toarray(), k)
    return cut(Z @ (vectors / np.sqrt(values)), k, seed)
