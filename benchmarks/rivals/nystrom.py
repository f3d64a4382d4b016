"""Nyström spectral clustering (Fowlkes et al., 2004): eigenvectors from p columns of a kernel."""

import numpy as np

from benchmarks.rivals.steps import cut, draw, gaussian, inverse_root, leading, normalised


def nystrom(X: np.ndarray, k: int, p: int, seed: int) -> np.ndarray:
    """Extend the eigenvectors of the sample's own block to all rows."""
    chosen = draw(X, p, seed)
    columns = gaussian(X, X[chosen])
    degrees = columns.sum(axis=0)  # Exact for the sample; those of other rows cancel in `cut`.
    values, vectors = leading(normalised(columns[chosen], degrees), k)
    return cut(columns @ (vectors / values / np.sqrt(degrees)[:, None]), k, seed)


def nystrom_orthogonal(X: np.ndarray, k: int, p: int, seed: int) -> np.ndarray:
    """Take the exact, orthogonal eigenvectors of the whole approximate kernel F Fᵀ."""
    chosen = draw(X, p, seed)
    columns = gaussian(X, X[chosen])
    F = columns @ inverse_root(columns[chosen])
    degrees = np.maximum(F @ F.sum(axis=0), 1)  # A row's affinity with itself is 1.
    F /= np.sqrt(degrees)[:, None]
    values, vectors = leading(F.T @ F, k)
    return cut(F @ (vectors / np.sqrt(values)), k, seed)
