"""Forming clusters around a few named rows, and leaving the other groups as they are.

Names spread along the graph. A group that the tree found keeps its own cluster if it has too few
hints to be a piece of a named one.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import expit

from streamsc.arrays import Bools, Floats, Ints, membership
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.partition import ChosenGraph, Partition
from streamsc.fitting.proposals import with_neighbours
from streamsc.graph.matching import overlaps
from streamsc.graph.spreading import Spreader
from streamsc.model.fitted import Fitted
from streamsc.model.steering import Steering
from streamsc.model.tree import by_size
from streamsc.summary.hinted import Hints
from streamsc.summary.rows import Rows
from streamsc.summary.summary import Scores
from streamsc.threads import map_threads

# Hints are judged by the others in this many turns. One is doubted, and ignored, if its own name
# reaches it less than this share as strongly as another does.
TURNS, DOUBTED = 5, 0.1
# A name's hints fall into a foreign group this share as densely as among its own rows.
STRAYING = 0.15
# A group without a hint stands by itself if less than this share of its links leave it.
APART = 0.002
# Rows that stand for a name that was given by hand, where hints claim the same part.
ANCHORS = 5
# Rounds in which the share of clusters without a name and the odds of each settle together.
PRIOR_ROUNDS = 30


def follow(
    graph: ChosenGraph, found: Partition, rows: Rows, previous: Fitted | None, given: Constraints
) -> Partition:
    """The partition redrawn around the hints, which are among the rows."""
    hints, sample, count = given.hints, graph.sample, given.count
    at = np.searchsorted(rows.positions, hints.positions)
    if previous is None:
        return _renumbered(_redrawn(graph, found, hints, at, count, settled=False), sample.weights)
    # The hints of a new name get a part of their own if they fit no cluster.
    labels, next_id, names = found.labels.copy(), found.record["next_id"], np.array(hints.names)
    nodes = sample.node_of[sample.inverse[at]]
    wild = Scores.of(previous, rows.values[at]).ratio > 1
    wild &= (nodes >= 0) & (labels[nodes] < previous.next_id)
    for name in sorted(set(hints.names) - set(previous.steering.names.values())):
        if wild[names == name].mean() > 0.5:
            labels[nodes[wild & (names == name)]], next_id = next_id, next_id + 1
    found = dataclasses.replace(found, labels=labels, record=found.record | {"next_id": next_id})
    count = count and count - len(previous.cluster_ids) + len(previous.clusters.ids)
    return _redrawn(graph, found, hints, at, count, settled=not given.provisional)


def _redrawn(
    chosen: ChosenGraph,
    found: Partition,
    hints: Hints,
    at: Ints,
    count: int | None,
    *,
    settled: bool,
) -> Partition:
    """The same with `count` clusters, if that is given. `at` are the hints' places in the sample.

    `settled` keeps every part that has no hint in it. New parts get ids from the record's next_id.
    """
    embedded, before = chosen.embedded, found.steering
    ids, parts = np.unique(with_neighbours(found.labels, embedded.directions), return_inverse=True)
    names = list(dict.fromkeys(hints.names))
    places = {name: place for place, name in enumerate(names)}
    nodes, kinds = _nodes(chosen, found.view, at), np.array([places[n] for n in hints.names])
    spreader = Spreader(embedded.graph)
    weights, rivals = _weighed(spreader, nodes, kinds)
    doubts = [
        {"row": int(hints.positions[i]), "name": hints.names[i], "like": names[rivals[i]]}
        for i in np.flatnonzero(weights == 0)
    ]
    nodes, kinds, weights = nodes[weights > 0], kinds[weights > 0], weights[weights > 0]

    clusters, masses = before.of(ids), np.bincount(parts, embedded.weights) * 1.0
    votes = np.zeros((len(ids), len(names)))
    np.add.at(votes, (parts[nodes], kinds), weights)
    homes = (votes * (1 + 1e-3 * masses.min() / masses[:, None])).argmax(axis=0)
    is_home = np.isin(np.arange(len(ids)), homes)
    called = [before.names.get(cluster) for cluster in clusters.tolist()]
    by_hand = np.array([name is not None and name not in places for name in called])
    for part in np.flatnonzero(by_hand & is_home):
        anchors = np.flatnonzero(parts == part)
        anchors = anchors[:: len(anchors) // ANCHORS + 1]
        name = str(called[part])
        names += [name] * (name not in names)
        nodes, weights = np.append(nodes, anchors), np.append(weights, np.ones(len(anchors)))
        kinds = np.append(kinds, np.full(len(anchors), names.index(name)))
    reach = spreader.spread(nodes, kinds, weights / np.bincount(kinds, weights)[kinds], len(names))

    member = membership(parts)
    unhinted = ~votes.any(axis=1)
    claims = (member @ reach)[:, : len(homes)].argmax(axis=1)
    lead = _lead_of_own_cluster(overlaps(parts[nodes], kinds), masses, homes, claims)
    links = member @ embedded.graph @ member.T
    lead[unhinted & (settled | (links.diagonal() >= (1 - APART) * links.sum(axis=1)))] += 1e3
    locked = ~is_home & (by_hand | np.isin(clusters, list(before.edited)))
    locked |= ~is_home & settled & before.holds(ids)
    kept = ~is_home & (lead > 0) | locked
    if count:
        others = {c for c in clusters[locked].tolist() if before.names.get(c) not in names}
        open_ones = np.flatnonzero(~is_home & ~locked)
        kept = locked.copy()
        kept[
            open_ones[np.argsort(-lead[open_ones])][: max(count - len(names) - len(others), 0)]
        ] = 1

    kind_at = np.full(len(parts), -1)
    kind_at[nodes] = kinds
    named = reach.argmax(axis=1)
    if (unreached := ~reach.any(axis=1)).any():
        nearest = spreader.nearest(np.unique(nodes))
        named[unreached] = np.where(nearest >= 0, kind_at[nearest.clip(0)], -1)[unreached]
        named = with_neighbours(named, embedded.directions)
    named[kept[parts]] = -1
    lost = ~np.isin(kinds, named)
    named[nodes[lost]] = kinds[lost]
    found = _numbered(found, ids[parts], named, names, ids[locked])
    found.record["doubtful_hints"] = doubts
    return found


def _renumbered(found: Partition, weights: Floats) -> Partition:
    """The same with clusters numbered from 0 by size. Their further parts take the next ids."""
    ids, parts = np.unique(found.labels, return_inverse=True)
    before, masses = found.steering, np.bincount(parts, weights) * 1.0
    clusters = by_size(np.unique(before.of(ids), return_inverse=True)[1], masses)
    order = np.argsort(-masses, kind="stable")
    further = np.setdiff1d(order, order[np.unique(clusters[order], return_index=True)[1]])
    new = clusters.copy()
    new[further] = clusters.max() + 1 + np.arange(len(further))
    held = np.flatnonzero(before.holds(ids)).tolist()
    heads = {int(new[i]): int(clusters[i]) for i in held}
    names = {int(clusters[i]): before.names[before.heads[int(ids[i])]] for i in held}
    record = {name: value for name, value in found.record.items() if name != "next_id"}
    return dataclasses.replace(
        found, labels=new[parts], steering=Steering(heads, names), record=record
    )


def _nodes(chosen: ChosenGraph, view: str, places: Ints) -> Ints:
    """The node of each hint, or the nearest one to a row that the graph left out."""
    sample = chosen.sample
    rows, different = sample.views[view], sample.inverse[places]
    nodes = sample.node_of[different]
    if (loose := nodes < 0).any():
        nodes[loose] = np.abs(rows[different[loose]] @ rows[sample.nodes].T).argmax(axis=1)
    return nodes


def _weighed(spreader: Spreader, nodes: Ints, kinds: Ints) -> tuple[Floats, Ints]:
    """How far the other hints bear out each one, from 0 to 1, and the name that they suggest."""
    count, order = int(kinds.max()) + 1, np.argsort(kinds, kind="stable")
    turns, sizes = np.argsort(order) % TURNS, np.bincount(kinds)

    def heard(turn: int) -> Floats:
        speaking = turns == turn
        return spreader.spread(nodes[speaking], kinds[speaking], 1 / sizes[kinds[speaking]], count)[
            nodes
        ]

    reach = np.zeros((len(nodes), count))
    for turn, part in enumerate(map_threads(heard, range(TURNS))):
        reach[turns != turn] += part[turns != turn]
    support = (reach[np.arange(len(nodes)), kinds] + 1e-30) / (reach.max(axis=1) + 1e-30)
    weights = np.where(support < DOUBTED, 0, np.sqrt(support))
    # A name whose hints all lie among another's is a wish to tell the two apart.
    return np.where(np.bincount(kinds, weights)[kinds] > 0, weights, 1), reach.argmax(axis=1)


def _lead_of_own_cluster(counts: Floats, masses: Floats, homes: Ints, claims: Ints) -> Floats:
    """For each part, the log odds that it is a cluster of its own, and no piece of its claimant.

    If it were a piece, the name's hints would fall into it as densely as into its home. The prior
    is the share of such clusters, so where every class has hints, a chance gap makes no new one.
    """
    counts = np.pad(counts, ((0, len(masses) - len(counts)), (0, 0)))
    home = (masses[homes] / np.bincount(homes)[homes])[claims]
    inside = counts[np.arange(len(masses)), claims]
    # People do not pick rows at random, so a part that is larger than the home counts as no larger.
    total, masses = inside + counts[homes[claims], claims], np.minimum(masses, home)
    evidence = inside * np.log(STRAYING) + total * np.log(
        (home + masses) / (home + STRAYING * masses)
    )
    evidence[homes], prior = -np.inf, 0.0
    for _ in range(PRIOR_ROUNDS):
        share = (expit(evidence + prior).sum() + 0.5) / (len(masses) + 1)
        prior = np.log(share / (1 - share))
    return np.asarray(evidence + prior)


def _numbered(
    found: Partition, present: Ints, named: Ints, names: list[str], locked: Ints
) -> Partition:
    """Give out ids. A part stays with the name that most of its rows got, and so does its id."""
    before, labels = found.steering, present.copy()
    ids, parts = np.unique(present, return_inverse=True)
    next_id = max(int(ids[-1]) + 1, found.record.get("next_id", 0))
    table = overlaps(parts, named + 1, len(names) + 1)
    winners, clusters = table.argmax(axis=1) - 1, before.of(ids)
    heads = {i: before.heads[i] for i in locked.tolist() if i in before.heads}
    called = {c: before.names[c] for c in heads.values() if c in before.names}
    taken = {heads.get(part, part) for part in ids[winners < 0].tolist()}
    for kind in np.argsort(-table[:, 1:].sum(axis=0), kind="stable").tolist():
        rows: Bools = named == kind
        if not rows.any():
            continue
        won = np.flatnonzero(winners == kind)
        won = won[np.argsort(-table[won, kind + 1], kind="stable")]
        wanted = [
            c for c in (*called, *clusters[won].tolist()) if before.names.get(c) == names[kind]
        ]
        # Hints for one part of a merged cluster name the whole of it.
        wanted += [c for c in clusters[won].tolist() if c in before.edited and c not in called]
        wanted += [c for c in ids[won].tolist() if c not in taken and c not in before.names]
        wanted = [c for c in wanted if called.get(c, names[kind]) == names[kind]]
        members = ids[won].tolist() or [next_id]
        cluster = wanted[0] if wanted else next_id
        next_id += next_id in (cluster, *members)
        labels[rows & (winners[parts] != kind)] = members[0]
        heads |= dict.fromkeys(members, cluster)
        called[cluster] = names[kind]
        taken.add(cluster)
    for part in called.keys() & set(ids.tolist()) - heads.keys():  # It has lost its name.
        labels[labels == part], next_id = next_id, next_id + 1
    record: dict[str, Any] = found.record | {"counts": [], "close": [], "next_id": next_id}
    steering = Steering(heads, called, before.edited)
    return dataclasses.replace(found, labels=labels, record=record, steering=steering)
