"""Compiling kernels ahead: all of them for an image, or a fit's on a spare core."""

import contextlib
import importlib
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Iterator

import numpy as np

from streamsc import coders, fitting, graph, jit, preprocess
from streamsc.coders.kernels import assign_by_gaussians
from streamsc.errors import OutputError, SolverError, warn
from streamsc.threads import thread_count

# The modules whose kernels a default fit calls, in that order, before it assigns rows.
_FIT = (
    "graph.neighbours",
    "graph.cut",
    "graph.spectrum",
    "graph.layout",
    "graph.linkage",
    "graph.separation",
    "fitting.judge",
    "graph.cuts",
)


def compile_all() -> None:
    """Compile or load all kernels, the solvers' too."""
    from streamsc.solvers import registry, running

    for package in coders, fitting, graph, preprocess:
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    if not all(kernel.can_be_kept for kernel in jit.KERNELS):
        raise OutputError(
            "There is no folder in which to keep compiled kernels. Run this as the user who "
            "installed streamsc, or set NUMBA_CACHE_DIR to a writable folder."
        )
    for kernel in jit.KERNELS:
        _ = kernel.compiled
    # A solver's kernels have no declared types, so only running them compiles them.
    rows = np.random.default_rng(0).standard_normal((30, 5))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    for plugin in registry.list_plugins():
        try:
            if not plugin.problem:
                running.build_graph(registry.resolve(plugin.name), rows)
        except SolverError as error:
            warn(f"{error}; its kernels may not have been compiled")


@contextlib.contextmanager
def on_a_spare_core(n_threads: int | None = None) -> Iterator[None]:
    """On a first run, let a second process compile a fit's kernels into the cache meanwhile.

    Numba compiles on one thread. The other process starts with the kernel that a fit calls last,
    so the two meet halfway. Nothing depends on it: the fit compiles whatever it does not find.
    """
    last = assign_by_gaussians
    with contextlib.ExitStack() as stack:
        if thread_count(n_threads) > 1 and not last.is_kept and last.can_be_kept:
            command, null = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with contextlib.suppress(OSError):
                other = subprocess.Popen(command, stdin=null, stdout=null, stderr=null)
                stack.callback(stack.enter_context(other).terminate)
                threading.Thread(target=other.wait, daemon=True).start()  # A job may never end.
        yield


def _compile_a_fit_backwards() -> None:
    _ = assign_by_gaussians.compiled
    for name in reversed(_FIT):
        module = importlib.import_module(f"streamsc.{name}")
        for kernel in reversed(jit.KERNELS):
            if kernel.module == module.__name__:
                _ = kernel.compiled


if __name__ == "__main__":
    _compile_a_fit_backwards()
