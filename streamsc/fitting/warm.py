"""A fit that starts from an earlier model's clusters, and keeps their ids."""

import dataclasses

import numpy as np

from streamsc import limits
from streamsc.arrays import Bools, Floats, Matrix
from streamsc.fitting import review
from streamsc.fitting.fit import finish
from streamsc.fitting.hints import Hints, follow
from streamsc.fitting.partition import Cutter
from streamsc.fitting.proposals import with_neighbours
from streamsc.fitting.sample import Sample
from streamsc.model.fitted import GROSS, Fitted
from streamsc.pools import fitting_context
from streamsc.settings import Settings

# Whoever names a Model to start from values its ids, so a change must gain this many times more.
CAUTION = 5
# A cluster of the tree with this share of rows that the earlier model cannot explain is a new one.
UNEXPLAINED = 0.7


def fit_from(
    earlier: Fitted,
    rows: Matrix,
    settings: Settings,
    weights: Floats,
    unit: float,
    hints: Hints | None = None,
) -> Fitted:
    """Like `fit_sample`. An id that no row of the sample has is gone, and is not used again."""
    results, steering = earlier.bare.assign(rows, settings.n_threads), earlier.steering
    # The count is one of clusters, and a merged one has several parts.
    further = len(earlier.cluster_ids) - len(earlier.clusters.ids)
    k, next_id = settings.n_clusters and settings.n_clusters + further, earlier.next_id
    with fitting_context(settings.n_threads):
        sample = Sample.prepare(rows, settings, None, weights, hints.places if hints else None)
        cutter = Cutter(sample, settings, k, unit)
        before = sample.at_nodes(np.where(results.score > GROSS, -1, results.cluster))
        fresh, terrain = cutter.partition().labels, cutter.terrain
        strange = np.bincount(fresh + 1, before < 0) > UNEXPLAINED * np.bincount(fresh + 1)
        strange[0] = False
        present = np.where(strange[fresh + 1], next_id + fresh, before)
        present = with_neighbours(present, terrain.directions)
        held = steering.holds(present)

        def may_part(part: Bools, _: Bools) -> bool:
            return bool(held[part].mean() < review.REMNANT)

        if k:
            labels = review.better(terrain, present, fresh, CAUTION, held)
        else:
            most = limits.MAX_CLUSTERS
            labels = review.revised(terrain, present, fresh, most, may_part, CAUTION, held)
        ids = review.inherited(labels, before, next_id, held=held)
        found = dataclasses.replace(cutter.keeping(ids), steering=steering)
        found.record["next_id"] = max(next_id, int(ids.max()) + 1)
        if hints is not None:
            found = follow(cutter, found, hints, settings.n_clusters, settled=True)
        return finish(sample, found, settings)
