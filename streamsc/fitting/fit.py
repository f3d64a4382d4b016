"""The pure function from a sample and settings to a model."""

import dataclasses
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Ints, Matrix, is_sparse
from streamsc.errors import TooFewRowsError
from streamsc.fitting import search
from streamsc.fitting.calibration import RANKS, Option, compile_coders, fit_coder
from streamsc.fitting.doubts import doubts
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import sketch
from streamsc.graph import cut
from streamsc.model.assigner import Assigner
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.settings import Settings
from streamsc.solvers import running

# The default sample: this many rows for each cluster, within bounds that keep a fit to seconds.
ROWS_PER_CLUSTER = 100
FEWEST_ROWS, FEWEST_STREAM_ROWS, MOST_ROWS = 5_000, 2_000, 20_000
# The same bounds for a solver that holds p × p numbers.
FEWEST_DENSE_ROWS, MOST_DENSE_ROWS = 2_000, 4_000
# Other counts that are reported beside an estimated one.
RUNNERS_UP = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Partition:
    """A label for each distinct row of a sample (−1 where unknown), and where it came from."""

    labels: Ints
    view: str
    graph: Matrix
    record: dict[str, Any]


def sample_size(settings: Settings, *, stream: bool = False) -> int:
    """The size of the sample. This also refuses an unknown solver before any row is read."""
    dense = [solver for solver in search.solvers_to_try(settings) if solver.dense]
    if settings.sample_size is not None:
        if dense and stream and settings.sample_size > limits.MAX_DENSE_SAMPLE:
            running.refuse_dense(dense[0], settings.sample_size)
        return settings.sample_size
    wanted = ROWS_PER_CLUSTER * (settings.max_clusters or settings.n_clusters or 0)
    if dense:
        return int(np.clip(wanted, FEWEST_DENSE_ROWS, MOST_DENSE_ROWS))
    return int(np.clip(wanted, FEWEST_STREAM_ROWS if stream else FEWEST_ROWS, MOST_ROWS))


def fit_sample(rows: Matrix, settings: Settings) -> Fitted:
    """Cluster a sample of finite rows and compile a coder for all others."""
    with fitting_context(settings.n_threads):
        sample = Sample.prepare(rows, settings)
        return finish(sample, partition(sample, settings, settings.n_clusters), settings)


def partition(sample: Sample, settings: Settings, k: int | None) -> Partition:
    """Search for a graph over the sample and cut it."""
    distinct = int(sample.distinct.sum())
    if k and k > distinct:
        raise TooFewRowsError(
            f"n_clusters={k} is more than the {distinct:,} distinct rows in the sample of "
            f"{len(sample.twin):,}; ask for at most {distinct:,} clusters, or give more rows"
        )
    rng = np.random.default_rng(settings.seed)
    views = {name: rows[sample.distinct] for name, rows in sample.views.items()}
    choice = search.search(views, search.solvers_to_try(settings), k, settings.max_clusters, rng)
    best = choice.chosen[0]
    # A named solver with fixed parameters gets the paper's cut on its own graph.
    searched = len({trial.solver for trial in choice.tried}) > 1 or best.solver.local
    graph = cut.reinforced(choice.graph) if searched else choice.graph
    labels = cut.cut_graph(graph, views[best.view], choice.k, rng, local=best.solver.local)
    record = {
        "solver": running.describe(best.solver),
        "combined": [trial.to_json() for trial in choice.chosen[1:]],
        "local": best.solver.local,
        "view": best.view,
        "tried": [trial.to_json() for trial in choice.tried] if len(choice.tried) > 1 else [],
        "agreement": choice.agreement,
        "counts": [[count, round(score, 3)] for count, score in choice.counts[: RUNNERS_UP + 1]],
    }
    # Numbered by size, so that ids do not depend on k-means's start.
    sizes = np.bincount(labels[labels >= 0], minlength=choice.k)
    rank = np.append(np.argsort(np.argsort(-sizes, kind="stable")), -1)
    return Partition(rank[labels], best.view, graph, record | {"asked": choice.k})


def finish(sample: Sample, found: Partition, settings: Settings) -> Fitted:
    """Label the remaining rows, then compile and calibrate. The labels become the cluster ids."""
    rows = sample.views[found.view]
    named = np.full(len(rows), -1)
    named[sample.distinct] = found.labels
    known = named >= 0
    ids, index = np.unique(named[known], return_inverse=True)
    labels = np.zeros(len(rows), np.int32)
    labels[known] = index
    if not known.all():
        option = Option("subspace", RANKS[0])
        tables = next(compile_coders(rows[known], index, len(ids), [option], settings.gamma))
        labels[~known] = Assigner(tables, False, rows.shape[1])(rows[~known])[0]
    labels = labels[sample.twin]
    # The ridge code whitens, which does not pay where plain neighbours made the better graph.
    coder = "subspace" if settings.coder == "auto" and found.record["local"] else settings.coder
    coding = fit_coder(rows, labels, sample.distinct, coder, settings.gamma)
    fitted = Fitted(
        sample.projections[found.view],
        rows,
        labels,
        ids.astype(np.int32),
        coding.option.coder,
        float(settings.gamma),
        coding.tables,
        coding.calibration,
        sketch(found.graph, np.flatnonzero(sample.distinct), len(rows), len(ids)),
        found.record | {"coder": str(coding.option), "coders": coding.tried},
    )
    fitted.record["warnings"] = doubts(
        fitted, sample.rows, settings, sparse_graph=is_sparse(found.graph)
    )
    return fitted
