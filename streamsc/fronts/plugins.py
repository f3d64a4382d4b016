"""Using a plugin without installing it."""

from streamsc.errors import SolverError
from streamsc.feeds import registry as feeds
from streamsc.feeds.contract import Feed
from streamsc.solvers import loading
from streamsc.solvers import registry as solvers


def register(plugin: object) -> None:
    """Make solvers and sources available by name in this process, without installing them.

    `plugin` is a Solver class, a Feed class, or a module or object with the hook
    `streamsc_register_solvers` or `streamsc_register_sources`. If it is faulty or a name is taken,
    a SolverError is raised and nothing is registered. A class that is defined again, as in a
    notebook, replaces its earlier self.
    """
    label = str(getattr(plugin, "__name__", type(plugin).__name__))
    is_feed = isinstance(plugin, type) and issubclass(plugin, Feed)
    sources = []
    if is_feed or hasattr(plugin, loading.SOURCES_HOOK):
        try:
            feeds.check_free(sources := feeds.offered(plugin, label))
        except SolverError as error:
            raise SolverError(f"cannot register plugin {label!r}: {error}") from error
    if not is_feed:
        solvers.register(plugin)
    feeds.register(sources)
