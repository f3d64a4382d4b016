"""Settings in a form that a checkpoint can hold."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from streamsc.io.convert.keys import decode_key, encode_key
from streamsc.preprocess.sentences import name_of
from streamsc.settings import SELECTIONS, Settings
from streamsc.solvers import registry, running
from streamsc.solvers.contract import Solver


def settings_to_tree(settings: Settings) -> dict[str, Any]:
    tree = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    del tree["init"], tree["on_event"]  # One has done its work, and the other is code.
    tree["embed"] = name_of(settings.embed) if settings.embed else None
    for name in SELECTIONS:
        if tree[name] is not None and not isinstance(tree[name], str | int):
            tree[name] = [encode_key(key) for key in tree[name]]
    if isinstance(settings.solver, Solver) or settings.solver_params:
        solver = registry.resolve(settings.solver, settings.solver_params)
        described = running.to_json(solver)
        tree["solver"], tree["solver_params"] = described["name"], described["parameters"]
        if isinstance(settings.solver, Solver):
            tree["solver_class"] = _path(type(solver))
        else:
            given = settings.solver_params or {}
            tree["solver_params"] = {name: described["parameters"][name] for name in given}
    return tree


def settings_from_tree(tree: dict[str, Any]) -> dict[str, Any]:
    """Keywords for the constructor.

    A solver object comes back if its class has been imported; a file never causes an import.
    """
    keywords = dict(tree)
    for name in SELECTIONS:
        if isinstance(keywords.get(name), list):
            keywords[name] = [decode_key(key) for key in keywords[name]]
    path = keywords.pop("solver_class", None)
    if kinds := [kind for kind in _subclasses(Solver) if _path(kind) == path]:
        keywords["solver"] = registry.resolve(kinds[-1](), keywords["solver_params"])
        keywords["solver_params"] = None
    return keywords


def _path(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _subclasses(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)
