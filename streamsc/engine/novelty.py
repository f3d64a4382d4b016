"""Finding groups of recent rows that older rows do not mix with."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from streamsc.arrays import Bools, Floats, Ints
from streamsc.coders import gaussian
from streamsc.fitting.neighbours import nearest_directions, whitened
from streamsc.model.geometry import span

# A recent row is fresh if this many of its nearest neighbours are recent too. At most a third of
# the rows are recent, so by chance that holds for one row in 300.
NEIGHBOURS, FRESH = 10, 8
# Fresh rows that a group needs. Steady real streams give chance groups of up to about a dozen.
FEWEST_FRESH = 20
# A group may be this much looser (in variance) than the loosest cluster and still be one.
LOOSEST = 4.0
# A looser group must have this share of its variance in a few directions.
STRUCTURED = 0.5
# A group is an old cluster on the move if it has this share of that cluster's recent rows, comes
# from it to this share, and keeps NEAR of its energy in that cluster's span.
MOVED, NEAR = 0.75, 0.5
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
    neighbours = nearest_directions(whitened(rows) if whiten else rows, NEIGHBOURS, len(old))[0]
    neighbours -= len(old)
    fresh = (neighbours >= 0).sum(axis=1) >= FRESH
    pieces = _pieces(neighbours, fresh)
    sizes = np.bincount(pieces[fresh], minlength=1)
    groups, taken = [], np.zeros(len(recent), bool)
    for piece in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= FEWEST_FRESH)]:
        core = fresh & (pieces == piece)
        near = (core[np.maximum(neighbours, 0)] & (neighbours >= 0)).sum(axis=1) >= NEIGHBOURS / 2
        inside = (core | near & ~fresh) & ~taken
        if _is_coherent(recent[inside], old, old_labels):
            taken |= inside
            known = _moved(inside, recent, recent_labels, old, old_labels)
            known = _returned(recent[inside], retired) if known is None else known
            groups.append(Group(np.flatnonzero(inside), known))
    return groups


def _pieces(neighbours: Ints, fresh: Bools) -> Ints:
    """Components of the graph of mutual neighbours, which a stray row cannot bridge."""
    heads, tails = np.repeat(np.arange(len(fresh)), neighbours.shape[1]), neighbours.ravel()
    kept = (tails >= 0) & fresh[heads] & fresh[np.maximum(tails, 0)]
    edges = sparse.csr_array((np.ones(kept.sum()), (heads[kept], tails[kept])), (len(fresh),) * 2)
    return np.asarray(connected_components(edges * edges.T, directed=False)[1])


def _is_coherent(rows: Floats, old: Floats, labels: Ints) -> bool:
    """Whether the rows are a cluster, and not scattered outliers that have only each other."""
    n, m = rows.shape
    variances = gaussian.measure(rows, np.zeros(n, int), 1)[0].variances
    rank = gaussian.signal_rank(variances, n, min(n // 3, (m - 1) // 3))
    if variances[:rank].sum() > STRUCTURED * variances.sum():
        return True
    loosest = max(old[labels == label].var(axis=0).sum() for label in np.unique(labels))
    # Rows spread over the whole sphere are as loose as those of a subspace through the origin.
    return bool(variances.sum() < min(LOOSEST * loosest, 0.9) and loosest < 0.9)


def _moved(inside: Bools, recent: Floats, labels: Ints, old: Floats, owners: Ints) -> int | None:
    parent = int(np.bincount(labels[inside]).argmax())
    shared = np.count_nonzero(inside & (labels == parent))
    if shared < MOVED * max(inside.sum(), (labels == parent).sum()) or parent not in owners:
        return None
    # What all rows have in common, such as a mean far from zero, is no sign of kinship.
    own, others = old[owners == parent], old[owners != parent]
    basis = span(own)
    lost = 1 - ((recent[inside] @ basis.T) ** 2).sum(axis=1).mean()
    foreign = 1 - ((others @ basis.T) ** 2).sum(axis=1).mean() if len(others) else 1.0
    return parent if lost < NEAR * foreign else None


def _returned(rows: Floats, retired: Mapping[int, Floats]) -> int | None:
    best, most = None, MIXED
    for cluster, kept in retired.items():
        neighbours = nearest_directions(np.vstack([kept, rows]), NEIGHBOURS, len(kept))[0]
        mixing = (neighbours < len(kept)).mean() * (len(kept) + len(rows)) / len(kept)
        if mixing > most:
            best, most = cluster, mixing
    return best
