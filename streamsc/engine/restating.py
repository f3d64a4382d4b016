"""Bringing the trends under a new model's ids, so that a merge or a split is no change of share."""

from collections.abc import Sequence

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.engine.history import Event
from streamsc.engine.trends import Trends
from streamsc.model.fitted import Fitted
from streamsc.model.steering import renumbered
from streamsc.summary.periods import Periods
from streamsc.summary.rows import Rows

# Rows move between two clusters that live on only if they are this share of either, and so many.
# A border that shifts by less leaves the counts as they were written.
MOVED, FEWEST = 0.1, 3
# Retired clusters that keep their own counts. The smallest others count under −1.
RETIRED = 200


def restate(
    trends: Trends,
    before: Fitted,
    after: Fitted,
    sample: Rows,
    recent: Rows,
    novel: Sequence[Event],
    n_threads: int | None,
) -> None:
    """The `recent` rows are labelled again. The `sample` shows what shares of older ones move.

    `novel` are the births of clusters whose rows are new to the stream.
    """
    ids, old, new = trends.file(), before.clusters.ids, after.clusters.ids
    trends.periods, heirs = _inherited(trends.periods, old, after)
    ids[:] = renumbered(ids, heirs)
    if after.tables is before.tables and np.isin(new, old).all():
        return
    counted = trends.n_filed - trends.n_owed
    for event in novel:  # Its rows tell nothing of older ones, nor do those passed over.
        is_new = after.ids_of_parts[sample.labels] == event.cluster
        sample = sample[~is_new | (sample.positions < min(event.first_seen or 0, counted))]
    recent = recent[recent.positions >= trends.n_filed]
    sample, places = sample[sample.positions < trends.n_filed], recent.positions - trends.n_filed
    then = np.append(renumbered(before.predict(sample.values, n_threads), heirs), ids[places])
    now = np.concatenate([after.predict(rows.values, n_threads) for rows in (sample, recent)])
    now = _present_ids(then, now, after)
    moving, n = _moving(then, now, old), len(sample)
    ids[places] = np.where(moving, now, then)[n:]
    for cluster in np.setdiff1d(new, [*old, *now[:n]]).tolist() if trends.n_filed else ():
        trends.since.setdefault(cluster, trends.first_unfiled)  # Nothing is known of its past.
    trends.periods = _bounded(_shared_out(trends.periods, then[:n], now[:n], moving[:n]), new)


def restated(
    periods: Periods, before: Fitted, after: Fitted, sample: Rows, n_threads: int | None
) -> Periods:
    """Periods that were counted under one model's ids, by a fair sample of their own rows."""
    old = before.clusters.ids
    periods, heirs = _inherited(periods, old, after)
    then = renumbered(before.predict(sample.values, n_threads), heirs).astype(np.int64)
    now = _present_ids(then, after.predict(sample.values, n_threads), after)
    return _shared_out(periods, then, now, _moving(then, now, old))


def _inherited(periods: Periods, old: Ints, after: Fitted) -> tuple[Periods, dict[int, int]]:
    """The periods with each merged cluster's rows under its heir, and those heirs."""
    heirs = {c: after.successors[c] for c in old.tolist() if c in after.successors}
    return periods.moved([(c, heir, 1.0) for c, heir in heirs.items()]), heirs


def _present_ids(then: Ints, now: Ints, after: Fitted) -> Ints:
    """A cluster that has fallen silent keeps its rows."""
    return np.where(np.isin(then, after.clusters.ids) & (now >= 0), now, then).astype(np.int64)


def _moving(then: Ints, now: Ints, old: Ints) -> Bools:
    """Which rows belong to a flow that is large, or that goes to a new cluster."""

    def company(keys: Ints) -> Ints:
        _, places, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return sizes[places]

    least = np.maximum(MOVED * np.minimum(company(then), company(now)), FEWEST)
    is_large = company(then << 32 | now) >= least
    return np.asarray((then != now) & (is_large | ~np.isin(now, old)))


def _shared_out(periods: Periods, then: Ints, now: Ints, moving: Bools) -> Periods:
    """A move is off by the error of its sample, and a flow that is left out by all of it."""
    ids, (sources, targets) = np.unique(np.array([then, now]), return_inverse=True)
    sizes, totals = np.bincount(sources, minlength=len(ids)), np.zeros(len(ids))
    totals[np.isin(ids, periods.ids)] = periods.counts.sum(axis=0)[np.isin(periods.ids, ids)]
    weights = (totals / np.maximum(sizes, 1))[sources]

    def flow(ends: Ints, amounts: Floats) -> Floats:
        return np.bincount(ends, amounts, len(ids)) * 1.0

    ignored, noise = weights * ~moving, weights**2 * (then != now)
    variance = (flow(targets, ignored) - flow(sources, ignored)) ** 2
    variance += flow(targets, noise) + flow(sources, noise)
    pairs, rows = np.unique(np.c_[sources, targets][moving], axis=0, return_counts=True)
    moves = [(ids[a], ids[b], n / sizes[a]) for (a, b), n in zip(pairs, rows, strict=True)]
    return periods.moved(moves).doubted(ids, variance**0.5 / flow(targets, weights).clip(1))


def _bounded(periods: Periods, present: Ints) -> Periods:
    ids = periods.ids[np.argsort(-periods.counts.sum(axis=0), kind="stable")]
    gone = ids[(ids >= 0) & ~np.isin(ids, present)][RETIRED:]
    return periods.moved([(cluster, -1, 1.0) for cluster in gone.tolist()])
