"""What a graph's spectrum says about the number of clusters, which is much only where it jumps."""

from typing import NamedTuple

import numpy as np

from streamsc.arrays import Floats, Matrix
from streamsc.graph import cut
from streamsc.graph.spectrum import smallest_eigenpairs

# The count that a graph is sized for while the real one is unknown.
ASSUMED_COUNT = 10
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
FEWEST_ROWS = 3
# From this count on, a fit works out the spectrum only where it must.
MANY = 22


class Count(NamedTuple):
    k: int
    evidence: float
    #: The ratio of the next eigenvalue to the k-th.
    jump: float


def rank_counts(graph: Matrix, most: int | None) -> list[Count]:
    """Counts from 2 up with the evidence for each, best first. A tiny graph has one cluster."""
    graph = cut.subgraph(graph, cut.without_strays(graph, ASSUMED_COUNT)[0])
    most = min(most or LAST_LOOK, graph.shape[0] // FEWEST_ROWS, LAST_LOOK)
    if most < 2:
        return [Count(1, 0.0, 1.0)]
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
    order = np.argsort(-evidence, kind="stable")
    return [Count(int(counts[i]), float(evidence[i]), float(jump[i])) for i in order]


def clear_count(graph: Matrix, most: int | None, *, drawn: bool = False) -> int | None:
    """The number of parts that the graph falls into by itself, if it does.

    Long curves have eigenvalues too small to jump, so `drawn` rows also fall into their components.
    """
    counts = [count.k for count in rank_counts(graph, most) if count.jump >= CRISP][:1]
    if drawn and 1 < (parts := cut.without_strays(graph, ASSUMED_COUNT)[1].max() + 1) <= (
        most or parts
    ):
        counts.append(int(parts))
    return max(counts, default=None)


def is_clear_at(graph: Matrix, k: int) -> bool:
    """Whether the graph falls by itself into just k parts."""
    kept, parts = cut.without_strays(graph, k)
    if k >= len(kept) or k <= parts.max() + 1:
        return bool(1 < k == parts.max() + 1)
    values = smallest_eigenpairs(cut.subgraph(graph, kept), k + 1, tolerance=0.05)[0] + FLOOR
    return bool(values[k] >= CRISP * values[k - 1])


def _resolution(values: Floats) -> Floats:
    return np.maximum(np.arange(1, len(values) + 1) * values - np.cumsum(values), 0)
