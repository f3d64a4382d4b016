"""The conformance checks for plugins, bundled or not."""

from streamsc.fronts.conformance import check_source
from streamsc.solvers.conformance import check_solver

__all__ = ["check_solver", "check_source"]
