"""Compiling every kernel ahead, as when an image is built."""

import importlib
import pkgutil

import numpy as np

from streamsc import coders, fitting, graph, jit, preprocess
from streamsc.errors import OutputError, SolverError, warn
from streamsc.preprocess.projection import unit_rows
from streamsc.solvers import registry, running


def compile_all() -> None:
    """Compile or load all kernels, the solvers' too."""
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
    rows = unit_rows(np.random.default_rng(0).standard_normal((30, 5)))
    for plugin in registry.list_plugins():
        try:
            if not plugin.problem:
                running.build_graph(registry.resolve(plugin.name), rows)
        except SolverError as error:
            warn(f"{error}; its kernels may not have been compiled")
