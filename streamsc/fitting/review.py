"""Comparing present clusters with a tree's, and taking over only what is clearly better.

A partition from scratch would redraw borders that were fine, and ids would lose their meaning.
Partitions are compared by a value that needs no labels:

    the share of the graph's weight that stays inside clusters
    + SPREAD × the share of the layout's variance that lies between clusters
    + ENTROPY × the entropy of the clusters' sizes
"""

from collections.abc import Callable

import numpy as np

from streamsc.arrays import Bools, Ints
from streamsc.fitting.proposals import with_neighbours
from streamsc.graph.hierarchy import Terrain
from streamsc.graph.matching import best_pairs, overlaps, shares_in_common
from streamsc.graph.shape import effective_dimension, is_one_cloud

# The first term alone would leave one cluster. The second pays for the first few splits, and the
# third for the many that follow among hundreds of topics.
SPREAD, ENTROPY = 0.7, 0.03
# Rows of low dimension can be cut almost anywhere for nothing, so a new cluster must gain PRICE
# over the effective dimension to this power.
PRICE, PRICE_POWER = 0.05, 1.5
# What a change must gain in value, for each share of the sample that it touches. The tree has the
# advantage of having been grown on this very graph. Undoing a cluster must gain more.
CLEAR, CLEAR_MERGE = 0.02, 0.06
# A cluster that is left with less than this share of its rows is dissolved.
REMNANT = 0.35
# A new cluster inherits an id only if it has this share of that id's rows, or they of it.
KIN = 0.3
# A cluster is still itself in another cut if the two share this much of the larger.
INTACT = 0.8


def value_of(terrain: Terrain, labels: Ints) -> float:
    """The value of a partition with labels from 0 up."""
    shares = terrain.weights / terrain.weights.sum()
    offsets = terrain.layout - shares @ terrain.layout
    sizes = np.bincount(labels, shares)
    used = sizes > 0
    sums = np.array([np.bincount(labels, shares * column)[used] for column in offsets.T])
    spread = (sums**2 / sizes[used]).sum() / (shares @ (offsets**2).sum(axis=1) or 1)
    entropy = -sizes[used] @ np.log(sizes[used])
    return float(terrain.inside(labels) + SPREAD * spread + ENTROPY * terrain.width * entropy)


def revised(
    terrain: Terrain,
    present: Ints,
    fresh: Ints,
    most: int,
    may_part: Callable[[Bools, Bools], bool] | None = None,
    caution: float = 1,
    held: Bools | bool = False,
) -> Ints:
    """The present labels, with each of the fresh clusters that gains clearly put in their place.

    That splits a cluster, joins some, or moves a border. `may_part` can refuse to make a new
    cluster of some rows (the first mask) and leave the others of their clusters (the second).
    Clusters whose rows are `held` may grow, but give up only such rows as could be a new one.
    """
    labels = np.unique(present, return_inverse=True)[1]
    shares, value = terrain.weights / terrain.weights.sum(), value_of(terrain, labels)
    price = PRICE / effective_dimension(terrain.directions) ** PRICE_POWER
    firm = np.unique(labels[held & (labels >= 0)])
    for j in range(fresh.max(), -1, -1):  # Small ones first, so that the larger part stays.
        rows, sizes = fresh == j, np.bincount(labels)
        taken = np.bincount(labels[rows], minlength=len(sizes))
        absorbed = np.flatnonzero((taken > 0) & (sizes - taken < REMNANT * sizes))
        if len(own := np.intersect1d(absorbed, firm)) > 1:
            continue
        absorbed = np.concatenate([own, np.setdiff1d(absorbed, own)])
        for giver in np.setdiff1d(firm[taken[firm] > 0], absorbed) if len(absorbed) else ():
            inside = labels == giver
            if not may_part or not may_part(rows & inside, ~rows & inside):
                rows = rows & ~inside
        rows = rows | np.isin(labels, absorbed)
        trial = np.where(rows, absorbed[0] if len(absorbed) else len(sizes), labels)
        if not rows.any() or np.array_equal(trial, labels):
            continue
        touched, gain = shares[rows].sum(), (other := value_of(terrain, trial)) - value
        if len(absorbed) > 1:
            sides = (terrain.points[side] for side in _halves(labels, absorbed))
            taken_over = gain > caution * CLEAR_MERGE * touched or is_one_cloud(*sides)
        elif len(absorbed):
            taken_over = gain > caution * CLEAR * touched
        else:
            rest = ~rows & (labels == taken.argmax())
            taken_over = gain > price + caution * CLEAR * touched
            taken_over &= np.count_nonzero(sizes) < most and (not may_part or may_part(rows, rest))
        if taken_over:
            labels, value = trial, other
    return labels


def better(
    terrain: Terrain, present: Ints, fresh: Ints, caution: float = 1, held: Bools | bool = False
) -> Ints:
    """For a fixed count, the fresh labels if they gain clearly. Merges then pay for splits."""
    present, fresh = (
        np.unique(present, return_inverse=True)[1],
        with_neighbours(fresh, terrain.directions),
    )
    if (
        shares_in_common(present, fresh).max(axis=1)[present[held & (present >= 0)]] < INTACT
    ).any():
        return present
    if present.max() != fresh.max():
        return fresh
    gain = value_of(terrain, fresh) - value_of(terrain, present)
    return fresh if gain > caution * CLEAR else present


def inherited(
    labels: Ints,
    before: Ints,
    next_id: int,
    *,
    reuse: Ints | None = None,
    held: Bools | bool = False,
) -> Ints:
    """An id for each row: that of the earlier cluster which its own overlaps most, or a new one.

    So in a split the larger part keeps the id. The ids in `reuse` are given out before new ones,
    and those of `held` rows before all.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    ids = np.union1d(before[before >= 0], np.zeros(0, int) if reuse is None else reuse)
    table = overlaps(labels, np.where(before < 0, -1, np.searchsorted(ids, before)), len(ids))
    new, old = best_pairs(
        table * np.where(np.isin(ids, before[held & (before >= 0)]), len(labels), 1)
    )
    if reuse is None:
        kin = table[new, old] > KIN * np.minimum(table.sum(axis=1)[new], table.sum(axis=0)[old])
        new, old = new[kin], old[kin]
    names = np.full(len(table), -1)
    names[new] = ids[old]
    names[names < 0] = next_id + np.arange(len(names) - len(new))
    return np.asarray(names[labels])


def _halves(labels: Ints, group: Ints) -> tuple[Bools, Bools]:
    return labels == group[0], np.isin(labels, group[1:])
