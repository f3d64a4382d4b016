"""The one function that fits: for a batch, a warm start, a stream and Dask alike."""

import dataclasses

import numpy as np

from streamsc.arrays import Ints
from streamsc.fitting import templates
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.fit import finish
from streamsc.fitting.hints import follow
from streamsc.fitting.partition import ChosenGraph
from streamsc.fitting.past import Past
from streamsc.fitting.revision import revise
from streamsc.fitting.sample import Sample
from streamsc.fitting.tracking import tracked
from streamsc.model.fitted import Fitted
from streamsc.model.lineage import succeeding
from streamsc.pools import fitting_context
from streamsc.preprocess.columns import LOG_LINES
from streamsc.settings import Settings
from streamsc.summary.rows import Rows


def refit(
    rows: Rows, previous: Fitted | None, given: Constraints, settings: Settings
) -> tuple[Fitted, Ints]:
    """A model for a sample of finite rows, and the positions of those that it was fitted on.

    The rows' labels are their parts in `previous`, whose ids and names live on.
    """
    with fitting_context(settings.n_threads):
        # Encode, prepare and project the columns, and join the rows into a graph.
        weights = None if given.unit is None else rows.weights
        wanted, earlier = given.wanted(rows), previous.encoder if previous else None
        held = _held(previous, rows.labels) if previous else None
        sample = Sample.prepare(rows.values, settings, given.order, weights, wanted, earlier, held)
        graph = ChosenGraph(sample, settings, given, previous)
        is_log = sample.preparation == LOG_LINES  # Its templates need no judge.

        if previous is None:
            # Grow a tree, and let the judge pick among its cuts and the other proposals.
            found = templates.partition(graph, given) if is_log else graph.partition()
        else:
            # Let the judge split and merge the earlier clusters and the proposed new ones.
            past = Past.of(rows, sample, previous, given)
            revised = templates.revise if is_log else revise
            revision = revised(graph.embedded, past, given.count, given.most)
            if not revision.kept.all():  # Silent clusters give way, and their rows with them.
                return refit(rows[revision.kept], previous, given, settings)
            found = tracked(graph, revision, past, given)

        if given.hints.names:
            found = follow(graph, found, rows, previous, given)
        fitted, uneven = finish(sample, found, settings), np.ptp(rows.weights) > 0
        weights = rows.weights * 1.0 if uneven else None
        fitted = dataclasses.replace(fitted, captions=rows.captions, weights=weights)
        if previous is not None:
            fitted = succeeding(previous, fitted, previous.ids_of_parts[rows.labels])
        return fitted, np.asarray(rows.positions)


def _held(model: Fitted, parts: Ints) -> Ints:
    """For each of these parts its cluster if a name or an edit holds that, and else −1."""
    is_held = np.append(model.steering.holds(model.cluster_ids), False)
    return np.where(is_held, model.ids_of_parts, -1)[parts]
