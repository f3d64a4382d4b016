"""Finding the source for a scheme: a bundled one, then a registered one, then an installed one."""

import importlib
import re
from collections.abc import Iterator

from streamsc.errors import SettingError, SolverError
from streamsc.feeds.contract import Feed
from streamsc.solvers import loading

_BUNDLED = ("streamsc.feeds.folder", "streamsc.feeds.kafka")
# What pyarrow's file systems open. No plugin is imported for these.
_FILES = ("file", "s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs", "mock", "hf")

_registered: dict[str, type[Feed]] = {}


def offered(plugin: object, label: str) -> list[type[Feed]]:
    """A plugin's sources, or a SolverError that says what is wrong with it."""
    is_class = isinstance(plugin, type) and issubclass(plugin, Feed)
    kinds = []
    for kind in [plugin] if is_class else loading.call_hook(plugin, label, loading.SOURCES_HOOK):
        if not (isinstance(kind, type) and issubclass(kind, Feed)):
            raise SolverError(
                f"{kind!r} is not a subclass of streamsc.Feed; offer the class itself"
            )
        scheme = getattr(kind, "scheme", None)
        if not isinstance(scheme, str) or not re.fullmatch(r"[a-z][a-z0-9+.-]+", scheme):
            raise SolverError(f"{kind.__name__} has scheme={scheme!r}; give it one such as 'mqtt'")
        kinds.append(kind)
    return kinds


def check_free(kinds: list[type[Feed]]) -> None:
    taken = {*_FILES, *(kind.scheme for kind in _bundled())}
    if clashes := [kind.scheme for kind in kinds if kind.scheme in taken]:
        raise SolverError(f"the scheme {clashes[0]!r} is built in; give the source another")


def register(kinds: list[type[Feed]]) -> None:
    _registered.update({kind.scheme: kind for kind in kinds})


def find(scheme: str) -> type[Feed] | None:
    """None leaves the scheme to pyarrow. A broken plugin of that name is an error."""
    if scheme in _FILES:
        return None
    problems: dict[str, str] = {}
    kind = next((kind for kind in sources(problems) if kind.scheme == scheme), None)
    if kind is None and scheme in problems:
        raise SettingError(f"The plugin for {scheme}:// did not load: {problems[scheme]}")
    return kind


def sources(problems: dict[str, str]) -> Iterator[type[Feed]]:
    """All sources, in order of precedence. `problems` gets the plugins that failed."""
    yield from _bundled()
    yield from list(_registered.values())
    for entry in loading.entry_points(bundled=False):
        try:
            plugin = entry.load()
            kinds = [] if loading.is_solver_class(plugin) else offered(plugin, entry.name)
        except (Exception, SystemExit) as error:
            problems[entry.name] = loading.explain(error)
        else:
            yield from kinds


def _bundled() -> Iterator[type[Feed]]:
    for name in _BUNDLED:
        yield from offered(importlib.import_module(name), name)
