"""A stream's review: its clusters against the graph of its sample and the age of the rows."""

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.engine import roster
from streamsc.engine.following import held_rows
from streamsc.engine.job import Job
from streamsc.engine.rows import Rows
from streamsc.fitting import review
from streamsc.fitting.partition import Cutter
from streamsc.fitting.proposals import with_neighbours
from streamsc.graph.cut import cut_graph
from streamsc.graph.jumps import LAST_LOOK, clear_count, is_clear_at

# The fewest rows that a review makes a cluster of, and the share that it must move to count.
FEWEST_PART, MOVED = 8, 0.02
# Clusters that stand clear keep this share of the graph's weight, which chance does not.
SEALED = 0.95
# A group is silent if this many rows for each group have come since its last.
SILENT = 30
# The newest share of a cluster's rows. A part with next to none of them is the trail that the
# cluster left as it moved, unless less than this share of its links lead to the rest.
NEWEST, TRAIL = 0.25, 0.005


def is_clear(cutter: Cutter, labels: Ints) -> bool:
    """Whether the graph falls into just these clusters, so that no tree need be grown."""
    count = len(np.unique(labels[labels >= 0]))
    return (
        cutter.terrain.inside(labels) > SEALED
        and bool((labels >= 0).all())
        and is_clear_at(cutter.graph, count)
    )


def reviewed(job: Job, cutter: Cutter, rows: Rows, labels: Ints) -> Ints:
    """The labels after a review: the same array if no cluster came, went or changed much."""
    fresh, sample = cutter.partition().labels, cutter.sample
    terrain = cutter.terrain
    present = with_neighbours(labels, terrain.directions)
    held = held_rows(job, present)
    if job.settings.count_may_change:
        ages = sample.at_nodes(rows.numbers - rows.numbers.min())
        masses = np.bincount(sample.node_of[sample.inverse] + 1, rows.weights)[1:]

        def may_part(part: Bools, rest: Bools) -> bool:
            large = part.sum() >= FEWEST_PART and masses[part].sum() >= (
                job.settings.min_cluster_size or 0
            )
            if held[part].mean() >= review.REMNANT and not _is_newcomer(ages, part, rest):
                return False
            return large and not _is_trail(cutter, ages, part, rest)

        found = review.revised(
            terrain, present, fresh, roster.most_clusters(job), may_part, held=held
        )
        found = review.inherited(found, present, max(job.next_id, int(labels.max()) + 1), held=held)
        found = np.where(labels < 0, -1, found)
    else:
        found = review.better(terrain, present, fresh, held=held)
        found = review.inherited(
            found, labels, job.next_id, reuse=np.array(list(job.last_seen)), held=held
        )
    same = np.array_equal(np.unique(found[found >= 0]), np.unique(labels[labels >= 0]))
    return labels if same and np.mean(found != np.where(found < 0, -1, present)) < MOVED else found


def _is_newcomer(numbers: Ints, part: Bools, rest: Bools) -> bool:
    """Whether a part is absent from its cluster's oldest rows, so that no user can have seen it."""
    oldest = numbers <= np.quantile(numbers[part | rest], NEWEST)
    return bool(oldest[part].mean() < NEWEST / 10)


def _is_trail(cutter: Cutter, numbers: Ints, part: Bools, rest: Bools) -> bool:
    newest = numbers >= np.quantile(numbers[part | rest], 1 - NEWEST)
    if not rest.any() or min(newest[part].mean(), newest[rest].mean()) > NEWEST / 10:
        return False
    links: Floats = cutter.terrain.graph @ np.column_stack([part, rest]).astype(float)
    return bool(links[part, 1].sum() > TRAIL * min(links[part, 0].sum(), links[rest, 1].sum()))


def without_silent(job: Job, cutter: Cutter, rows: Rows) -> Rows:
    """If more than k groups stand clear, the rows without the silent ones that are too many."""
    k, sample = len(job.last_seen) if job.steering else job.settings.n_clusters or 0, cutter.sample
    worth_a_look = k < LAST_LOOK and cutter.terrain.may_jump(k)
    if not worth_a_look or (count := clear_count(cutter.graph) or 0) <= k:
        return rows
    parts = cut_graph(cutter.graph, cutter.terrain.directions, count, np.random.default_rng(0))
    parts = sample.at_rows(parts)
    # A few late rows may be strays that fell into a part.
    last = np.array([np.quantile(rows.numbers[parts == j], 0.97) for j in range(parts.max() + 1)])
    oldest = np.argsort(last)[: count - k]
    gone = np.isin(parts, oldest[last[oldest] < job.row - SILENT * count])
    gone &= ~job.steering.holds(rows.labels)
    return rows[~gone] if gone.any() else rows
