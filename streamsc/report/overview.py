"""The figures of a whole model: the affinity matrix and the eigenvalues."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from streamsc.arrays import Floats, Ints
from streamsc.fitting.sketch import eigenvalues
from streamsc.model.fitted import Fitted
from streamsc.report import drawing, graph

# Ids that fit along the side of the matrix.
MATRIX_TICKS = 14
# Eigenvalues shown up to the k-th.
EIGENVALUES_BEFORE = 15


def overview_figures(fitted: Fitted, atlas: graph.Atlas) -> dict[str, Any]:
    """Each figure as a data URI. A sample without links has no matrix."""
    clusters = fitted.clusters
    ids = clusters.ids[clusters.labels[atlas.rows]]
    matrix = _matrix(graph.sorted_affinity(atlas.links, ids), ids) if atlas.links.nnz else None
    return {"matrix": matrix, "spectrum": _spectrum(eigenvalues(fitted), len(clusters.ids))}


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
        axes.set_xticks(middles[ticks], names, size=9)
        axes.set_yticks(middles[ticks], names, size=9)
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
