"""BLAS and OpenMP held at one thread, so that a fit does not depend on the number of cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from streamsc.jit import check_enabled
from streamsc.threads import limit_threads

_lock = threading.Lock()
_fits: list[Any] = []


@contextlib.contextmanager
def fitting_context(n_threads: int | None) -> Iterator[None]:
    """BLAS has one setting for the whole process, which the last of concurrent fits restores."""
    check_enabled()
    with _lock:
        _fits.append(None if _fits else _blas().limit(limits=1))
    try:
        with limit_threads(n_threads):
            yield
    finally:
        with _lock:
            if (limiter := _fits.pop()) is not None:
                limiter.restore_original_limits()


def one_openmp_thread() -> Any:
    """A context for scikit-learn's loops in this thread. It must have been imported already."""
    return _openmp().limit(limits=1)


@functools.cache
def _blas() -> Any:
    # A controller knows only the libraries that are loaded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _openmp() -> Any:
    return ThreadpoolController().select(user_api="openmp")
