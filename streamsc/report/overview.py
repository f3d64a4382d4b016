"""The figures of a whole model: the map, the affinity matrix and the eigenvalues."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm, to_rgba_array
from matplotlib.ticker import MaxNLocator

from streamsc.arrays import Floats, Ints
from streamsc.fitting.sketch import linked_graph
from streamsc.model.fitted import Fitted
from streamsc.report import drawing, graph

# Ids that fit along the side of the matrix, and on the map.
MATRIX_TICKS, MAP_TAGS = 14, 150
# Eigenvalues shown up to the k-th.
EIGENVALUES_BEFORE = 15
# Rows of a cluster among which its id's place is sought.
_TAG_ROWS = 300


def overview_figures(fitted: Fitted) -> dict[str, Any]:
    """Each figure as a data URI. A sample without links has no map and no matrix."""
    rows, links = linked_graph(fitted.sketch)
    ids = fitted.cluster_ids[fitted.labels[rows]]
    return {
        "n_linked": len(rows),
        "map": _map(graph.map_positions(links), ids) if len(rows) else None,
        "matrix": _matrix(graph.sorted_affinity(links, ids), ids) if len(rows) else None,
        "spectrum": _spectrum(fitted.sketch.eigenvalues, len(fitted.cluster_ids)),
    }


def _map(positions: Floats, ids: Ints) -> str:
    clusters, index, sizes = np.unique(ids, return_inverse=True, return_counts=True)
    colours = to_rgba_array([drawing.colour(cluster) for cluster in clusters.tolist()], 0.75)
    # In a random order no cluster hides another that it is mixed with.
    order = np.random.default_rng(0).permutation(len(ids))
    with drawing.canvas(6.6, 6.6) as figure:
        axes = figure.subplots()
        size = 11 if len(clusters) <= 20 else 7.5
        area = float(np.clip(50_000 / len(ids), 4, 36))
        x, y = positions[order].T
        axes.scatter(x, y, s=area, c=colours[index[order]], linewidths=0)
        for j in np.argsort(-sizes, kind="stable")[:MAP_TAGS]:
            x, y = _densest(positions[order][index[order] == j][:_TAG_ROWS])
            drawing.tag(axes, x, y, clusters[j], size, rise=0.9 * size)
        axes.margins(0.04)
        axes.set_axis_off()
        return drawing.figure_uri(figure)


def _densest(points: Floats) -> Floats:
    """A point in the main patch; the mean of a cluster in two patches would lie in neither."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.asarray(points[np.median(distances, axis=1).argmin()])


def _matrix(cells: Floats, ids: Ints) -> str:
    clusters, sizes = np.unique(ids, return_counts=True)
    middles = (np.cumsum(sizes) - sizes / 2) / len(ids)
    ticks = np.unique((middles * MATRIX_TICKS).astype(int), return_index=True)[1]
    ticks = ticks[np.diff(middles[ticks], prepend=-1) > 0.6 / MATRIX_TICKS]
    with drawing.canvas(4, 3.9) as figure:
        axes = figure.subplots()
        norm = PowerNorm(0.6, 0, float(np.quantile(cells[cells > 0], 0.97)))
        axes.imshow(cells, "Blues", norm, extent=(0, 1, 1, 0), interpolation="nearest")
        names = [str(cluster) for cluster in clusters[ticks]]
        axes.set_xticks(middles[ticks], names, size=7.5)
        axes.set_yticks(middles[ticks], names, size=7.5)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(True)
        return drawing.figure_uri(figure)


def _spectrum(values: Floats, k: int) -> str:
    ranks = np.arange(1, len(values) + 1)
    with drawing.canvas(4, 2.25) as figure:
        axes = figure.subplots()
        used = (ranks <= k) & (ranks > k - EIGENVALUES_BEFORE)
        axes.plot(ranks[used], values[used], "o", color=drawing.ACCENT, markersize=4)
        axes.plot(ranks[ranks > k], values[ranks > k], "o", color=drawing.MUTED, mfc="w", ms=4)
        axes.axvline(k + 0.5, color=drawing.MUTED, linestyle=":", linewidth=1)
        place = axes.get_xaxis_transform()
        axes.text(k + 0.5, 1, f"k = {k} ", transform=place, ha="right", va="top")
        top = float(values.max(initial=0)) or 1
        axes.set_ylim(-0.06 * top, 1.25 * top)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        return drawing.figure_uri(figure)
