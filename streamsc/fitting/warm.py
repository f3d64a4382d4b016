"""A fit that starts from an earlier model's clusters, and keeps their ids."""

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Matrix
from streamsc.fitting import review
from streamsc.fitting.calibration import GROSS
from streamsc.fitting.fit import finish
from streamsc.fitting.partition import Cutter, with_neighbours
from streamsc.fitting.sample import Sample
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.settings import Settings

# Whoever names a Model to start from values its ids, so a change must gain this many times more.
CAUTION = 5
# A cluster of the tree with this share of rows that the earlier model cannot explain is a new one.
UNEXPLAINED = 0.7


def fit_from(
    earlier: Fitted, rows: Matrix, settings: Settings, weights: Floats, unit: float
) -> Fitted:
    """Like `fit_sample`. An id that no row of the sample has is gone, and is not used again."""
    results, k = earlier.assign(rows, settings.n_threads), settings.n_clusters
    with fitting_context(settings.n_threads):
        sample = Sample.prepare(rows, settings, weights=weights)
        cutter = Cutter(sample, settings, k, unit)
        before = sample.at_nodes(np.where(results.score > GROSS, -1, results.cluster))
        fresh, terrain = cutter.partition().labels, cutter.terrain
        next_id = max(int(earlier.cluster_ids[-1]) + 1, earlier.record.get("next_id", 0))
        strange = np.bincount(fresh + 1, before < 0) > UNEXPLAINED * np.bincount(fresh + 1)
        strange[0] = False
        present = np.where(strange[fresh + 1], next_id + fresh, before)
        present = with_neighbours(present, terrain.directions)
        if k:
            labels = review.better(terrain, present, fresh, CAUTION)
        else:
            labels = review.revised(terrain, present, fresh, limits.MAX_CLUSTERS, caution=CAUTION)
        ids = review.inherited(labels, before, next_id)
        found = cutter.keeping(ids)
        found.record["next_id"] = max(next_id, int(ids.max()) + 1)
        return finish(sample, found, settings)
