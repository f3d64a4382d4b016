"""The ways to build a graph over a sample, and building one."""

import dataclasses

import numpy as np
from scipy import sparse

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.errors import SettingError, SolverError
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import strongest_edges
from streamsc.graph.cut import triangle_weighted
from streamsc.graph.hierarchy import QUICK, THOROUGH, Effort, EmbeddedGraph
from streamsc.graph.neighbours import evened, whitened
from streamsc.graph.shape import effective_dimension
from streamsc.preprocess.columns import AS_GIVEN, CATEGORIES, LOG_LINES
from streamsc.preprocess.projection import unit_rows
from streamsc.preprocess.views import AUTO_COMPONENTS
from streamsc.settings import Settings
from streamsc.solvers import registry, running
from streamsc.solvers.contract import Solver

# The count that a graph is sized for while the real one is unknown.
ASSUMED_COUNT = 10
# Beyond this effective dimension neighbours are less sure, and a local graph takes more of them, up
# to WIDEST times as many. Each time needs ROOM rows in a cluster.
SURE_DIMENSION, WIDEST, ROOM = 20, 3, 25
# In up to this many columns, whitening has no subspace to find.
FEW_COLUMNS = 3
# Near neighbours among hundreds of components are found in those that have this share of the
# variance, and in at least so many. So many rows tell the variances.
LEADING, FEWEST_LEADING, VARIANCE_ROWS = 0.85, 64, 2000
# The whitening under which the rows of a graph that is not local are compared.
RIDGE = 0.05


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A solver on one view of the rows."""

    solver: Solver
    view: str

    def to_json(self) -> dict[str, str]:
        return {"solver": running.describe(self.solver), "view": self.view}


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


def recipes(sample: Sample, settings: Settings) -> list[Recipe]:
    """The first solver on every view, the last view first, then the others on the first view."""
    first, *others = solvers_to_try(settings)
    views, drawn = list(sample.views), sample.rows.shape[1] <= FEW_COLUMNS
    if sample.preparation == LOG_LINES:
        return [Recipe(first, views[0])]
    if settings.solver == "auto" and len(views) > 1 and _are_multiples(sample):
        return [Recipe(first, "linear")]
    found = [Recipe(first, view) for view in views[::-1]]
    # Whitening finds subspaces, and columns that were prepared by a logarithm lie in none.
    if settings.solver == "auto" and (drawn or sample.preparation != AS_GIVEN):
        return found
    return found + [Recipe(solver, views[0]) for solver in others]


def _are_multiples(sample: Sample) -> bool:
    """Whether the rows lie exactly on a few lines through the origin.

    The affine view would part each line at the origin, and the linear one has no distances by which
    the judge could prefer it.
    """
    rows = sample.views["linear"][sample.nodes]
    marks = np.abs(rows @ np.random.default_rng(0).standard_normal(rows.shape[1]))
    return 1 < len(np.unique(marks[marks > 0].round(9))) < len(rows) / ROOM


def build(
    recipe: Recipe,
    sample: Sample,
    settings: Settings,
    k: int | None,
    unit: float,
    some: Ints | None = None,
    effort: Effort = THOROUGH,
) -> tuple[Matrix, EmbeddedGraph]:
    """The graph over the sample's nodes or `some` of them, plain and embedded."""
    which = np.arange(len(sample.nodes)) if some is None else some
    last, p, solver = list(sample.views)[-1], len(which), recipe.solver
    rows = sample.views[recipe.view][sample.nodes[which]]
    points = sample.projections[last].flattened(sample.views[last][sample.nodes[which]])
    # A small sample of an unknown count is taken to hold a few clusters, not many tiny ones.
    per_cluster = p / k if k else max(p / ASSUMED_COUNT, min(p / 3, ROOM))
    solver, width = solver.sized_for(max(per_cluster, 1.0)), 1.0
    if settings.searches and solver.local and effort != QUICK:
        # Along a line every chance gap would be a cut, and so would any between categories' values.
        has_gaps = rows.shape[1] <= 2 or sample.preparation == CATEGORIES
        diffuse = WIDEST if has_gaps else effective_dimension(rows) / SURE_DIMENSION
        width = max(min(diffuse, WIDEST, per_cluster / ROOM), 1)
    plain = sparse.csr_array((p, p))
    if p > 1:
        projection = sample.projections[recipe.view]
        denoise = settings.searches and solver.local and projection.basis is not None
        denoise &= sample.preparation == AS_GIVEN
        seen = _leading(rows, projection.lifted) if denoise else rows
        plain = running.build_graph(solver.widened(width) if width > 1 else solver, seen)
    # A named solver with fixed parameters gets the paper's cut on its own graph.
    as_it_is = len(solvers_to_try(settings)) == 1 and not solver.local
    graph = plain if as_it_is else triangle_weighted(plain)
    return graph, dataclasses.replace(
        embedded_graph(
            graph, plain, rows, points, sample.weights[which], solver.local, settings.seed
        ),
        effort=effort,
        lifted=sample.projections[recipe.view].lifted,
        preparation=sample.preparation,
        unit=unit,
    )


def _leading(rows: Floats, lifted: bool) -> Floats:
    """Unit rows of principal components, without the weakest, which mostly hold noise."""
    if (m := rows.shape[1] - lifted) < AUTO_COMPONENTS:
        return rows
    variances = rows[:: len(rows) // VARIANCE_ROWS + 1, :m].var(axis=0).cumsum()
    count = max(int(np.searchsorted(variances, LEADING * variances[-1])), FEWEST_LEADING)
    return unit_rows(np.hstack([rows[:, :count], rows[:, m:]]))


def embedded_graph(
    graph: Matrix,
    plain: Matrix,
    rows: Floats,
    points: Floats,
    weights: Floats,
    local: bool,
    seed: int,
) -> EmbeddedGraph:
    if not is_sparse(graph):
        graph = strongest_edges(graph)
        plain = graph = graph + graph.T
    if not local:
        rows, points = whitened(rows, RIDGE), evened(points, RIDGE)
    return EmbeddedGraph(graph, plain, rows, points, weights, seed, local=local)
