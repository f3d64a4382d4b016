"""The tree above a model's clusters as lines to draw, with the root on the left."""

from typing import Any

import numpy as np

from streamsc.fitting.recut import tree_of
from streamsc.graph.matching import overlaps
from streamsc.model.fitted import Fitted
from streamsc.model.tree import counts_along, groups_after

# The width of the branches and the height of a leaf, in pixels.
WIDTH, LEAF = 170, 18


def branches(fitted: Fitted) -> dict[str, Any] | None:
    """A dendrogram of the clusters as an SVG path and its labels, or None without two leaves.

    The horizontal axis is the logarithm of the number of clusters.
    """
    k = len(fitted.clusters.ids)
    tree = tree_of(fitted, k)
    counts = counts_along(tree.merges, tree.masses, tree.least)
    step = int(np.flatnonzero(counts >= min(k, counts.max()))[-1])
    groups = groups_after(tree.merges, step)
    table = overlaps(np.append(groups, -1)[tree.pieces], fitted.clusters.labels)
    masses = np.bincount(groups, tree.masses)
    below = {
        leaf: [leaf] for leaf in np.flatnonzero((masses >= tree.least) & (masses > 0)).tolist()
    }
    if (n := len(below)) < 2:
        return None
    joins = []
    for a, b in tree.merges[step:].tolist():
        if a in below and b in below:
            joins.append((below[a], below[b], len(below)))
        if a in below:
            below[b] = below.pop(a) + below.get(b, [])
    [order] = below.values()

    def across(count: float) -> float:
        return round(float(4 + WIDTH * np.log(count) / np.log(n + 0.5)), 1)

    ends: dict[tuple[int, ...], tuple[float, float]] = {
        (leaf,): (across(n + 0.5), LEAF * (row + 0.5)) for row, leaf in enumerate(order)
    }
    lines, levels = [], tree.levels.tolist()
    for first, second, count in joins:
        (x1, y1), (x2, y2), x = ends[tuple(first)], ends[tuple(second)], across(count - 0.5)
        lines.append(f"M{x1} {y1:g}H{x}V{y2:g}H{x2}")
        ends[(*first, *second)] = x, (y1 + y2) / 2
    return {
        "width": across(n + 0.5),
        "height": LEAF * n,
        "path": "".join(lines),
        "levels": [(count, across(count)) for count in sorted({*levels, k}) if 1 < count <= n],
        "finer": [count for count in levels if count > n],
        "leaves": [
            {
                "y": LEAF * (row + 0.5),
                "index": int(table[leaf].argmax()),
                "share": float(table[leaf].max() / table[:, table[leaf].argmax()].sum()),
            }
            for row, leaf in enumerate(order)
        ],
    }
