"""Looking for groups of new rows, by a two-sample test on nearest neighbours.

In a steady stream a row's neighbours are of any age. A row is fresh if they are improbably young,
and fresh rows that are each other's neighbours form a group. That is only a proposal for a refit.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.fitting import timeline
from streamsc.fitting.revision import FEWEST_ROWS
from streamsc.fitting.tracking import NEIGHBOURS
from streamsc.graph.neighbours import nearest_among
from streamsc.graph.shape import is_coherent
from streamsc.model.fitted import Fitted
from streamsc.summary.rows import Groups, Rows
from streamsc.summary.summary import Scores

# The worst-fitting new rows that are tested first. Then so many of the fresh ones' neighbours are
# tested in turn, twice over.
PROBES = 256
# A row is fresh if the mean youth of its neighbours exceeds this. By chance that is 1, and above
# this for one row in two hundred.
FRESH = 2.0
# A link needs this share of the cosine of either end's second neighbour, or stray rows would join a
# small group for lack of anything nearer.
CLOSE = 0.8
# A cluster is as old as this quantile of its rows' ages says. The others may be a newcomer's.
OLD = 0.75
# Below this sample size, a cluster's share can hardly hold such a group beside older rows.
FEWEST_FOR_BIRTHS = 150


def newcomers(model: Fitted, fitted_on: Ints, new: Rows, since: int) -> Groups:
    """The groups among a model's sample, which has the positions `fitted_on`, and some new rows.

    The search starts from the rows that came from `since` on.
    """
    scores, old = Scores.of(model, new.values), ~np.isin(fitted_on, new.positions)
    points = np.vstack([model.sample[old], model.project(new.values)], dtype=np.float32)
    positions = np.append(fitted_on[old], new.positions)
    hosts, latest = np.append(model.labels[old], scores.labels), new.positions >= since
    worst = np.lexsort((-scores.ratio, -scores.level, ~latest))[: min(PROBES, latest.sum())]
    links = _links(points, _youth(positions, hosts), np.count_nonzero(old) + worst)

    fewest = round(FEWEST_ROWS / timeline.independence(timeline.autocorrelation(points, positions)))
    groups = connected_components(links.multiply(links.T) > 0, directed=False)[1]
    sizes, unseen, unexplained = (
        np.bincount(groups, counted) for counted in (None, positions > fitted_on.max(), hosts < 0)
    )
    # The judge has already heard a group that the model was fitted on.
    found = (sizes >= fewest) & (2 * unseen >= fewest)
    for group in np.flatnonzero(found & (2 * unexplained > sizes)):
        inliers = model.calibration.inliers(model.labels)
        usual = model.sample[
            inliers & (model.labels == np.bincount(model.labels, inliers).argmax())
        ]
        found[group] = is_coherent(points[groups == group], usual)
    members = np.flatnonzero(found[groups])
    members = members[np.argsort(positions[members])]
    return Groups(positions[members], groups[members])


def _youth(positions: Ints, hosts: Ints) -> Floats:
    """For each row −log of its age, up to a bound, which an unexplained row has in any case.

    A cluster that is itself young, or has swollen, is measured by its own age.
    """
    ages = (np.argsort(np.argsort(-positions, kind="stable")) + 1) / len(positions)
    order = np.lexsort((ages, hosts))
    _, starts, index, sizes = np.unique(hosts[order], True, True, True)
    ages[order] /= np.minimum(ages[order][starts + (OLD * sizes).astype(int)] / OLD, 1)[index]
    return np.where(hosts < 0, np.inf, -np.log(ages)).clip(0, 2 * FRESH)


def _links(points: Floats, youth: Floats, probes: Ints) -> Matrix:
    """Each fresh row's cosines with its neighbours. Only rows near a fresh probe are tested."""
    count = min(NEIGHBOURS, len(points) - 1)
    neighbours, cosines = np.zeros((len(points), count), int), np.zeros((len(points), count))
    untested = points.any(axis=1) & (youth > 1)
    for most in (PROBES, 2 * PROBES, 2 * PROBES):
        probes = probes[untested[probes]][-most:]
        (near, found), untested[probes] = nearest_among(points, probes, count), False
        fresh = youth[near].sum(axis=1) > FRESH * count
        neighbours[probes[fresh]], cosines[probes[fresh]] = near[fresh], np.abs(found[fresh])
        probes = np.unique(near[fresh])
    cosines *= cosines >= CLOSE * cosines[:, :2].min(axis=1, keepdims=True, initial=1)
    ends = np.arange(len(points) + 1) * count
    return sparse.csr_array((cosines.ravel(), neighbours.ravel(), ends), (len(points),) * 2)
