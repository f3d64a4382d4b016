"""Revising an earlier model's clusters by split and merge. The judge decides births here.

A partition from scratch would redraw borders that were fine, and ids would lose their meaning. So a
tree is grown within each cluster, and cut where the judge holds two groups to be apart. Then a tree
is grown over those groups, and they are joined where it holds them to belong together.

The judge sees only the rows. What the past says is a prior, which moves its log odds.
"""

import dataclasses
import logging

import numpy as np
from scipy.special import expit, logit

from streamsc.arrays import Bools, Floats, Ints
from streamsc.fitting import timeline
from streamsc.fitting.copies import BURST_ROWS
from streamsc.fitting.hearing import SEALED, Hearing, smallest
from streamsc.fitting.past import Past
from streamsc.fitting.proposals import with_neighbours
from streamsc.fitting.sketch import strongest_edges
from streamsc.graph.cuts import Verdicts
from streamsc.graph.hierarchy import EmbeddedGraph
from streamsc.graph.linkage import mean_directions
from streamsc.graph.matching import overlaps
from streamsc.graph.measurements import Survey
from streamsc.graph.shape import is_coherent
from streamsc.model.tree import Tree

# Log odds for leaving two groups as they were. They are firm for two clusters that the graph does
# not link, and for a user who has named a Model to start from, and so values its ids.
INERTIA, FIRM_INERTIA = 0.6, 2.5
# Log odds against joining a new group to an old one. They also make the judge sure of a split.
NOVELTY = 4.0
# A group is new beside another if its mean normalised residual is this much higher.
STRANGE = 0.5
# A group that takes over from a quiet one has only drifted if it lies nearer to it than this share
# of their distance from all other rows. The rows' autocorrelation is added, since sensors wander.
NEAR = 0.7
# The fewest sample rows that a cluster can be born with.
FEWEST_ROWS = 8
# A stand-in for a probability that settles a merge, whatever is at stake.
_SETTLED = 1e9

log = logging.getLogger("streamsc")


@dataclasses.dataclass(frozen=True, eq=False)
class Revision:
    #: A group for each node, or −1.
    labels: Ints
    tree: Tree
    #: The rows of the sample, but for those of silent groups that living ones need the place of.
    kept: Bools
    #: The sample rows that a birth takes in a stream.
    fewest: int = FEWEST_ROWS


def revise(graph: EmbeddedGraph, past: Past, count: int | None, most: int) -> Revision:
    """The clusters after splits and merges: `count` of them, or as many as the judge finds."""
    survey, least = Survey(graph), smallest(len(graph.weights), None, graph.unit)

    def hear(labels: Ints, apart: Bools) -> Hearing:
        level = np.unique(labels, return_inverse=True)[1]
        return Hearing(graph, survey, graph.grow(count or 0, level, apart), count, least, level)

    # Split. Each proposal, and the unexplained rows together, start as clusters of their own.
    carried = np.where(past.newcomers < 0, past.parts, -2 - past.newcomers)
    present = np.where(past.closed, carried, _voted(graph, carried))
    within = hear(present, past.held)
    odds, new = _odds(within, past)
    odds[(_shares(within, past.closed).min(axis=1) > 0.5) & (new < 0.5)] = np.inf
    verdicts = _verdicts(within, np.where(within.undone, -np.inf, odds))
    undone, wanted = verdicts.best(), (count or 0) + int(np.any(present == -1))
    groups = within.dendrogram.cut(undone | verdicts.with_count(max(wanted, 1), 0))
    scatter = _scatter(graph, groups, present)
    groups = with_neighbours(np.where(scatter, -1, groups), graph.directions)
    scatter |= (carried == -1) & (present >= 0)  # An old cluster does not learn such rows.
    if not count:  # With a fixed count, a group that has drifted is merged in any case.
        groups = _undrifted(graph, within.dendrogram.pieces, groups, past)

    # Merge. The largest group of each earlier cluster stands for it.
    cores = past.cores(groups)
    across = hear(groups, cores & past.held)
    linked = across.measurements["links.small"] > 1 - SEALED
    inertia = np.where(linked, _inertia(past), FIRM_INERTIA)
    odds = _odds(across, past)[0] - inertia * (_shares(across, cores).min(axis=1) > 0)
    odds[_shares(across, cores & past.held).min(axis=1) > 0] = -np.inf
    verdicts = _verdicts(across, odds := np.where(across.undone, odds, np.inf))
    undone = verdicts.with_count(count, 0) if count else verdicts.best()
    labels = across.dendrogram.cut(undone)
    sizes = (
        len(np.unique(stage[stage >= 0])) for stage in (past.parts, past.newcomers, groups, labels)
    )
    log.debug("%d clusters and %d proposed, split into %d, merged into %d", *sizes)

    # A cluster that a user holds takes in no group that does not fit it.
    strange = (np.bincount(groups, past.levels) > STRANGE * np.bincount(groups))[groups]
    labels[scatter | (strange & ~cores & np.isin(labels, labels[cores & past.held]))] = -1
    likely, clear = (
        across.dendrogram.cut(_verdicts(across, odds + margin).best())
        for margin in (0, NOVELTY * bool(count))
    )
    tree = across.verdicts.tree(least, undone, across.measurements["rows.ward"])[0]
    return Revision(labels, tree, ~_displaced(likely, clear, past, count or most))


def _odds(heard: Hearing, past: Past) -> tuple[Floats, Floats]:
    """For each merge the log odds that its sides belong together, and how surely one is new."""
    tree, ages = heard.dendrogram, past.ages(heard.dendrogram.pieces)
    young = tree.sides(ages.young)
    other = young[:, ::-1] / young[:, ::-1, -1:]
    late = timeline.arrival(young, np.maximum(ages.usual, other)).max(axis=(1, 2))
    new = (late / timeline.EVIDENCE - 0.5).clip(0, 1)
    new = np.maximum(new, 0.5 * (np.ptp(_shares(heard, past.levels), axis=1) > STRANGE))
    before = tree.sides(overlaps(tree.pieces, past.parts + 1)).argmax(axis=2)
    were_one = (before[:, 0] == before[:, 1]) & (before[:, 0] > 0)
    prior = _inertia(past) * were_one - NOVELTY * new * timeline.independence(past.correlation)
    odds = logit(heard.verdicts.together.clip(1e-6, 1 - 1e-6)) + prior
    # Copies of one outlier have no shape for the judge to measure.
    floods = (past.levels >= 1) & (heard.embedded.weights > BURST_ROWS * heard.embedded.unit)
    return np.where(_shares(heard, floods).max(axis=1) == 1, -NOVELTY, odds), new


def _inertia(past: Past) -> float:
    return INERTIA if past.timed else FIRM_INERTIA


def _shares(heard: Hearing, values: Floats | Bools) -> Floats:
    """The mean of the nodes' values on either side of each merge."""
    tree = heard.dendrogram
    return tree.sides(np.bincount(tree.pieces, values)) / tree.sides(np.bincount(tree.pieces))


def _verdicts(heard: Hearing, odds: Floats) -> Verdicts:
    together = np.where(np.isinf(odds), np.sign(odds) * _SETTLED, expit(odds))
    return Verdicts(heard.dendrogram, together, heard.embedded.unit)


def _voted(graph: EmbeddedGraph, labels: Ints) -> Ints:
    """Two rounds of label propagation. No cluster shrinks to half, or gives rows to −1."""
    ids, sizes = np.unique(labels, return_counts=True)
    edges = strongest_edges(graph.graph)
    for _ in range(2):
        votes = edges @ (labels[:, None] == ids).astype(np.float32)
        votes[np.ix_(labels != -1, ids == -1)] = 0
        voted = np.where(votes.any(axis=1), ids[votes.argmax(axis=1)], labels)
        weak = ids[(2 * (voted[:, None] == ids).sum(axis=0) <= sizes) & (ids != -1)]
        labels = np.where(np.isin(labels, weak), labels, voted)
    return labels


def _scatter(graph: EmbeddedGraph, groups: Ints, present: Ints) -> Bools:
    """The rows that no cluster or proposal has, and new groups, unless they form a cluster."""
    scatter, unexplained, rows = present == -1, present < 0, graph.directions
    usual = rows[groups == np.bincount(groups, ~unexplained).argmax()]
    large = np.bincount(groups, graph.weights * unexplained) >= FEWEST_ROWS * graph.unit
    for group in np.flatnonzero(large):
        scatter[groups == group] = not is_coherent(rows[groups == group], usual)
    return np.asarray(scatter)


def _undrifted(graph: EmbeddedGraph, pieces: Ints, groups: Ints, past: Past) -> Ints:
    """The groups, with each joined to a near core that stopped when it began, or the reverse.

    Their distance is the maximum mean discrepancy under the squared cosine, which suits subspaces.
    """
    ages, inside = past.ages(groups), overlaps(groups, pieces)
    # One group follows another that has been quiet for as long as its own younger half has come.
    follows = ages.quiet[:, (2 * ages.young >= ages.young[:, -1:]).argmax(axis=1)]
    means = mean_directions(graph.directions, pieces, graph.weights)
    kernel, rest = np.square(means @ means.T), inside.sum(axis=0) - inside
    inside, rest = (w / np.maximum(w.sum(axis=1, keepdims=True), 1) for w in (inside, rest))
    alike = inside @ kernel @ inside.T
    apart = alike.diagonal() + alike.diagonal()[:, None] - 2 * alike
    foreign = np.einsum("ij,ij->i", (inside - rest) @ kernel, inside - rest)
    near = apart < (NEAR + past.correlation) * np.minimum(foreign, foreign[:, None])
    each = np.arange(len(inside))
    is_core = np.isin(each, groups[past.cores(groups)])
    allowed = (follows | follows.T) & near & is_core & ~is_core[:, None]
    hosts = np.where(allowed, apart, np.inf).argmin(axis=1)
    return np.asarray(np.where(allowed.any(axis=1), hosts, each)[groups])


def _silences(groups: Ints, past: Past) -> Floats:
    """For each group how long it has been silent, or 0 if it lives or is held."""
    ages = past.ages(groups)
    spans = (ages.usual * ages.quiet * (ages.due > timeline.EVIDENCE)).max(axis=1)
    spans[groups[past.held]] = 0
    return np.asarray(spans)


def _displaced(likely: Ints, clear: Ints, past: Past, room: int) -> Bools:
    """The rows of the longest silent groups, as far as there are more than there is room for.

    Only clear splits count, unless the likely ones leave enough living groups to fill the room.
    """
    groups = likely if np.count_nonzero(_silences(likely, past) == 0) >= room else clear
    spans = _silences(groups, past)
    oldest = np.argsort(-spans, kind="stable")[: max(len(spans) - room, 0)]
    return np.isin(past.sample.at_rows(groups), oldest[spans[oldest] > 0]) & ~past.hinted
