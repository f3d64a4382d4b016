"""Clusters of log lines: average linkage of the different masked lines, up to a fixed distance.

Most lines of a log are a cluster each, and no graph of neighbours could show that to the judge.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from streamsc.arrays import Floats
from streamsc.coders.template import ALIKE, LIMIT, with_template
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.partition import ChosenGraph, Partition, labels_at
from streamsc.fitting.past import Past
from streamsc.fitting.revision import Revision
from streamsc.graph.hierarchy import EmbeddedGraph
from streamsc.model.fitted import Calibration, Fitted, Sketch
from streamsc.model.tree import Tree, counts_along
from streamsc.records import Records


def partition(graph: ChosenGraph, given: Constraints) -> Partition:
    tree = _tree(graph.embedded, given.count, given.most, given.least or 0)
    found = graph.keeping(labels_at(tree, count := int(tree.levels[0])))
    counts = [] if given.count else [[count, 1.0]]
    record = found.record | {"cut": "average linkage", "counts": counts}
    return dataclasses.replace(found, record=record, tree=tree)


def revise(graph: EmbeddedGraph, past: Past, count: int | None, most: int) -> Revision:
    """The templates from scratch, but for those that a name or an edit holds."""
    tree = _tree(graph, count, most, 0)
    labels = labels_at(tree, int(tree.levels[0]))
    labels = np.where(past.held, len(labels) + past.parts, labels)
    return Revision(labels, tree, np.ones(len(past.weights), bool), fewest=1)


def with_line(fitted: Fitted, line: Records) -> Fitted:
    """The model with one more cluster, which is this line, and with no other change."""
    assert fitted.encoder is not None
    assert fitted.lengths is not None
    row, length = fitted.projection.measure(fitted.encoder(line))
    held, sketch, k = fitted.calibration, fitted.sketch, len(fitted.cluster_ids)
    confusion = np.pad(held.confusion, (0, 1))
    confusion[k, k] = 1

    def longer(values: Any, value: float) -> Any:
        return np.concatenate([values, np.full_like(values[:1], value)])

    records = Records.stacked([fitted.encoder.records, line])
    return dataclasses.replace(
        fitted,
        weights=None if fitted.weights is None else longer(fitted.weights, 1),
        sample=np.vstack([fitted.sample, row]),
        labels=longer(fitted.labels, k),
        cluster_ids=longer(fitted.cluster_ids, fitted.next_id),
        tables=with_template(fitted.tables, row[0]),
        calibration=Calibration(
            longer(held.residuals, 0),
            longer(held.typical, LIMIT / 2),
            longer(held.limits, LIMIT),
            confusion,
        ),
        sketch=Sketch(longer(sketch.neighbours, 0), longer(sketch.weights, 0), np.zeros(0)),
        record=fitted.record | {"counts": []},
        tree=None,
        lengths=np.append(fitted.lengths, length),
        encoder=dataclasses.replace(fitted.encoder, records=records),
    )


def _linkage(graph: EmbeddedGraph) -> tuple[Floats, int]:
    """SciPy's steps, and how many lie within templates. Of the rest, rare templates join first."""
    rows = graph.directions.astype(np.float32)
    if len(rows) < 2:
        return np.zeros((0, 4)), 0
    apart = (1 - rows @ rows.T).clip(0)
    steps = hierarchy.linkage(squareform(apart, checks=False), "average")
    templates = hierarchy.fcluster(steps, 1 - ALIKE, "distance")
    rarity = (1 / np.bincount(templates, graph.weights).clip(1e-9))[templates].astype(np.float32)
    apart = np.where(templates[:, None] == templates, apart, 2 + apart / (rarity[:, None] + rarity))
    steps = hierarchy.linkage(squareform(apart, checks=False), "average")
    return steps, len(rows) - int(templates.max())


def _tree(graph: EmbeddedGraph, count: int | None, most: int, least: float) -> Tree:
    (steps, within), p = _linkage(graph), len(graph.weights)
    pieces, merges = list(range(p)), []
    for a, b in steps[:, :2].astype(int).tolist():
        merges.append((pieces[a], pieces[b]))
        pieces.append(pieces[b])
    pairs = np.array(merges, np.int64).reshape(-1, 2)
    found = counts_along(pairs, graph.weights, least)[within]
    levels, nodes = np.array([count or min(max(found, 1), most)]), np.arange(p)
    return Tree(nodes, nodes, graph.weights, pairs, levels, np.ones(1), least).allowing(levels[0])
