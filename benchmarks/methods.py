"""The paper's features and its methods, in one form: a function from a seed to labels."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.preprocessing import normalize

from benchmarks import paper, rivals
from benchmarks.datasets import load

Method = Callable[..., np.ndarray]
# Power iterations of the randomised SVD of sparse rows; each takes seconds at 785 components.
SVD_ROUNDS = 2


def load_case(data: Path, name: str):
    """The raw rows, the paper's features (unit rows on principal axes) and the classes."""
    raw, y = load(data, name.removesuffix("-3"))
    if name.endswith("-3"):
        classes, sizes = np.unique(y, return_counts=True)
        kept = np.isin(y, classes[np.argsort(sizes)[-3:]])
        raw, y = raw[kept], y[kept]
    m = paper.SETUPS[name].components
    if m is None:
        return raw, normalize(raw), y
    pca = TruncatedSVD(m, n_iter=SVD_ROUNDS) if sparse.issparse(raw) else PCA(m)
    return raw, normalize(raw @ pca.set_params(random_state=0).fit(raw).components_.T), y


def scalable(X: np.ndarray, k: int, setup: paper.Setup, solver: str, **changes) -> Method:
    """Algorithm 2, on rows that are already the paper's features."""
    settings = setup.settings(solver) | {"n_components": None} | changes
    return lambda seed: paper.fit_quietly(X, k, seed=seed, **settings).predict(X)


def whole(X: np.ndarray, k: int, solver: str, lam: float | None) -> Method:
    """Algorithm 1 on all rows, with no coding step."""
    settings = {
        "solver": solver,
        "solver_params": None if lam is None else {"lam": lam},
        "coder": "crc",
        "center": False,
        "sample_size": len(X),
        "n_components": None,
    }
    return lambda seed: paper.fit_quietly(X, k, seed=seed, **settings).sample_labels


def rival_methods(X: np.ndarray, k: int, setup: paper.Setup) -> dict[str, Method]:
    given = X, k, setup.p
    return {
        "KASP": partial(rivals.kasp, *given),
        "Nyström": partial(rivals.nystrom, *given),
        "Nyström-Orth": partial(rivals.nystrom_orthogonal, *given),
        "LSC-R": partial(rivals.lsc, *given, r=setup.lsc[0], centroids=False),
        "LSC-K": partial(rivals.lsc, *given, r=setup.lsc[1], centroids=True),
        "SEC": partial(rivals.sec, *given, mu=setup.sec[0], r=setup.sec[1]),
        "AKK": partial(rivals.akk, *given),
        "k-means": partial(rivals.kmeans, X, k),
    }
