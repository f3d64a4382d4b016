"""Trying solvers and views on a sample, to find how its graph is best built."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Matrix
from streamsc.errors import SettingError, SolverError, warn
from streamsc.fitting.count import ASSUMED_COUNT, CRISP, Count, rank_counts
from streamsc.fitting.trials import CHANCE, Trial, choose, is_enough, is_flat, judge
from streamsc.graph.shape import effective_dimension
from streamsc.settings import Settings
from streamsc.solvers import registry, running
from streamsc.solvers.contract import Solver
from streamsc.threads import map_threads

# Candidates are compared on this many rows, or on this many for each cluster if that is more.
SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER = 2500, 30
# Beyond this effective dimension neighbours are less sure, and a local graph takes more of them, up
# to WIDEST times as many. Each time needs ROOM rows in a cluster.
SURE_DIMENSION, WIDEST, ROOM = 20, 3, 25
# A choice is made again when the sample has grown by this factor.
OUTGROWN = 1.9


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a search: how to build a graph over all rows, and why."""

    views: dict[str, Floats]
    chosen: list[Trial]
    tried: list[Trial]
    #: Whether a count was to be found, and some candidate's spectrum jumped.
    may_be_clear: bool
    #: The share of rows on which the best candidates of the two views agree.
    agreement: float | None
    #: The rows in a cluster, as far as that is known.
    per_cluster: float

    @property
    def record(self) -> dict[str, Any]:
        best = self.chosen[0]
        return {
            "solver": running.describe(best.solver),
            "combined": [trial.to_json() for trial in self.chosen[1:]],
            "local": best.solver.local,
            "view": best.view,
            "tried": [trial.to_json() for trial in self.tried] if len(self.tried) > 1 else [],
            "agreement": self.agreement,
        }

    def width(self, per_cluster: float) -> float:
        """How many times the usual number of neighbours the rows need."""
        best = self.chosen[0]
        rows = self.views[best.view]
        # Along a line, every chance gap would be a cut.
        diffuse = WIDEST if rows.shape[1] <= 2 else effective_dimension(rows) / SURE_DIMENSION
        return max(min(diffuse, WIDEST, per_cluster / ROOM), 1) if best.solver.local else 1

    def graph(self, per_cluster: float, width: float) -> Matrix:
        """The chosen trials' graphs over all rows, as one."""
        graphs = []
        for trial in self.chosen:
            rows = self.views[trial.view]
            same = (trial.graph.shape[0], trial.per_cluster, 1) == (len(rows), per_cluster, width)
            graphs.append(trial.graph if same else graph_of(trial.solver, rows, per_cluster, width))
        return combined(graphs)


def solvers_to_try(settings: Settings) -> list[Solver]:
    """The candidates that the `solver` and `solver_params` settings stand for."""
    solver, params = settings.solver, settings.solver_params
    if settings.searches:
        if params:
            raise SettingError(
                f"solver_params={params!r} needs a named solver; add one, such as solver='lsr'"
            )
        if found := registry.search_candidates(solver.split("+")[1:]):
            return found
        raise SolverError("no solver offers candidates; `streamsc plugins` says what did not load")
    named = registry.resolve(solver, params)
    bare = isinstance(solver, str) and not params
    return (registry.candidates(type(named)) if bare else []) or [named]


def search(
    views: dict[str, Floats],
    solvers: Sequence[Solver],
    k: int | None,
    most: int | None,
    rng: np.random.Generator,
) -> Choice:
    """Find the best solvers and views for k clusters or, if k is None, for up to `most`."""
    p = len(next(iter(views.values())))
    size = max(SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER * (k or 0))
    several = len(views) * len(solvers) > 1
    some = np.sort(rng.permutation(p)[:size]) if several and p > size else np.arange(p)
    small = {name: rows[some] for name, rows in views.items()} if len(some) < p else views
    flat = several and is_flat(list(small.values())[-1], counted=k is not None)
    tried, guess = _try_all(small, solvers, k, most, flat)
    chosen, agreement = choose(tried, small, guess.k, rng, flat)
    may_be_clear = k is None and (guess.jump > CRISP / 2 or not several)
    count = k or (guess.k if may_be_clear and guess.k > ASSUMED_COUNT else None)
    return Choice(views, chosen, tried, may_be_clear, agreement, _per_cluster(p, count))


def repeat(
    views: dict[str, Floats], solvers: Sequence[Solver], k: int | None, record: dict[str, Any]
) -> Choice | None:
    """The choice that a record tells of, unless it is gone or the sample has outgrown it."""
    p, named = len(next(iter(views.values()))), {running.describe(s): s for s in solvers}
    wanted = [record, *record["combined"]]
    outgrown = min(p, SEARCH_ROWS) > OUTGROWN * record.get("searched", 0)
    if outgrown or any(t["solver"] not in named or t["view"] not in views for t in wanted):
        return None
    chosen = [Trial(named[t["solver"]], t["view"], 0, sparse.csr_array((1, 1))) for t in wanted]
    return Choice(views, chosen, chosen, k is None, None, _per_cluster(p, k))


def graph_of(solver: Solver, rows: Floats, per_cluster: float, times: float = 1) -> Matrix:
    if len(rows) < 2:
        return sparse.csr_array((len(rows), len(rows)))
    sized = solver.sized_for(max(per_cluster, 1.0))
    return running.build_graph(sized.widened(times) if times > 1 else sized, rows)


def _per_cluster(p: int, k: int | None) -> float:
    """A small sample of an unknown count is taken to hold a few clusters, not many tiny ones."""
    return p / k if k else max(p / ASSUMED_COUNT, min(p / 3, ROOM))


def combined(graphs: Sequence[Matrix]) -> Matrix:
    """The sum of graphs, each at the same total weight."""
    first, *others = (graph / (graph.sum() or 1) for graph in graphs)
    return sum(others, first) * first.shape[0]


def _try_all(
    views: dict[str, Floats], solvers: Sequence[Solver], k: int | None, most: int | None, flat: bool
) -> tuple[list[Trial], Count]:
    """Score each solver on each view, and guess the count. A failing solver is passed over."""
    tried: list[Trial] = []
    guess = Count(k or 1, -np.inf, 1.0)
    several = len(views) * len(solvers) > 1
    size = _per_cluster(len(next(iter(views.values()))), k)
    for position, solver in enumerate(solvers):
        try:
            trials = [
                Trial(solver, name, size, graph_of(solver, rows, size))
                for name, rows in views.items()
            ]
        except SolverError as error:
            if not tried and position == len(solvers) - 1:
                raise
            warn(f"{error}; the search goes on without it")
            continue
        earlier, tried = tried, tried + trials
        if not several:
            break
        for counts in [] if k else map_threads(lambda t: rank_counts(t.graph, most), trials):
            if counts[0].evidence > guess.evidence * CHANCE:
                guess = counts[0]
        if not k and guess.jump < CRISP:  # A few clusters say too little about a graph.
            guess = guess._replace(k=max(guess.k, int(trials[0].graph.shape[0] / max(size, 3))))
        map_threads(functools.partial(judge, k=guess.k), [t for t in tried if t.k != guess.k])
        # If someone asked for several solvers, all get their turn.
        if len({type(s) for s in solvers}) == 1 and is_enough(earlier, trials, flat):
            break
    return tried, guess
