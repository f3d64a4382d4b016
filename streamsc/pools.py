"""BLAS and k-means held at one thread, so that a fit does not depend on the number of cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg
from sklearn.cluster import KMeans
from threadpoolctl import ThreadpoolController

from streamsc.arrays import Floats, Ints
from streamsc.jit import check_enabled
from streamsc.threads import limit_threads

# Noise, as a share of their spread, that tells equal points apart in single precision.
JITTER = 0.005
# A start of k-means++ costs the square of the count, and all of them share this budget.
AFFORDABLE = 1 << 15

_lock = threading.Lock()
_fits: list[Any] = []
_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def fitting_context(n_threads: int | None) -> Iterator[None]:
    """BLAS has one setting for the whole process, which the last of concurrent fits restores."""
    check_enabled()
    with _lock:
        _fits.append(None if _fits else _controller().select(user_api="blas").limit(limits=1))
    try:
        with limit_threads(n_threads):
            yield
    finally:
        with _lock:
            if (limiter := _fits.pop()) is not None:
                limiter.restore_original_limits()


def k_means(
    points: Floats, k: int, rng: np.random.Generator, restarts: int, rounds: int = 0
) -> Ints:
    """Labels by k-means or, with `rounds`, by only so many rounds of it from random points."""
    seed, starts = int(rng.integers(2**31)), []
    if rounds:
        starts.append(KMeans(k, init="random", n_init=restarts, max_iter=rounds, random_state=seed))
        # Equal points would leave clusters empty, and scikit-learn would warn the user of it.
        noise = np.random.default_rng(0).standard_normal(points.shape, np.float32)
        points = points + JITTER * points.std() * noise
    elif affordable := min(restarts, AFFORDABLE // k**2):
        starts.append(KMeans(k, n_init=affordable, random_state=seed))
    points = points.astype(np.float32)
    if not rounds and restarts * k**2 > AFFORDABLE:
        # In a spectral embedding, the most nearly orthogonal points are a good start.
        pivots = linalg.qr(points.T, mode="r", pivoting=True)[1]
        starts.append(KMeans(k, init=points[pivots[:k]], n_init=1))
    with _controller().select(user_api="openmp").limit(limits=1):  # A setting of this thread.
        return np.asarray(min((s.fit(points) for s in starts), key=lambda s: s.inertia_).labels_)
