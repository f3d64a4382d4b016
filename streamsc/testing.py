"""The conformance checks for plugins, bundled or not."""

from streamsc.fronts.conformance import check_source
from streamsc.solvers import conformance
from streamsc.solvers.contract import Solver

__all__ = ["check_solver", "check_source"]


def check_solver(solver: type[Solver] | Solver) -> None:
    """Check that a solver keeps the contract of `streamsc.Solver`.

    It must be a frozen dataclass with a usable name, link rows of the same subspace, give the same
    graph every time, cope with degenerate samples without a numerical warning, and offer only
    candidates that work.

    Parameters
    ----------
    solver
        An instance, or a class, which is checked at its defaults.

    Raises
    ------
    StreamscError
        It lists every fault.

    Examples
    --------
    >>> from streamsc.testing import check_solver
    >>> from streamsc_solvers.lsr import LSR
    >>> check_solver(LSR(lam=0.1))
    """
    conformance.check_solver(solver)
