"""Trying solvers and views on a sample, and judging their graphs without labels."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Matrix
from streamsc.coders.gaussian import lowest_costs
from streamsc.errors import SettingError, SolverError, StreamscWarning
from streamsc.fitting.count import rank_counts
from streamsc.graph import cut
from streamsc.graph.matching import agreement_of
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.model.projection import unit_rows
from streamsc.settings import Settings
from streamsc.solvers import registry, running
from streamsc.solvers.contract import Solver
from streamsc.threads import map_threads

# Candidates are compared on this many rows, or on this many for each cluster if that is more.
SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER = 2500, 30
# The count that a graph is sized for while the real one is unknown.
ASSUMED_COUNT = 10
# A mean eigenvalue below this is a perfect cut, and only the gap above it tells graphs apart.
PERFECT = 3e-4
# Scores vary by this factor between samples. A later candidate must beat an earlier one by it.
CHANCE = 1.4
# A cut whose next eigenvalue is this many times its last leaves nothing to search for.
DECISIVE = 8.0
# Views that explain rows this differently (in log variance per dimension) are not equals.
CLEARLY_BETTER = 0.1


@dataclasses.dataclass(eq=False)
class Trial:
    """One solver on one view."""

    solver: Solver
    view: str
    graph: Matrix
    #: The count that it was judged for, and the verdict.
    k: int = 0
    score: float = 0.0
    decisive: bool = False
    embedding: Floats | None = None

    def to_json(self) -> dict[str, Any]:
        return {"solver": running.describe(self.solver), "view": self.view, "score": self.score}


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a search: a graph over all rows, and how it came about."""

    graph: Matrix
    k: int
    chosen: list[Trial]
    tried: list[Trial]
    counts: list[tuple[int, float]]
    #: The share of rows on which the best candidates of the two views agree.
    agreement: float | None


def solvers_to_try(settings: Settings) -> list[Solver]:
    """The candidates that the `solver` and `solver_params` settings stand for."""
    solver, params = settings.solver, settings.solver_params
    if isinstance(solver, str) and solver.split("+")[0] == "auto":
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
    """Build a graph from the best solvers and views, and estimate k up to `most` if it is None."""
    p = len(next(iter(views.values())))
    size = max(SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER * (k or 0))
    several = len(views) * len(solvers) > 1
    some = np.sort(rng.permutation(p)[:size]) if several and p > size else np.arange(p)
    small = {name: rows[some] for name, rows in views.items()} if len(some) < p else views
    tried, guess = _try_all(small, solvers, k, most)
    chosen, agreement = _choose(tried, small, guess, rng)
    if len(some) < p or (k is None and several):
        per_cluster = p / (k or max(guess, ASSUMED_COUNT))
        graphs = [graph_of(t.solver, views[t.view], per_cluster) for t in chosen]
    else:
        graphs = [t.graph for t in chosen]
    graph = combined(graphs)
    counts = [] if k else _counts(graph, most)
    return Choice(graph, k or counts[0][0], chosen, tried, counts, agreement)


def graph_of(solver: Solver, rows: Floats, per_cluster: float) -> Matrix:
    if len(rows) < 2:
        return sparse.csr_array((len(rows), len(rows)))
    return running.build_graph(solver.sized_for(max(per_cluster, 1.0)), rows)


def combined(graphs: Sequence[Matrix]) -> Matrix:
    """The sum of graphs, each at the same total weight."""
    first, *others = (graph / (graph.sum() or 1) for graph in graphs)
    return sum(others, first) * first.shape[0]


def _try_all(
    views: dict[str, Floats], solvers: Sequence[Solver], k: int | None, most: int | None
) -> tuple[list[Trial], int]:
    """Score each solver on each view, and guess the count. A failing solver is passed over."""
    tried: list[Trial] = []
    guess, evidence = k or 1, -np.inf
    several = len(views) * len(solvers) > 1
    for position, solver in enumerate(solvers):
        try:
            trials = [
                Trial(solver, name, graph_of(solver, rows, len(rows) / (k or ASSUMED_COUNT)))
                for name, rows in views.items()
            ]
        except SolverError as error:
            if not tried and position == len(solvers) - 1:
                raise
            warnings.warn(f"{error}; the search goes on without it", StreamscWarning, stacklevel=2)
            continue
        earlier, tried = tried, tried + trials
        if not several:
            break
        for counts in [] if k else map_threads(lambda t: _counts(t.graph, most), trials):
            if counts[0][1] > evidence * CHANCE:
                guess, evidence = counts[0]
        map_threads(functools.partial(_judge, k=guess), [t for t in tried if t.k != guess])
        # If someone asked for several solvers, all get their turn.
        if len({type(s) for s in solvers}) == 1 and _is_enough(earlier, trials):
            break
    return tried, guess


def _is_enough(earlier: list[Trial], latest: list[Trial]) -> bool:
    """Whether a cut is decisive, or the first step away from near neighbours made it worse."""
    near = [trial.score for trial in earlier if trial.solver.local]
    worse = len(near) == len(earlier) > 0 and max(t.score for t in latest) < max(near)
    return worse or any(trial.decisive for trial in latest)


def _counts(graph: Matrix, most: int | None) -> list[tuple[int, float]]:
    return rank_counts(cut.subgraph(graph, cut.without_strays(graph, ASSUMED_COUNT)[0]), most)


def _judge(trial: Trial, k: int) -> None:
    """Score a graph by how little weight its best cut severs, and the gap to the next cut."""
    kept = cut.without_strays(trial.graph, k)[0]
    values, vectors = smallest_eigenpairs(cut.subgraph(trial.graph, kept), k + 1, tolerance=0.03)
    covered = len(kept) / trial.graph.shape[0]
    severed = values[:k].mean() + (1 - covered) + PERFECT
    trial.k, trial.score = k, float(f"{values[-1] / severed**2:.4g}")
    trial.decisive = bool(values[-1] > DECISIVE * (values[:k].max() + 1 - covered + PERFECT))
    trial.embedding = np.zeros((trial.graph.shape[0], k))
    trial.embedding[kept, : vectors.shape[1]] = unit_rows(vectors[:, :k])


def _choose(
    tried: list[Trial], views: dict[str, Floats], k: int, rng: np.random.Generator
) -> tuple[list[Trial], float | None]:
    """The best trial, and those of its kind that are about as good."""
    agreement = None
    if len(views) > 1 and k > 1:
        # A view of lower dimension gives smaller eigenvalues whatever the clusters are, so the
        # scores of two views count only if neither's partition plainly explains the rows better.
        leaders = [_leader([t for t in tried if t.view == view]) for view in views]
        tasks = [
            (np.asarray(t.embedding), k, own, 2)
            for t, own in zip(leaders, rng.spawn(2), strict=True)
        ]
        labels = map_threads(lambda task: cut.k_means(*task), tasks)
        agreement = round(agreement_of(*labels), 4)
        if agreement < cut.SETTLED:
            rows = views["affine"]
            first, second = map_threads(lambda found: lowest_costs(rows, found, rows[::4]), labels)
            lead = float(np.clip(second - first, -2, 2).mean())
            if abs(lead) > CLEARLY_BETTER:
                return [leaders[lead < 0]], None
    best = _leader(tried)
    # Near neighbours gain from a second view; whitened graphs only from a second strength.
    peers = [t for t in tried if t is not best and t.solver.local == best.solver.local]
    peers = [t for t in peers if best.solver.local or t.view == best.view]
    return [best, *(t for t in peers if t.score * CHANCE > best.score)], agreement


def _leader(trials: Sequence[Trial]) -> Trial:
    top = max(trial.score for trial in trials)
    return next(trial for trial in trials if trial.score * CHANCE >= top)
