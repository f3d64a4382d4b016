"""Spectral embedded clustering (Nie et al., 2011)."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from benchmarks.rivals.steps import cut, draw, kernel_width, leading, normalised

# The ridge term of the linear map, which the paper fixes.
GAMMA = 1.0


def sec(X: np.ndarray, k: int, p: int, seed: int, *, r: int, mu: float) -> np.ndarray:
    """Embed the sample's r-neighbour graph, and carry the embedding to all rows linearly.

    `mu` is the price of an embedding that is not linear in the rows.
    """
    sample = X[draw(X, p, seed)]
    graph = NearestNeighbors(n_neighbors=r).fit(sample).kneighbors_graph(mode="distance")
    graph.data = np.exp(-0.5 * (graph.data / kernel_width(sample)) ** 2)
    affinity = graph.maximum(graph.T).toarray()
    mean = sample.mean(axis=0)
    centred = sample - mean
    regress = np.linalg.solve(centred.T @ centred + GAMMA * np.eye(X.shape[1]), centred.T)
    nonlinear = np.eye(p) - 1 / p - centred @ regress
    F = leading(normalised(affinity, affinity.sum(axis=1)) - mu * nonlinear, k)[1]
    return cut((X - mean) @ (regress @ F) + F.mean(axis=0), k, seed)
