"""Another cut of a model's tree, with no new search."""

import dataclasses

import numpy as np

from streamsc.errors import SettingError
from streamsc.fitting.count import is_clear_at
from streamsc.fitting.fit import code
from streamsc.fitting.partition import labels_at, smallest, terrain_of
from streamsc.fitting.sketch import EIGENVALUES, linked_graph
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.model.fitted import Fitted
from streamsc.model.tree import Tree
from streamsc.pools import fitting_context


def tree_of(fitted: Fitted, count: int = 0) -> Tree:
    """The model's tree, if it has one with `count` pieces, or one grown around its clusters."""
    old = fitted.tree
    if old is not None and len(old.masses) >= count:
        return old
    nodes, graph = linked_graph(fitted.sketch, fitted.labels)
    weights = np.full(len(nodes), 1.0 if old is None else old.masses.sum() / len(nodes))
    rows, local = fitted.sample[nodes], fitted.record["local"]
    terrain = terrain_of(graph, graph, rows, fitted.projection.flattened(rows), weights, local, 0)
    level = fitted.labels[nodes].astype(int)
    least = min(smallest(len(nodes), None, weights[0]), np.bincount(level, weights).min())
    with fitting_context(None):
        tree = terrain.grow(least, count, level, clear=is_clear_at(graph, int(level.max()) + 1))
    pieces = np.full(len(fitted.labels), -1)
    pieces[nodes] = tree.pieces
    return dataclasses.replace(tree, pieces=pieces, nodes=nodes)


def recut(fitted: Fitted, k: int, n_threads: int | None) -> Fitted:
    """The model with k clusters, numbered by size."""
    tree = tree_of(fitted, k)
    if k > len(tree.masses):
        raise SettingError(
            f"n_clusters={k} is more than the {len(tree.masses):,} distinct rows in the Model's "
            "sample; ask for fewer, or fit again with a larger sample_size"
        )
    if tree.cut(k) is None and not fitted.record.get("min_cluster_size"):
        tree = dataclasses.replace(tree, least=0.0)
    sketch = fitted.sketch
    with fitting_context(n_threads):
        ids, labels, coding = code(
            fitted.sample, labels_at(tree, k), tree.nodes, fitted.coder, fitted.gamma
        )
        if len(sketch.eigenvalues) <= k:
            graph = linked_graph(sketch, labels)[1]
            values = smallest_eigenpairs(graph, k + EIGENVALUES, 0.1)[0]
            sketch = dataclasses.replace(sketch, eigenvalues=values)
    record = fitted.record | coding.record | {"asked": k, "counts": [], "warnings": []}
    return dataclasses.replace(
        fitted,
        labels=labels,
        cluster_ids=ids,
        tables=coding.tables,
        calibration=coding.calibration,
        sketch=sketch,
        record=record,
        tree=tree,
    )
