"""Finding groups of recent rows that older rows do not mix with."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Bools, Floats, Ints
from streamsc.coders import gaussian
from streamsc.graph.neighbours import nearest_directions, whitened
from streamsc.model.geometry import span

# A recent row is fresh if this many of its nearest neighbours are recent too. At most a third of
# the rows are recent, so by chance that holds for one row in fifty.
NEIGHBOURS, FRESH = 10, 7
# Fresh rows that a group needs. Steady real streams give chance groups of up to about a dozen.
FEWEST_FRESH = 20
# Below this sample size, the third of the graph that is recent can hardly hold such a group.
FEWEST_FOR_BIRTHS = 150
# An edge needs this share of the cosine of either end's nearest neighbour, or a handful of rows
# from two new subspaces would join for lack of anything nearer.
CLOSE = 0.6
# A group may be this much looser (in variance) than the loosest cluster and still be one.
LOOSEST = 4.0
# Two pieces are one group if one's span loses at most this many times more of the other's rows.
SAME = 1.3
# A looser group must have this share of its variance in a third of the directions.
STRUCTURED = 0.6
# A group is an old cluster on the move if it has this share of that cluster's recent rows, comes
# from it to this share, and lies at most NEAR times as far from its span as other clusters do.
MOVED, NEAR = 0.5, 0.5
# Rows of a retired cluster must turn up among a group's neighbours at this share of chance.
MIXED = 0.3


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    #: Positions among the recent rows.
    members: Ints
    #: The present or retired cluster that these rows belong to, or None for a new one.
    cluster: int | None


def find_groups(
    old: Floats,
    old_labels: Ints,
    recent: Floats,
    recent_labels: Ints,
    retired: Mapping[int, Floats],
    *,
    whiten: bool,
) -> list[Group]:
    """The groups among the recent unit rows, largest first."""
    if len(recent) < FEWEST_FRESH or len(old) < FEWEST_FRESH:
        return []
    rows = np.vstack([old, recent])
    rows = whitened(rows) if whiten else rows
    neighbours, cosines = nearest_directions(rows, NEIGHBOURS, len(old))
    neighbours -= len(old)
    fresh = (neighbours >= 0).sum(axis=1) >= FRESH
    pieces = _pieces(neighbours, np.abs(cosines), fresh)
    sizes = np.bincount(pieces[fresh], minlength=1)
    found: list[Bools] = []
    for piece in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= FEWEST_FRESH)]:
        inside = fresh & (pieces == piece)
        # A subspace of one or two dimensions falls into several pieces.
        same = next((other for other in found if _shares_span(recent[other], recent[inside])), None)
        if same is not None:
            same |= inside
        elif _is_coherent(recent[inside], old, old_labels):
            found.append(inside)
    groups = []
    for inside in _grown(found, recent, old, old_labels):
        known = _moved(inside, recent, recent_labels, old, old_labels)
        known = _returned(recent[inside], retired) if known is None else known
        groups.append(Group(np.flatnonzero(inside), known))
    return groups


def _pieces(neighbours: Ints, cosines: Floats, fresh: Bools) -> Ints:
    """Components of the graph of mutual neighbours, which a stray row cannot bridge."""
    heads, tails = np.repeat(np.arange(len(fresh)), neighbours.shape[1]), neighbours.ravel()
    kept = (tails >= 0) & fresh[heads] & fresh[np.maximum(tails, 0)]
    # As near as the other row's last neighbour, which also settles ties.
    kept &= cosines.ravel() >= cosines[np.maximum(tails, 0), -1] - 1e-6
    kept &= cosines.ravel() >= CLOSE * np.maximum(
        cosines[heads, 0], cosines[np.maximum(tails, 0), 0]
    )
    edges = sparse.csr_array((np.ones(kept.sum()), (heads[kept], tails[kept])), (len(fresh),) * 2)
    return np.asarray(connected_components(edges, directed=False)[1])


def _lost(rows: Floats, basis: Floats) -> float:
    """The mean share of a unit row's energy that lies outside a span."""
    return float(1 - ((rows @ basis.T) ** 2).sum(axis=1).mean())


def _shares_span(rows: Floats, others: Floats) -> bool:
    basis = span(rows)
    return (
        2 * len(basis) < rows.shape[1] and _lost(others, basis) < SAME * _lost(rows, basis) + 1e-6
    )


def _grown(cores: list[Bools], recent: Floats, old: Floats, labels: Ints) -> list[Bools]:
    """Each core with the recent rows that it explains well, and better than any other cluster."""
    if not cores:
        return []
    taken = np.any(cores, axis=0)
    index = np.unique(labels, return_inverse=True)[1] + len(cores)
    owners = np.concatenate([np.argmax(cores, axis=0)[taken], index])
    spreads = gaussian.measure(np.vstack([recent[taken], old]), owners, owners.max() + 1)
    fitted = gaussian.gaussians(spreads, gaussian.PLAIN_RANK)
    costs = np.array([g.cost(recent) for g in fitted])
    distances = costs.min(axis=0) - np.array([g.log_volume for g in fitted])[costs.argmin(axis=0)]
    free = ~taken & (distances < LOOSEST * recent.shape[1])
    return [core | free & (costs.argmin(axis=0) == j) for j, core in enumerate(cores)]


def _is_coherent(rows: Floats, old: Floats, labels: Ints) -> bool:
    """Whether the rows are a cluster, and not scattered outliers that have only each other."""
    n, m = rows.shape
    # Judged on held-out rows, since a few rows in many dimensions always span a small subspace.
    mean = rows[::2].mean(axis=0)
    offsets = rows[1::2] - mean
    axes = gaussian.principal_axes(rows[::2] - mean, min((m - 1) // 3, gaussian.MAX_RANK))[1]
    if ((offsets @ axes.T) ** 2).sum() > STRUCTURED * (offsets**2).sum():
        return True
    spread = gaussian.measure(rows, np.zeros(n, int), 1)
    names, index = np.unique(labels, return_inverse=True)
    fitted = gaussian.gaussians(
        spread + gaussian.measure(old, index, len(names)), gaussian.PLAIN_RANK
    )
    own, *others = (g.log_volume / m for g in fitted)
    return bool(own < max(others) + np.log(LOOSEST))


def _moved(inside: Bools, recent: Floats, labels: Ints, old: Floats, owners: Ints) -> int | None:
    parent = int(np.bincount(labels[inside]).argmax())
    shared = np.count_nonzero(inside & (labels == parent))
    if shared < MOVED * max(inside.sum(), (labels == parent).sum()) or parent not in owners:
        return None
    # What all rows have in common, such as a mean far from zero, is no sign of kinship.
    basis, others = span(old[owners == parent]), old[owners != parent]
    foreign = _lost(others, basis) if len(others) else 1.0
    return parent if _lost(recent[inside], basis) < NEAR * foreign else None


def _returned(rows: Floats, retired: Mapping[int, Floats]) -> int | None:
    best, most = None, MIXED
    for cluster, kept in retired.items():
        neighbours = nearest_directions(np.vstack([kept, rows]), NEIGHBOURS, len(kept))[0]
        mixing = (neighbours < len(kept)).mean() * (len(kept) + len(rows)) / len(kept)
        if mixing > most:
            best, most = cluster, mixing
    return best
