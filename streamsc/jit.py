"""How Numba kernels are compiled, and where the result is kept.

Numba's own parallel loops break forked children and concurrent callers, so kernels are serial and
release the GIL, and `streamsc.threads` spreads them over the cores. A cached kernel does not notice
a change in another file: keep it in one file with its helpers.

Users wait for the compiler, at a cost that follows the amount of code. So a kernel has one
signature, holds only the loops that NumPy cannot do as fast, and leaves allocation to its caller.
"""

# Numba's caches have no types.
# mypy: disable-error-code="misc"

import contextlib
import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

from streamsc.errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Full `fastmath` would also delete the checks for NaN.
_SAFE_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
# Steps of the compiler that no kernel needs.
_LEAN: dict[str, Any] = {"no_cfunc_wrapper": True, "no_rewrites": True}
_DISABLED = bool(vars(numba.config)["DISABLE_JIT"])

#: The kernels of all modules that have been imported.
KERNELS: "list[Kernel[Any]]" = []


class Kernel(Generic[Result]):
    """A function with one signature, which is compiled or loaded at its first call."""

    def __init__(self, function: Callable[..., Result], signature: str, **options: Any) -> None:
        self._function, self._options = function, options
        self.module = function.__module__
        self._read, self._written = (
            [(np.dtype(word.partition("[")[0]), word.count(":")) for word in side.split()]
            for side in signature.split("->")
        )
        KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Result:
        converted = [
            _readable(value, dtype) if dimensions else value
            for value, (dtype, dimensions) in zip(arguments, self._read, strict=False)
        ]
        return self.compiled(*converted, *arguments[len(converted) :])

    @property
    def can_be_kept(self) -> bool:
        """Whether there is a folder to which its compiled code can be written."""
        return bool(_Cache(self._function).cache_path)

    @property
    def is_kept(self) -> bool:
        """Whether this version of it has been compiled before, as far as a quick look tells."""
        return _Cache(self._function).has_entries

    @functools.cached_property
    def compiled(self) -> Callable[..., Result]:
        """The same function without conversions, for callers that count microseconds."""
        check_enabled()
        types = [_numba_type(*argument, readonly=True) for argument in self._read]
        types += [_numba_type(*argument, readonly=False) for argument in self._written]
        dispatcher: Any = untyped_kernel(self._function, **_LEAN, **self._options)
        dispatcher.compile(tuple(types))
        dispatcher.disable_compile()
        return cast(Callable[..., Result], dispatcher)


def kernel(
    signature: str, *, exact: bool = False, allocates: bool = False
) -> Callable[[Callable[..., Result]], Kernel[Result]]:
    """Make a `Kernel` with a signature such as "f4[:,:] i8 -> f8[:]".

    Arguments before the arrow are only read, and are converted if need be. The kernel writes into
    those after it. `exact` forbids the compiler to regroup arithmetic.
    """
    return lambda function: Kernel(function, signature, exact=exact, _nrt=allocates)


def helper(function: Function) -> Function:
    """A part of a kernel, whose options it takes. It cannot be called from Python."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_LEAN))


def untyped_kernel(function: Function, *, exact: bool = False, **options: Any) -> Function:
    """Numba's own dispatcher, which compiles anew for each combination of types."""
    if _DISABLED:
        return cast(Function, check_enabled)
    options |= {"nogil": True, "fastmath": not exact and _SAFE_FASTMATH, "error_model": "numpy"}
    dispatcher = numba.njit(function, **options)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def check_enabled(*_: Any) -> None:
    """Refuse to work without compilation. This then also stands in for every kernel."""
    if _DISABLED:
        raise SettingError(
            "streamsc cannot run with NUMBA_DISABLE_JIT set, since its kernels use vector "
            "instructions that exist only when compiled; unset it."
        )


def _readable(values: Any, dtype: np.dtype[Any]) -> Any:
    """What `np.require` gives for C order and alignment, in a tenth of its time."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.aligned else values.copy()


def _numba_type(dtype: np.dtype[Any], dimensions: int, *, readonly: bool) -> Any:
    number = numba.from_dtype(dtype)
    return numba.types.Array(number, dimensions, "C", readonly) if dimensions else number


class _AnyFolder:
    def ensure_cache_path(self) -> None:
        """Numba would pass over a folder that it cannot write, and so never read it."""


class _ReadOnlyLocators(caching.CompileResultCacheImpl):
    _locator_classes = tuple(
        type(locator.__name__, (_AnyFolder, locator), {})
        for locator in (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator)
    )


class _ReadOnlyCache(caching.FunctionCache):
    _impl_class = _ReadOnlyLocators


class _Cache(caching.NullCache):
    """Reads what any user compiled ahead, and then uses a folder that this one may write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._ahead = self._writable = caching.NullCache()
        with contextlib.suppress(RuntimeError):  # There is no such folder.
            self._ahead = _ReadOnlyCache(function)
        with contextlib.suppress(RuntimeError):
            self._writable = caching.FunctionCache(function)

    @property
    def cache_path(self) -> Any:
        return self._writable.cache_path

    @property
    def has_entries(self) -> bool:
        caches = (vars(cache).get("_cache_file") for cache in (self._writable, self._ahead))
        with contextlib.suppress(OSError):
            return any(files._load_index() for files in caches if files)
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            if found := self._ahead.load_overload(signature, context):
                return found
        return self._writable.load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        self._writable.save_overload(signature, result)
