"""Estimating the number of clusters from a graph's spectrum."""

import numpy as np

from streamsc.arrays import Floats, Matrix
from streamsc.graph.spectrum import smallest_eigenpairs

# Eigenvalues looked at first, and at most.
FIRST_LOOK, LAST_LOOK = 48, 384
# Differences between eigenvalues below this come from single edges.
FLOOR = 1e-4
# A jump by this factor is a graph that falls apart by itself; nothing finer can outweigh it.
CRISP = 6.0
# Σᵢ (σₖ − σᵢ) is the resolution at which a k-th cluster starts to raise modularity. For ten
# clusters, a jump below COARSE separates groups of clusters, and one above FINE parts of them.
COARSE, FINE = 0.15, 0.3
# The search ends once the spectrum reaches this resolution.
FINEST = 1.5
# A cluster needs this many rows for a graph to show it.
FEWEST_ROWS = 4


def rank_counts(graph: Matrix, most: int | None) -> list[tuple[int, float]]:
    """Counts from 2 up with the evidence for each, best first. A tiny graph has one cluster."""
    most = min(most or LAST_LOOK, graph.shape[0] // FEWEST_ROWS, LAST_LOOK)
    if most < 2:
        return [(1, 0.0)]
    look = min(FIRST_LOOK, most)
    while True:
        values = smallest_eigenpairs(graph, look + 1, tolerance=0.02)[0]
        if look == most or _resolution(values)[-1] >= FINEST:
            break
        look = min(2 * look, most)
    counts = np.arange(2, len(values))
    jump = (values[2:] + FLOOR) / (values[1:-1] + FLOOR)
    # Chance jumps shrink as the count grows, and resolutions rise; square roots make up for both.
    resolution, growth = _resolution(values), np.sqrt(counts / 10)
    too_coarse = np.minimum(resolution[2:] / growth / COARSE, 1) ** 0.8
    too_fine = (FINE / np.maximum(resolution[1:-1] / growth, FINE)) ** 0.3
    evidence = np.log(jump) * growth * np.where(jump >= CRISP, 2, too_coarse * too_fine)
    return [(int(counts[i]), float(evidence[i])) for i in np.argsort(-evidence, kind="stable")]


def _resolution(values: Floats) -> Floats:
    return np.maximum(np.arange(1, len(values) + 1) * values - np.cumsum(values), 0)
