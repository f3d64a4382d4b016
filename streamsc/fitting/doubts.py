"""Reasons not to trust a fit."""

import numpy as np

from streamsc.arrays import Matrix, is_sparse
from streamsc.fitting.views import column_energy
from streamsc.graph.cut import CLEAN_GAP
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings

# With three or more clusters, one that holds this share of the sample has swallowed the others.
COLLAPSED = 0.8
# A cluster under this share of the average size is too small to be trusted.
TINY = 0.03
# Below these shares of rows, two candidates, or the coder and the graph, tell different stories.
CANDIDATES_AGREE, CODER_AGREES = 0.6, 0.8
# A cut that severs this share of the graph's weight, with no gap above it, may be arbitrary.
SEVERED, GAP = 0.15, 1.15
# A few columns dominate when this share of them (at least one) carries this share of the variance.
FEW_COLUMNS, DOMINANT = 0.1, 0.95


def doubts(fitted: Fitted, rows: Matrix, settings: Settings, *, sparse_graph: bool) -> list[str]:
    """A sentence, with a remedy, for each sign of a poor result.

    A dense graph joins every pair of rows, so its cuts look weak even where they are right.
    """
    found = []
    sizes, asked = np.bincount(fitted.labels), fitted.record["asked"]
    k, largest = len(sizes), sizes.max() / sizes.sum()
    lost = asked - k + np.count_nonzero(sizes < TINY * sizes.mean())
    values = fitted.sketch.eigenvalues
    clean = k == asked and k < len(values) and values[k] > CLEAN_GAP * values[k - 1] + 1e-5
    if not clean and (lost > 0 or (k > 2 and largest > COLLAPSED)):
        found.append(
            f"The clusters collapsed: the largest holds {largest:.0%} of the sample, and {lost} of "
            f"{asked} are nearly empty. Try fewer clusters, or scale=True."
        )
    if sparse_graph and (agreement := fitted.record["agreement"] or 1) < CANDIDATES_AGREE:
        found.append(
            f"The best candidates disagree: they place only {agreement:.0%} of the sample alike, "
            "so the data may have no such clusters. Try another n_clusters."
        )
    weak = 1 < k < len(values) and values[1:k].mean() > SEVERED and values[k] < GAP * values[k - 1]
    if (held_out := fitted.calibration.agreement) < CODER_AGREES:
        found.append(
            f"Only {held_out:.0%} of held-out sample rows return to their own cluster. "
            "Try fewer clusters, or a larger sample_size."
        )
    elif sparse_graph and weak:
        found.append("The clusters are barely separated, so their borders may be arbitrary.")
    if not settings.scale and not is_sparse(rows):
        energy = np.sort(column_energy(rows))[::-1]
        varying = np.count_nonzero(energy)
        few = max(1, int(FEW_COLUMNS * varying))
        if varying > 2 and (share := energy[:few].sum()) > DOMINANT:
            found.append(
                f"{few} of {len(energy)} columns carry {share:.1%} of the variance, so the others "
                "hardly count. If the columns have different units, set scale=True (--scale)."
            )
    return found
