"""Reading a solver's parameters from its dataclass fields, and from text."""

import contextlib
import dataclasses
import numbers
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from streamsc.errors import SettingError
from streamsc.solvers.contract import Solver

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_WORDS: dict[object, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    types.NoneType: "none",
}
_NO_MATCH = object()


def values(solver: Solver) -> dict[str, Any]:
    """The parameters of a solver, in the order of its fields."""
    if not dataclasses.is_dataclass(solver):
        return {}
    return {f.name: getattr(solver, f.name) for f in dataclasses.fields(solver) if f.init}


def defaults(kind: type[Solver]) -> dict[str, Any]:
    """The default of each parameter that has one."""
    found: dict[str, Any] = {}
    if not dataclasses.is_dataclass(kind):
        return found
    for field in dataclasses.fields(kind):
        if field.init and field.default is not dataclasses.MISSING:
            found[field.name] = field.default
        elif field.init and field.default_factory is not dataclasses.MISSING:
            found[field.name] = field.default_factory()
    return found


def name_of(solver: Solver) -> str:
    """The solver's name; an object that was never registered need not have one."""
    return str(getattr(solver, "name", type(solver).__name__))


def with_parameters(solver: Solver, given: Mapping[str, Any]) -> Solver:
    """A copy of the solver with these parameters, each converted to the type of its field."""
    name, current = name_of(solver), values(solver)
    changes = {}
    for key, value in given.items():
        if key not in current:
            remedy = f"use one of {', '.join(current)}" if current else "it takes none"
            raise SettingError(f"solver {name!r} has no parameter {key!r}; {remedy}")
        hint = _hint(type(solver), key, current[key])
        changes[key] = _convert(value, hint)
        if changes[key] is _NO_MATCH:
            raise SettingError(f"solver {name!r} cannot take {key}={value!r}; give {_wanted(hint)}")
    if not changes:
        return solver
    try:
        return typing.cast(Solver, dataclasses.replace(typing.cast(Any, solver), **changes))
    except SettingError:
        raise
    except (Exception, SystemExit) as error:
        shown = ", ".join(f"{key}={value!r}" for key, value in changes.items())
        raise SettingError(f"solver {name!r} refuses {shown}: {error}") from error


def _hint(kind: type[Solver], key: str, current: object) -> Any:
    try:
        return typing.get_type_hints(kind)[key]
    except Exception:  # A postponed annotation may name what only a type checker imports.
        return Any if current is None else type(current)


def _options(hint: Any) -> tuple[Any, ...]:
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if union else (hint,)


def _wanted(hint: Any) -> str:
    words = []
    for option in _options(hint):
        if typing.get_origin(option) is Literal:
            words += [repr(choice) for choice in typing.get_args(option)]
        else:
            words.append(_WORDS.get(option, f"a {getattr(option, '__name__', option)} from Python"))
    return " or ".join(words)


def _convert(value: object, hint: Any) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    # The narrowest reading comes first, so that `int | float | str` reads "3" as 3.
    order = {types.NoneType: 0, int: 1, float: 2, str: 4}
    for option in sorted(_options(hint), key=lambda option: order.get(option, 3)):
        read = _parse if isinstance(value, str) else _accept
        if (converted := read(typing.cast(Any, value), option)) is not _NO_MATCH:
            return converted
    return _NO_MATCH


def _parse(text: str, kind: Any) -> object:
    word = text.strip().lower()
    if kind is types.NoneType:
        return None if word in ("none", "null") else _NO_MATCH
    if kind is bool:
        return _TRUTH.get(word, _NO_MATCH)
    if kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(word)
    if typing.get_origin(kind) is Literal:
        return next((choice for choice in typing.get_args(kind) if str(choice) == text), _NO_MATCH)
    return text if kind in (str, Any, object) else _NO_MATCH


def _accept(value: object, kind: Any) -> object:
    if kind in (int, float):
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return _NO_MATCH
        with contextlib.suppress(OverflowError):
            if kind is float or float(value).is_integer():
                return kind(value)
        return _NO_MATCH
    if typing.get_origin(kind) is Literal:
        return value if value in typing.get_args(kind) else _NO_MATCH
    return value if kind not in _WORDS or isinstance(value, kind) else _NO_MATCH
