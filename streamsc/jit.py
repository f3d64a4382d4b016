"""How Numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from streamsc.errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])

# Full `fastmath` would also delete the checks for NaN.
_SAFE_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
_DISABLED = bool(vars(numba.config)["DISABLE_JIT"])


def kernel(function: Function, *, exact: bool = False) -> Function:
    """Compile a serial function that releases the GIL, cached on disk where that is possible.

    Numba's own parallel loops break forked children and concurrent callers, so kernels are serial
    and `streamsc.threads` spreads them over the cores. A cached kernel does not notice a change in
    another file: keep it in one file with the kernels that it calls.
    """
    if _DISABLED:
        return cast(Function, check_enabled)
    options = {"nogil": True, "fastmath": not exact and _SAFE_FASTMATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder can be written.
        return cast(Function, numba.njit(**options)(function))


def exact_kernel(function: Function) -> Function:
    """A kernel whose arithmetic the compiler may not regroup."""
    return kernel(function, exact=True)


def check_enabled(*_: Any) -> None:
    """Refuse to work without compilation. This then also stands in for every kernel."""
    if _DISABLED:
        raise SettingError(
            "streamsc cannot run with NUMBA_DISABLE_JIT set, since its kernels use vector "
            "instructions that exist only when compiled; unset it."
        )
