"""Another cut of a model's tree, or of one of its clusters, with no new search."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.errors import SettingError, warn
from streamsc.fitting.fit import code
from streamsc.fitting.graphs import embedded_graph
from streamsc.fitting.hearing import Hearing, smallest
from streamsc.fitting.partition import labels_at
from streamsc.fitting.proposals import with_neighbours
from streamsc.fitting.sketch import linked_graph
from streamsc.graph.cut import triangle_weighted
from streamsc.graph.hierarchy import EmbeddedGraph
from streamsc.graph.matching import shares_in_common
from streamsc.model.fitted import Fitted
from streamsc.model.steering import Steering
from streamsc.model.tree import Tree
from streamsc.pools import fitting_context
from streamsc.words import counted

# Who asks for a split does not want a few strays cut off: a piece has this share of an even one.
SMALLEST_PIECE = 0.1
# A cluster is still itself in another cut if the two share this much of the larger.
INTACT = 0.8


def tree_of(fitted: Fitted, count: int = 0, n_threads: int | None = None) -> Tree:
    """The model's tree, if it has one with `count` pieces, or one grown around its clusters."""
    old = fitted.tree
    if old is not None and len(old.masses) >= count:
        return old
    nodes, graph = linked_graph(fitted)
    weights = np.full(len(nodes), 1.0 if old is None else old.masses.sum() / len(nodes))
    level = fitted.clusters.labels[nodes]
    least = smallest(len(nodes), None, weights[0])
    with fitting_context(n_threads):
        embedded = _embedded(fitted, nodes, graph, weights)
        tree = Hearing.of(embedded, None, least, count, level).tree()[0]
    if old is None and (count := int(level.max()) + 1) not in tree.levels:
        # The sketch keeps too little of the graph for the judge to rule out the model's own cut.
        levels, values = np.append(tree.levels, count), np.append(tree.values, 0)
        tree = dataclasses.replace(tree, levels=levels, values=values)
    pieces = np.full(len(fitted.labels), -1)
    pieces[nodes] = tree.pieces
    return dataclasses.replace(tree, pieces=pieces, nodes=nodes)


def recut(fitted: Fitted, k: int, n_threads: int | None) -> Fitted:
    """The model with k clusters, numbered by size. A name stays where its cluster does."""
    tree = tree_of(fitted, k, n_threads)
    if k > len(tree.masses):
        raise SettingError(
            f"n_clusters={k} is more than the {len(tree.masses):,} distinct rows in the Model's "
            "sample; ask for fewer, or fit again with a larger sample_size"
        )
    if not fitted.record.get("min_cluster_size"):
        tree = tree.allowing(k)
    cut = _recoded(fitted, labels_at(tree, k), tree.nodes, n_threads)
    shared = shares_in_common(fitted.clusters.labels, cut.labels)
    names, lost = {}, []
    for cluster, name in fitted.steering.names.items():
        row = shared[fitted.clusters.index(cluster)]
        if row.max() > INTACT:
            names[int(row.argmax())] = name
        else:
            lost.append(repr(name))
    if lost:
        warn(f"The new cut has no cluster like {', '.join(lost)}, so it drops such names.")
    steering = Steering({cluster: cluster for cluster in names}, names, frozenset(names))
    return dataclasses.replace(
        cut, tree=tree, steering=steering.over(cut.cluster_ids), record=cut.record | {"asked": k}
    )


def divided(fitted: Fitted, index: int, into: int, n_threads: int | None) -> Fitted:
    """The model with one cluster's rows in so many parts, all under new ids. It has no steering."""
    nodes, graph = linked_graph(fitted)
    inside = np.flatnonzero(fitted.clusters.labels[nodes] == index)
    if len(inside) < into:
        raise SettingError(
            f"cluster {fitted.clusters.ids[index]} has {counted(len(inside), 'distinct row')} in "
            f"the Model's sample, too few for into={into}; fit again with a larger sample_size"
        )
    with fitting_context(n_threads):
        embedded = _embedded(fitted, nodes[inside], graph[inside][:, inside], np.ones(len(inside)))
        tree = Hearing.of(embedded, into, SMALLEST_PIECE * len(inside) / into).tree()[0]
    pieces = labels_at(tree.allowing(into), into)
    members = np.flatnonzero(fitted.clusters.labels == index)
    inner = np.full(len(members), -1)
    inner[np.searchsorted(members, nodes[inside])] = pieces
    named = fitted.cluster_ids[fitted.labels]
    named[members] = fitted.next_id + with_neighbours(inner, fitted.sample[members])
    return _recoded(fitted, named, nodes, n_threads)


def _embedded(fitted: Fitted, nodes: Ints, graph: Matrix, weights: Floats) -> EmbeddedGraph:
    rows, local = fitted.sample[nodes], fitted.record["local"]
    points, lifted = fitted.projection.flattened(rows), fitted.projection.lifted
    embedded = embedded_graph(triangle_weighted(graph), graph, rows, points, weights, local, 0)
    preparation = fitted.record.get("scale", "")
    return dataclasses.replace(embedded, lifted=lifted, preparation=preparation, unit=weights[0])


def _recoded(fitted: Fitted, named: Ints, nodes: Ints, n_threads: int | None) -> Fitted:
    # In the input's order, classes that take turns would each fall into a fold of their own.
    order = np.random.default_rng(0).permutation(len(named))
    back, kept = np.argsort(order), None if fitted.kept is None else fitted.kept[order]
    with fitting_context(n_threads):
        ids, labels, coding = code(
            fitted.sample[order], named[order], back[nodes], fitted.coder, fitted.gamma, kept
        )
    held = coding.calibration
    return dataclasses.replace(
        fitted,
        labels=labels[back],
        cluster_ids=ids,
        tables=coding.tables,
        calibration=dataclasses.replace(held, residuals=held.residuals[back]),
        record=fitted.record | coding.record | {"counts": [], "close": [], "warnings": []},
        steering=Steering(),
        successors={},
    )
