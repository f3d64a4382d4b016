"""Using a plugin without installing it."""

from streamsc.errors import SolverError
from streamsc.feeds import registry as feeds
from streamsc.feeds.contract import Feed
from streamsc.solvers import loading
from streamsc.solvers import registry as solvers


def register(plugin: object) -> None:
    """Make solvers and sources available by name in this process, without installing them.

    A class that is defined again, as in a notebook, replaces its earlier self.

    Parameters
    ----------
    plugin
        A Solver class, a Feed class, or a module or object with the hook
        `streamsc_register_solvers` or `streamsc_register_sources`.

    Raises
    ------
    StreamscError
        If the plugin is faulty or a name is taken. Nothing is then registered.

    Examples
    --------
    >>> import dataclasses
    >>> import streamsc
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
    >>> @dataclasses.dataclass(frozen=True)
    ... class Cosines(streamsc.Solver):
    ...     name = "cosines"
    ...     def represent(self, X):
    ...         return (X @ X.T) ** 9
    >>> streamsc.register(Cosines)
    >>> streamsc.fit(X, 3, solver="cosines").predict(X[[0, 50, 89]]).tolist()
    [0, 1, 2]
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
