"""Several Gaussians for a cluster that is curved, as a ring or the arm of a spiral is."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders import gaussian
from streamsc.coders.tables import Tables
from streamsc.graph.neighbours import nearest_directions
from streamsc.k_means import k_means

# The numbers of Gaussians for each cluster that are tried, and the rows that each needs.
COMPONENTS, FEWEST_ROWS = (4, 16), 8
# Up to so many misplaced rows are looked at, with so many neighbours each.
PROBES, NEIGHBOURS = 256, 8
# Clusters are curved if this share of all rows are misplaced amid their own cluster, and those are
# this share of the misplaced ones. The others lie at a ragged border, which no shape would mend.
NOTICEABLE, AMID = 0.005, 0.5


def are_curved(rows: Floats, labels: Ints, found: Ints) -> bool:
    """Whether one Gaussian each misplaces rows for want of a shape. `found` are its labels."""
    wrong = np.flatnonzero(found != labels)
    if len(wrong) < NOTICEABLE * len(rows) or len(rows) < 2 * FEWEST_ROWS:
        return False
    probes = wrong[:: len(wrong) // PROBES + 1]
    order = np.append(np.setdiff1d(np.arange(len(rows)), probes), probes)
    near = nearest_directions(rows[order], NEIGHBOURS, len(rows) - len(probes))[0]
    amid = (labels[order][near] == labels[probes, None]).all(axis=1).mean()
    return bool(amid > AMID and amid * len(wrong) >= NOTICEABLE * len(rows))


def compile_components(rows: Floats, labels: Ints, k: int, most: int) -> Tables:
    """Tables with up to `most` Gaussians for each cluster, one on each cell of its k-means."""
    cells = np.zeros(len(rows), int)
    owners: list[int] = []
    for j in range(k):
        members = rows[labels == j]
        count = max(min(most, len(np.unique(members[:, 0])) // FEWEST_ROWS), 1)
        found = k_means(members - members.mean(axis=0), count, np.random.default_rng(0), 1)
        found = np.unique(found, return_inverse=True)[1]
        cells[labels == j] = len(owners) + found
        owners += [j] * (found.max() + 1)
    fitted = gaussian.gaussians(gaussian.measure(rows, cells, len(owners)), gaussian.PLAIN_RANK)
    return dataclasses.replace(
        gaussian.compile_gaussians(fitted), owners=np.array(owners, np.int64)
    )
