"""Trying solvers and views on a sample, and judging their graphs without labels."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Matrix
from streamsc.coders.gaussian import lowest_costs, principal_axes
from streamsc.errors import SettingError, SolverError, warn
from streamsc.fitting.count import ASSUMED_COUNT, CRISP, Count, rank_counts
from streamsc.graph import cut
from streamsc.graph.matching import agreement_of
from streamsc.graph.shape import effective_dimension
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.model.geometry import LOW
from streamsc.model.projection import unit_rows
from streamsc.pools import k_means
from streamsc.settings import Settings
from streamsc.solvers import registry, running
from streamsc.solvers.contract import Solver
from streamsc.threads import map_threads

# Candidates are compared on this many rows, or on this many for each cluster if that is more.
SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER = 2500, 30
# Graphs are judged by a cut into at most this many parts, whose cost is the square of that.
MOST_JUDGED = 128
# Beyond this effective dimension neighbours are less sure, and a local graph takes more of them, up
# to WIDEST times as many. Each time needs ROOM rows in a cluster.
SURE_DIMENSION, WIDEST, ROOM = 20, 3, 25
# Rows are flat if all but a quarter of their directions hold less than this share of the variance.
# They then do lie in subspaces, and can bear the strongest whitening.
FLAT = 5e-4
# With no count to hold it, whitening also needs a floor that begins this early and is this level.
FLOOR_START, LEVEL = 16, 4
# Whitening lowers the score of most rows, so it wins at this many times the local score.
WHITENED, WHITENED_IF_FLAT = 1.1, 0.4
# A score that whitened noise does not reach.
NOISE = 5.0
# Candidates that are tried on rows that are not flat.
NOISY_CANDIDATES = 3
# In up to this many dimensions, the lift included, directions alone say too little to win a tie.
FEW_DIMENSIONS = 3
# A choice is made again when the sample has grown by this factor.
OUTGROWN = 1.9
# Two partitions that agree this far are the same.
SETTLED = 0.95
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
    per_cluster: float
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
    flat = several and _is_flat(list(small.values())[-1], counted=k is not None)
    tried, guess = _try_all(small, solvers, k, most, flat)
    chosen, agreement = _choose(tried, small, guess.k, rng, flat)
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
        map_threads(functools.partial(_judge, k=guess.k), [t for t in tried if t.k != guess.k])
        # If someone asked for several solvers, all get their turn.
        if len({type(s) for s in solvers}) == 1 and _is_enough(earlier, trials, flat):
            break
    return tried, guess


def _is_enough(earlier: list[Trial], latest: list[Trial], flat: bool) -> bool:
    """Whether a cut is decisive, or further steps away from near neighbours promise nothing."""
    near = [trial.score for trial in earlier if trial.solver.local]
    worse = len(near) == len(earlier) > 0 and max(t.score for t in latest) < max(near)
    spent = len(earlier) + len(latest) >= NOISY_CANDIDATES * len(latest) and bool(near)
    return any(trial.decisive for trial in latest) or ((worse or spent) and not flat)


def _judge(trial: Trial, k: int) -> None:
    """Score a graph by how little weight its best cut severs, and the gap to the next cut."""
    kept, trial.k, k = cut.without_strays(trial.graph, k)[0], k, min(k, MOST_JUDGED)
    values, vectors = smallest_eigenpairs(cut.subgraph(trial.graph, kept), k + 1, tolerance=0.03)
    covered = len(kept) / trial.graph.shape[0]
    severed = values[:k].mean() + (1 - covered) + PERFECT
    following = values[-1] + PERFECT * (k < trial.k)  # The gap lies further on, if there is one.
    trial.score = float(f"{following / severed**2:.4g}")
    trial.decisive = bool(values[-1] > DECISIVE * (values[:k].max() + 1 - covered + PERFECT))
    trial.embedding = np.zeros((trial.graph.shape[0], k))
    trial.embedding[kept, : vectors.shape[1]] = unit_rows(vectors[:, :k])


def _choose(
    tried: list[Trial], views: dict[str, Floats], k: int, rng: np.random.Generator, flat: bool
) -> tuple[list[Trial], float | None]:
    """The best trial, and those of its kind that are about as good."""
    agreement, k = None, min(k, MOST_JUDGED)
    if len(views) > 1 and k > 1:
        # A view of lower dimension gives smaller eigenvalues whatever the clusters are, so the
        # scores of two views count only if neither's partition plainly explains the rows better.
        leaders = [_leader([t for t in tried if t.view == view], flat) for view in views]
        tasks = [
            (np.asarray(t.embedding), k, own, 2)
            for t, own in zip(leaders, rng.spawn(2), strict=True)
        ]
        labels = map_threads(lambda task: k_means(*task), tasks)
        agreement = round(agreement_of(*labels), 4)
        if agreement < SETTLED:
            rows = views["affine"]
            first, second = map_threads(lambda found: lowest_costs(rows, found, rows[::4]), labels)
            lead = float(np.clip(second - first, -2, 2).mean())
            if abs(lead) > CLEARLY_BETTER:
                return [leaders[lead < 0]], None
            if rows.shape[1] <= FEW_DIMENSIONS:
                return [leaders[1]], None
    best = _leader(tried, flat)
    # Near neighbours gain from a second view; whitened graphs only from a second strength.
    peers = [t for t in tried if t is not best and t.solver.local == best.solver.local]
    peers = [t for t in peers if best.solver.local or t.view == best.view]
    return [best, *(t for t in peers if t.score * CHANCE > best.score)], agreement


def _leader(trials: Sequence[Trial], flat: bool) -> Trial:
    near = max((trial.score for trial in trials if trial.solver.local), default=0)
    wide = [trial for trial in trials if not trial.solver.local]
    if wide and max(t.score for t in wide) >= max(
        near * (WHITENED_IF_FLAT if flat else WHITENED), NOISE
    ):
        trials = wide
    elif near and len({type(trial.solver) for trial in trials}) == 1:
        trials = [trial for trial in trials if trial.solver.local]
    top = max(trial.score for trial in trials)
    return next(trial for trial in trials if trial.score * CHANCE >= top)


def _is_flat(rows: Floats, *, counted: bool) -> bool:
    energy = principal_axes(rows - rows.mean(axis=0), 0)[0]
    rest = energy[len(energy) // 4 :]
    if len(energy) <= LOW or rest.sum() >= FLAT * energy.sum():
        return False
    return counted or bool(energy[min(FLOOR_START, len(energy) // 4)] < LEVEL * np.median(rest))
