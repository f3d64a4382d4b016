"""Cluster high-dimensional record streams by the subspaces they lie in."""

import importlib
from typing import TYPE_CHECKING, Any

from streamsc.errors import StreamscError, StreamscWarning

if TYPE_CHECKING:
    from streamsc.solvers.contract import Solver, hookimpl
    from streamsc.solvers.registry import register

__all__ = ["Solver", "StreamscError", "StreamscWarning", "hookimpl", "register"]

# Each name loads on first use, so that importing the package costs nothing.
_HOMES = {
    "Solver": "solvers.contract",
    "hookimpl": "solvers.contract",
    "register": "solvers.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsc' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"streamsc.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
