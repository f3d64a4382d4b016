"""Finding solvers by name.

A name belongs to a bundled solver first, then to one given to `register`, then to an installed
plugin. Installed plugins are not even imported until a name needs them.
"""

import dataclasses
import functools
import inspect
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from streamsc.errors import SettingError, SolverError, warn
from streamsc.solvers import loading, parameters
from streamsc.solvers.contract import Solver
from streamsc.solvers.loading import Offer

# Never held while a plugin's code runs, which could deadlock with Python's import locks.
_lock = threading.Lock()
_registered: dict[str, Offer] = {}


@dataclasses.dataclass(frozen=True)
class PluginInfo:
    """A solver with its default parameters or, if `problem` is set, an unusable plugin."""

    name: str
    origin: str
    parameters: dict[str, Any]
    summary: str
    problem: str | None


def register(plugin: object) -> None:
    """Take a plugin's solvers: all of them or, with a SolverError, none."""
    label = str(getattr(plugin, "__name__", type(plugin).__name__))
    offers = loading.from_plugin(plugin, label, f"registered ({label})")
    bundled = {offer.name: offer for offer in _discover(bundled=True)}
    with _lock:
        added: dict[str, Offer] = {}
        for offer in offers:
            holder = (_registered | added | bundled).get(offer.name)
            if offer.problem:
                raise SolverError(f"cannot register plugin {label!r}: {offer.problem}")
            if holder and _class_path(holder) != _class_path(offer):
                raise SolverError(f"cannot register plugin {label!r}: {_clash(holder)}")
            if offer.name not in bundled:
                added[offer.name] = offer
        _registered.update(added)


def resolve(solver: str | Solver, params: Mapping[str, Any] | None = None) -> Solver:
    """The solver of that name, or the object itself, with `params` applied.

    Text values are converted to the types of the solver's fields.
    """
    if params is not None and not isinstance(params, Mapping):
        raise SettingError(f"solver_params={params!r} is not a mapping; write it as {{'lam': 0.1}}")
    if isinstance(solver, str):
        solver = _find(solver)()
    elif not isinstance(solver, Solver):
        raise SettingError(
            f"solver={solver!r} is neither a name nor a Solver object; "
            "give a name such as 'lsr', or an instance such as MySolver()"
        )
    return parameters.with_parameters(solver, params or {})


def search_candidates(extra: Sequence[str] = ()) -> list[Solver]:
    """What a search without labels tries: the bundled solvers' candidates, then those of `extra`.

    A solver named in `extra` that offers no candidates contributes its defaults.
    """
    found = [c for offer in _discover(bundled=True) if offer.kind for c in candidates(offer.kind)]
    for kind in map(_find, extra):
        found += [c for c in candidates(kind) or [kind()] if c not in found]
    return found


def candidates(kind: type[Solver]) -> list[Solver]:
    """The candidates of one solver class, checked."""
    try:
        offered = list(kind.candidates())
    except (Exception, SystemExit) as error:
        raise SolverError(
            f"solver {kind.name!r} failed in candidates(): {loading.explain(error)}"
        ) from error
    for candidate in offered:
        if not isinstance(candidate, kind):
            raise SolverError(
                f"solver {kind.name!r} offers the candidate {candidate!r}; "
                f"candidates() must return instances of {kind.__name__}"
            )
    return offered


def list_plugins() -> list[PluginInfo]:
    """Every solver and every faulty plugin: bundled, then registered, then installed."""
    records = []
    holders: dict[str, Offer] = {}
    for offer in [*_bundled_and_registered(), *_discover(bundled=False)]:
        if offer.kind is None:
            records.append(PluginInfo(offer.name, offer.origin, {}, "", offer.problem))
        elif (holder := holders.setdefault(offer.name, offer)) is offer:
            defaults = parameters.defaults(offer.kind)
            summary = inspect.cleandoc(offer.kind.__doc__ or "").partition("\n")[0]
            records.append(PluginInfo(offer.name, offer.origin, defaults, summary, None))
        elif holder.kind is not offer.kind:
            records.append(PluginInfo(offer.name, offer.origin, {}, "", _clash(holder)))
    return records


@functools.cache
def _discover(*, bundled: bool) -> tuple[Offer, ...]:
    entries = loading.entry_points(bundled=bundled)
    return tuple(offer for entry in entries for offer in loading.from_entry_point(entry))


def _bundled_and_registered() -> list[Offer]:
    bundled = _discover(bundled=True)
    with _lock:
        return [*bundled, *_registered.values()]


def _find(name: str) -> type[Solver]:
    offers = [offer for offer in _bundled_and_registered() if offer.name == name]
    offers = offers or [offer for offer in _discover(bundled=False) if offer.name == name]
    for offer in offers:
        if offer.kind is None:
            continue
        if rivals := [o.origin for o in offers if o.kind and o.kind is not offer.kind]:
            warn(
                f"solver {name!r} is taken from {offer.origin}, but {', '.join(rivals)} provides "
                "that name too; uninstall one of them, or pass a solver object"
            )
        return offer.kind
    if offers:
        raise SolverError(
            f"solver {name!r} from {offers[0].origin} is unusable: {offers[0].problem}. "
            "Repair that plugin or choose another solver"
        )
    records = list_plugins()
    message = f"unknown solver {name!r}; use one of auto, "
    message += ", ".join(record.name for record in records if not record.problem)
    if broken := [f"{record.name} from {record.origin}" for record in records if record.problem]:
        message += f". `streamsc plugins` says why these did not load: {', '.join(broken)}"
    raise SettingError(message)


def _class_path(offer: Offer) -> tuple[str, str] | None:
    return (offer.kind.__module__, offer.kind.__qualname__) if offer.kind else None


def _clash(holder: Offer) -> str:
    return f"the name {holder.name!r} is taken by {holder.origin}; give the solver another name"
