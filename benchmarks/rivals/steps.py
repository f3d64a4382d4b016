"""The steps that the rivals share: landmarks, the Gaussian kernel, eigenvectors and k-means."""

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import normalize

# Starts of the k-means that ends each method, and of the baseline.
RESTARTS = 3
# Landmarks need only cover the data, which a few rounds of k-means achieve.
LANDMARK_ROUNDS = 10
# Rows that set the kernel's width: enough for a mean distance.
WIDTH_ROWS = 300
# A kernel's eigenvalues below this share of the largest cost time and hardly move a distance.
RANK_TOLERANCE = 1e-5


def kmeans(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    return KMeans(k, n_init=RESTARTS, random_state=seed).fit_predict(X)


def cut(embedding: np.ndarray, k: int, seed: int) -> np.ndarray:
    """k-means on the unit-length rows of a spectral embedding."""
    return kmeans(normalize(embedding), k, seed)


def draw(X: np.ndarray, p: int, seed: int) -> np.ndarray:
    """The positions of a uniform sample, which is the same for every rival."""
    return np.random.default_rng(seed).choice(len(X), p, replace=False)


def quantise(X: np.ndarray, p: int, seed: int) -> KMeans:
    return KMeans(p, init=X[draw(X, p, seed)], max_iter=LANDMARK_ROUNDS).fit(X)


def kernel_width(landmarks: np.ndarray) -> float:
    """σ, with no labels: the mean distance between landmarks, which come in random order."""
    return pdist(landmarks[:WIDTH_ROWS]).mean()


def gaussian(X: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    return rbf_kernel(X, landmarks, gamma=0.5 / kernel_width(landmarks) ** 2)


def inverse_root(kernel: np.ndarray) -> np.ndarray:
    """R, of the kernel's numerical rank, such that R Rᵀ is its pseudo-inverse."""
    values, vectors = np.linalg.eigh(kernel)
    kept = values > RANK_TOLERANCE * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def normalised(affinity: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return affinity / np.sqrt(np.outer(degrees, degrees))


def leading(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The k largest eigenvalues of a symmetric matrix, and their vectors."""
    return eigh(matrix, subset_by_index=(max(len(matrix) - k, 0), len(matrix) - 1))
