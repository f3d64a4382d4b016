"""Whether a graph falls into parts by itself, which shows as a jump in its spectrum.

A stream's review asks this first, since it is cheaper than a tree.
"""

import numpy as np

from streamsc.arrays import Matrix
from streamsc.graph import cut
from streamsc.graph.spectrum import smallest_eigenpairs

# Eigenvalues looked at first, and at most.
FIRST_LOOK, LAST_LOOK = 48, 384
# Differences between eigenvalues below this come from single edges.
FLOOR = 1e-4
# A jump by this factor is a graph that falls apart by itself.
CRISP = 6.0
# A cluster needs this many rows for a graph to show it.
FEWEST_ROWS = 3


def clear_count(graph: Matrix) -> int | None:
    """The number of parts that the graph falls into by itself, if it does."""
    graph = cut.subgraph(graph, cut.without_strays(graph, 1)[0])
    most = min(graph.shape[0] // FEWEST_ROWS, LAST_LOOK)
    look = min(FIRST_LOOK, most)
    while True:
        values = smallest_eigenpairs(graph, look + 1, tolerance=0.02)[0] + FLOOR
        # The sum is the resolution at which one more cluster starts to raise modularity.
        if look == most or (values[-1] - values).sum() > 1:
            break
        look = min(2 * look, most)
    counts, jumps = np.arange(2, len(values)), values[2:] / values[1:-1]
    # Chance jumps shrink as the count grows.
    evidence = np.log(jumps) * np.sqrt(counts) * (jumps >= CRISP)
    return int(counts[evidence.argmax()]) if evidence.any() else None


def is_clear_at(graph: Matrix, k: int) -> bool:
    """Whether the graph falls by itself into just k parts."""
    kept, parts = cut.without_strays(graph, k)
    if k >= len(kept) or k <= parts.max() + 1:
        return bool(1 < k == parts.max() + 1)
    values = smallest_eigenpairs(cut.subgraph(graph, kept), k + 1, tolerance=0.05)[0] + FLOOR
    return bool(values[k] >= CRISP * values[k - 1])
