"""Getting the classes out of one plugin, so that its faults stay its own."""

import dataclasses
import importlib.metadata
import inspect
import re
from collections.abc import Iterable

import pluggy

from streamsc.errors import SolverError
from streamsc.solvers.contract import Solver

GROUP = "streamsc"
HOOK, SOURCES_HOOK = "streamsc_register_solvers", "streamsc_register_sources"
# No "+", which joins names in "auto+mine", and nothing that a shell would have to quote.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.-]*")


class _Hooks:
    @pluggy.HookspecMarker(GROUP)
    def streamsc_register_solvers(self) -> Iterable[type[Solver]] | None:
        """Return the Solver classes that this plugin provides."""

    @pluggy.HookspecMarker(GROUP)
    def streamsc_register_sources(self) -> Iterable[type] | None:
        """Return the Feed classes that this plugin provides."""


@dataclasses.dataclass(frozen=True)
class Offer:
    """One solver class that a plugin provides, or the reason why it cannot."""

    name: str
    origin: str
    kind: type[Solver] | None = None
    problem: str | None = None


def explain(error: BaseException) -> str:
    """A stranger's exception in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, SolverError) else f"{type(error).__name__}: {text}".strip(": ")


def entry_points(*, bundled: bool) -> list[importlib.metadata.EntryPoint]:
    """Those of the streamsc distribution, or those of all others, in a fixed order."""
    found = importlib.metadata.entry_points(group=GROUP)
    chosen = [entry for entry in found if (_distribution(entry) == "streamsc") == bundled]
    return sorted(chosen, key=lambda entry: (_distribution(entry), entry.name))


def from_entry_point(entry: importlib.metadata.EntryPoint) -> list[Offer]:
    """Import an installed plugin and ask for its solvers. Faults come back as problems."""
    origin = f"{_distribution(entry)} ({entry.value})"
    try:
        plugin = entry.load()
    except (Exception, SystemExit) as error:
        return [Offer(entry.name, origin, problem=f"it failed to import: {explain(error)}")]
    return from_plugin(plugin, entry.name, origin)


def from_plugin(plugin: object, label: str, origin: str) -> list[Offer]:
    """Ask a module or object for its solvers. Faults come back as problems."""
    try:
        kinds = [plugin] if is_solver_class(plugin) else call_hook(plugin, label, HOOK)
    except (Exception, SystemExit) as error:
        return [Offer(label, origin, problem=explain(error))]
    offers = []
    for kind in kinds:
        try:
            checked = check_class(kind)
            offers.append(Offer(checked.name, origin, checked))
        except SolverError as error:
            name = getattr(kind, "name", None)
            offers.append(Offer(name if isinstance(name, str) else label, origin, None, str(error)))
    return offers


def check_class(kind: object) -> type[Solver]:
    """Return the class if it can be registered, else raise a SolverError that says why not."""
    if not (isinstance(kind, type) and issubclass(kind, Solver)):
        raise SolverError(f"{kind!r} is not a subclass of streamsc.Solver; offer the class itself")
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name == "auto":
        raise SolverError(
            f"{kind.__name__} has name={name!r}; give it a name of letters, digits, '_', '.' "
            "and '-' that starts with a letter and is not 'auto'"
        )
    declared = set(inspect.get_annotations(kind)) - {"name", "dense"}
    if not dataclasses.is_dataclass(kind) or (
        declared and "__dataclass_fields__" not in vars(kind)
    ):
        raise SolverError(f"{name!r} is not a dataclass; add @dataclasses.dataclass(frozen=True)")
    try:
        kind()
    except (Exception, SystemExit) as error:
        raise SolverError(
            f"{name!r} cannot be built from its defaults: {explain(error)}"
        ) from error
    return kind


def call_hook(plugin: object, label: str, name: str) -> list[object]:
    """What one of the two hooks returns, or nothing if the plugin has only the other."""
    # A manager for each plugin: in a shared one, one failure would abort the call to all.
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(_Hooks)
    try:
        manager.register(plugin, label)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise SolverError(
            f"{' '.join(str(error).split())}; the hooks are {HOOK}() and {SOURCES_HOOK}()"
        ) from error
    hook = getattr(manager.hook, name)
    if not hook.get_hookimpls():
        if manager.get_hookcallers(plugin):
            return []
        raise SolverError(f"it has no hook; define {HOOK}() and mark it @streamsc.hookimpl")
    try:
        results = [list(r) if isinstance(r, Iterable) else [r] for r in hook()]
    except (Exception, SystemExit) as error:
        raise SolverError(f"its hook {name}() raised {explain(error)}") from error
    if not any(results):
        noun = "solver" if name == HOOK else "source"
        raise SolverError(f"its hook {name}() returned no {noun}; return a list of classes")
    return [kind for result in results for kind in result]


def is_solver_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Solver)


def _distribution(entry: importlib.metadata.EntryPoint) -> str:
    return str(entry.dist.name if entry.dist else "unknown").lower()
