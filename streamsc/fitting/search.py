"""Choosing how a sample's graph is built: each recipe gets a quick tree, and the judge compares."""

import dataclasses
from typing import Any

import numpy as np

from streamsc.errors import SolverError, warn
from streamsc.fitting import graphs, judge
from streamsc.fitting.graphs import Recipe
from streamsc.fitting.hearing import Hearing, smallest
from streamsc.fitting.sample import Sample
from streamsc.graph.cut import without_strays
from streamsc.graph.hierarchy import QUICK, EmbeddedGraph
from streamsc.settings import Settings
from streamsc.threads import map_threads, thread_count

# Recipes are compared on this many rows, or on this many for each cluster if that is more.
SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER = 1500, 15
# A difference in the expected share of rows that are right which is more than the judge's error.
# Within it near neighbours win, whose graph and coder cost less, or for a named solver the paper's
# linear view. The search ends at a cut that is sealed, or a solver that loses by more.
CLEAR = 0.03
# A choice is made again when the sample has grown by this factor.
OUTGROWN = 1.9


@dataclasses.dataclass(frozen=True)
class Choice:
    recipe: Recipe
    #: Each recipe that was tried, with its expected gain over the first.
    gains: dict[Recipe, float] = dataclasses.field(default_factory=dict)

    @property
    def record(self) -> dict[str, Any]:
        tried = [r.to_json() | {"score": round(1 + gain, 3)} for r, gain in self.gains.items()]
        tried = tried if len(tried) > 1 else []
        found = {"local": self.recipe.solver.local, "tried": tried}
        # Only stored Models have values under these two keys.
        return self.recipe.to_json() | found | {"combined": [], "agreement": None}


def search(sample: Sample, settings: Settings, k: int | None, unit: float) -> Choice:
    """The recipe whose cut the judge expects to be best. A failing solver is passed over."""
    recipes, p = graphs.recipes(sample, settings), len(sample.nodes)
    if len(recipes) == 1 or p < 2:
        return Choice(recipes[0])
    size = max(SEARCH_ROWS, SEARCH_ROWS_PER_CLUSTER * (k or 0))
    some = np.sort(np.random.default_rng(settings.seed).permutation(p)[:size])

    def build(recipe: Recipe) -> EmbeddedGraph | SolverError:
        try:
            return graphs.build(recipe, sample, settings, k, unit, some, QUICK)[1]
        except SolverError as error:
            return error

    def hear(embedded: EmbeddedGraph | SolverError) -> tuple[dict[str, float], bool] | SolverError:
        if isinstance(embedded, SolverError):
            return embedded
        heard = Hearing.of(embedded, k, smallest(len(some), k, unit))
        return heard.describe(heard.labels), heard.is_sealed

    # If someone asked for several solvers, all get their turn.
    may_stop, spent = len({type(recipe.solver) for recipe in recipes}) == 1, False
    # The first solver's views are tried side by side.
    candidates = map_threads(build, [r for r in recipes if r.solver is recipes[0].solver])
    lead = {
        r: CLEAR * (r.solver.local if settings.searches else r.view == "linear") for r in recipes
    }
    for recipe, embedded in sorted(
        zip(recipes, candidates, strict=False), key=lambda pair: -lead[pair[0]]
    ):
        if k and may_stop and isinstance(embedded, EmbeddedGraph) and has_components(embedded, k):
            return Choice(recipe)
    # So are the later recipes, two at a time, although the first may make the second needless.
    abreast = min(thread_count(), 2) if settings.searches else 1
    outcomes: list[tuple[dict[str, float], bool] | SolverError] = []
    described: list[dict[str, float]] = []
    gains: dict[Recipe, float] = {}
    for place, recipe in enumerate(recipes):
        if place >= len(candidates) and may_stop and spent:
            break
        if place == len(outcomes):
            outcomes += map_threads(
                lambda i: hear(candidates[i] if i < len(candidates) else build(recipes[i])),
                range(place, min(max(place + abreast, len(candidates)), len(recipes))),
            )
        if isinstance(outcome := outcomes[place], SolverError):
            if not described and place == len(recipes) - 1:
                raise outcome
            warn(f"{outcome}; the search goes on without it")
            continue
        described.append(outcome[0])
        gain = float(judge.current().gains(described[-1:], described[0])[0]) if gains else 0.0
        best, gains[recipe] = max(gains.values(), default=0), gain
        spent |= outcome[1] and gain >= best
        spent |= gain < best - CLEAR and not recipe.solver.local
    return Choice(max(gains, key=lambda r: gains[r] + lead[r]), gains)


def has_components(embedded: EmbeddedGraph, k: int) -> bool:
    """Whether the graph falls by itself into k parts, none of them a mere island."""
    sizes = np.bincount(without_strays(embedded.graph, k)[1])
    return bool(len(sizes) == k > 1 and 2 * sizes.min() > sizes.mean())


def repeat(sample: Sample, settings: Settings, record: dict[str, Any]) -> Choice | None:
    """The choice that a record tells of, unless it is gone or the sample has outgrown it."""
    outgrown = min(len(sample.nodes), SEARCH_ROWS) > OUTGROWN * record.get("searched", 0)
    if outgrown or record.get("scale") != sample.preparation:
        return None
    wanted = {"solver": record["solver"], "view": record["view"]}
    return next(
        (Choice(r) for r in graphs.recipes(sample, settings) if r.to_json() == wanted), None
    )
