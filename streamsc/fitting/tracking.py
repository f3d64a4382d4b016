"""Which group of a revision is which earlier cluster, from one table of their overlaps."""

import dataclasses
import logging

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.partition import ChosenGraph, Partition, led_by
from streamsc.fitting.past import Past
from streamsc.fitting.revision import Revision
from streamsc.graph.matching import best_pairs
from streamsc.graph.neighbours import nearest_directions
from streamsc.summary.rows import Rows

# A group inherits an id only if it has this share of that id's rows, or they of it.
KIN = 0.3
# A retired cluster is back in the group that has most of its rows' so many nearest neighbours.
NEIGHBOURS = 10

log = logging.getLogger("streamsc")


def tracked(graph: ChosenGraph, revision: Revision, past: Past, given: Constraints) -> Partition:
    """The revision under lasting ids. In a split the larger part keeps the id.

    Each group takes the id that it has the best claim to, or else one that was never used. A birth
    that the constraints rule out is undone.
    """
    groups = np.unique(np.append(-1, revision.labels), return_inverse=True)[1][1:] - 1
    earlier, first_new = past.model.cluster_ids, past.model.next_id
    known, claims = _claims(graph, groups, past, given)
    heirs, old = best_pairs(claims)
    ids = np.append(first_new + np.arange(len(claims)), -1)
    ids[heirs] = np.where(claims[heirs, old] > 0, known[old], ids[heirs])

    born, at_rows = np.flatnonzero(~np.isin(ids[:-1], earlier)), past.sample.at_rows(groups)
    sizes, masses = (np.bincount(at_rows + 1, w)[born + 1] for w in (None, past.weights))
    large = (sizes >= revision.fewest * past.timed) & (masses >= (given.least or 0))
    room = max(given.most - len(claims) + len(born), 0)
    admitted = born[large][np.argsort(-sizes[large], kind="stable")][:room]
    labels = ids[groups]
    if not given.count and len(refused := np.setdiff1d(born, admitted)) < len(claims):
        log.debug("%d births, of which %d are too small or too many", len(born), len(refused))
        home = np.append(np.where(np.isin(earlier, ids), earlier, -1), -1)[past.parts]
        labels = np.where(np.isin(groups, refused), home, labels)

    fresh = np.unique(labels[labels >= first_new])
    labels = np.where(labels >= first_new, first_new + np.searchsorted(fresh, labels), labels)
    found = graph.keeping(labels)
    return dataclasses.replace(
        found,
        record=found.record | {"next_id": first_new + len(fresh)},
        tree=led_by(revision.tree, len(np.unique(labels[labels >= 0]))),
        steering=past.model.steering,
    )


def _claims(
    graph: ChosenGraph, groups: Ints, past: Past, given: Constraints
) -> tuple[Ints, Floats]:
    """The ids that may be inherited, and each group's claim to each: mostly their shared nodes."""
    ids, table = past.model.cluster_ids, past.overlaps(groups)
    claims = table * (table > KIN * np.minimum(table.sum(axis=1, keepdims=True), table.sum(axis=0)))
    claims[:, np.unique(past.parts[past.held])] *= len(groups)
    if given.timed and given.count:  # Such a stream keeps its ids, whatever becomes of their rows.
        return ids, claims + 1e-9 * (1 + table)
    if not (retired := given.retired):
        return ids, claims
    gone = np.unique(retired.labels)
    back = [_amid(graph, groups, retired[retired.labels == cluster]) for cluster in gone]
    return np.append(ids, gone), np.column_stack([claims, *back])


def _amid(graph: ChosenGraph, groups: Ints, rows: Rows) -> Floats:
    """For each group a small claim if these rows lie amid it, and else none."""
    projection, nodes = graph.sample.projections[graph.record["view"]], graph.rows
    encoder = graph.sample.encoder
    points = np.vstack([nodes, projection.apply(encoder(rows.values) if encoder else rows.values)])
    near = nearest_directions(points, min(NEIGHBOURS, len(nodes)), len(nodes))[0]
    votes = np.bincount(groups[near[near < len(nodes)]] + 1, minlength=groups.max() + 2)[1:]
    return np.asarray(0.5 * (2 * votes > max(votes.sum(), len(rows))))
