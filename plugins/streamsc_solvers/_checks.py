"""Validation of parameters and the warning about convergence, worded alike for every solver."""

import math
import numbers
import warnings
from collections.abc import Collection

import numpy as np

from streamsc import Solver, StreamscWarning
from streamsc.plugin import SettingError


def require(solver: Solver, key: str, holds: bool, wanted: str) -> None:
    """Refuse the parameter unless the rule holds."""
    if not holds:
        value = getattr(solver, key)
        raise SettingError(f"solver {solver.name!r} cannot take {key}={value!r}; give {wanted}")


def number(
    solver: Solver, key: str, above: float = 0, most: float = math.inf, *, optional: bool = False
) -> None:
    """Require a finite number in (above, most], or None if that is an option."""
    value = getattr(solver, key)
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    holds = optional if value is None else real and above < value <= most and value < math.inf
    wanted = f"a finite number above {above}" + (f" and at most {most}" if most < math.inf else "")
    require(solver, key, holds, wanted + (", or none" if optional else ""))


def count(solver: Solver, key: str) -> None:
    """Require a whole number from 1 up."""
    value = getattr(solver, key)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    require(solver, key, whole and value >= 1, "a whole number of at least 1")


def flag(solver: Solver, key: str) -> None:
    """Require a truth value: the text "false" would count as true."""
    require(solver, key, isinstance(getattr(solver, key), bool | np.bool_), "true or false")


def choice(solver: Solver, key: str, options: Collection[str]) -> None:
    """Require one of the options."""
    value = getattr(solver, key)
    wanted = " or ".join(map(repr, options))
    require(solver, key, isinstance(value, str) and value in options, wanted)


def warn_unconverged(solver: Solver, evidence: str, remedy: str) -> None:
    """Say that the coefficients are not the optimum."""
    message = f"solver {solver.name!r} did not converge: {evidence}; {remedy}"
    warnings.warn(message, StreamscWarning, stacklevel=3)
