"""Judging the graphs of solvers without labels, and choosing among them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamsc.arrays import Floats, Matrix
from streamsc.coders.gaussian import lowest_costs, principal_axes
from streamsc.graph import cut
from streamsc.graph.matching import agreement_of
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.model.geometry import LOW
from streamsc.model.projection import unit_rows
from streamsc.pools import k_means
from streamsc.solvers import running
from streamsc.solvers.contract import Solver
from streamsc.threads import map_threads

# Graphs are judged by a cut into at most this many parts, whose cost is the square of that.
MOST_JUDGED = 128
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


def is_enough(earlier: list[Trial], latest: list[Trial], flat: bool) -> bool:
    """Whether a cut is decisive, or further steps away from near neighbours promise nothing."""
    near = [trial.score for trial in earlier if trial.solver.local]
    worse = len(near) == len(earlier) > 0 and max(t.score for t in latest) < max(near)
    spent = len(earlier) + len(latest) >= NOISY_CANDIDATES * len(latest) and bool(near)
    return any(trial.decisive for trial in latest) or ((worse or spent) and not flat)


def judge(trial: Trial, k: int) -> None:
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


def choose(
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


def is_flat(rows: Floats, *, counted: bool) -> bool:
    energy = principal_axes(rows - rows.mean(axis=0), 0)[0]
    rest = energy[len(energy) // 4 :]
    if len(energy) <= LOW or rest.sum() >= FLAT * energy.sum():
        return False
    return counted or bool(energy[min(FLOOR_START, len(energy) // 4)] < LEVEL * np.median(rest))
