"""Cluster high-dimensional record streams by the subspaces they lie in."""

import importlib
from typing import TYPE_CHECKING, Any

from streamsc.errors import (
    InputError,
    OutputError,
    SettingError,
    SolverError,
    StreamscError,
    StreamscWarning,
)

if TYPE_CHECKING:
    from streamsc.feeds.contract import Delivery, Feed, FeedOptions, Reject
    from streamsc.fronts.batch import fit
    from streamsc.fronts.clusterer import SubspaceClusterer
    from streamsc.fronts.model import Model
    from streamsc.fronts.plugins import register
    from streamsc.fronts.service import run
    from streamsc.solvers.contract import Solver, hookimpl

__all__ = [
    "Delivery",
    "Feed",
    "FeedOptions",
    "InputError",
    "Model",
    "OutputError",
    "Reject",
    "SettingError",
    "Solver",
    "SolverError",
    "StreamscError",
    "StreamscWarning",
    "SubspaceClusterer",
    "fit",
    "hookimpl",
    "register",
    "run",
]

# Each name loads on first use, so that importing the package costs nothing.
_HOMES = {
    "fit": "fronts.batch",
    "Model": "fronts.model",
    "SubspaceClusterer": "fronts.clusterer",
    "Solver": "solvers.contract",
    "hookimpl": "solvers.contract",
    "register": "fronts.plugins",
    "run": "fronts.service",
    **dict.fromkeys(("Delivery", "Feed", "FeedOptions", "Reject"), "feeds.contract"),
}


def __getattr__(name: str) -> Any:
    if name in ("dask", "spark"):
        return importlib.import_module(f"streamsc.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsc' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"streamsc.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
