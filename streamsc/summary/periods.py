"""Each cluster's rows by period, in bounded memory: a table whose periods widen as they age.

A *tick* is a time in seconds since 1970 or, in a stream without times, a row's position.
"""

import dataclasses
from typing import Self

import numpy as np

from streamsc.arrays import Floats, Ints

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86_400, 604_800
#: The tick of a row whose time is missing or absurd.
UNDATED = -(2**50)
# The width of a period at each level, and the periods that a level keeps. The last keeps all.
_SECONDS = np.array([MINUTE, HOUR, DAY, WEEK, 4 * WEEK, 16 * WEEK, 64 * WEEK, 256 * WEEK])
_ROWS = 100 * 10 ** np.arange(len(_SECONDS))
KEPT, LEVELS = (240, 864, 120, 52, 26, 26, 26), len(_SECONDS)
# Weeks begin on Mondays, and this is the first one.
_MONDAY = 4 * DAY


@dataclasses.dataclass(frozen=True, eq=False)
class Periods:
    """`counts` has a row for each period and a column for each of `ids`. All keep their totals."""

    timed: bool
    starts: Ints
    levels: Ints
    ids: Ints
    counts: Ints
    #: How far each count may be off, since rows were moved between clusters by an estimate.
    errors: Floats

    @classmethod
    def empty(cls, *, timed: bool) -> Self:
        none = np.zeros(0, np.int64)
        return cls(timed, none, none, none, np.zeros((0, 0), np.int64), np.zeros((0, 0), "f4"))

    @property
    def widths(self) -> Ints:
        """Of a period at each level."""
        return _SECONDS if self.timed else _ROWS

    def floor(self, ticks: Ints, widths: Ints | int) -> Ints:
        """The start of each tick's period."""
        first = _MONDAY * self.timed
        return np.where(ticks == UNDATED, UNDATED, (ticks - first) // widths * widths + first)

    def plus(self, ticks: Ints, ids: Ints, rows: Ints | None = None) -> Self:
        """With one more row, or so many more `rows`, at each tick and under each id."""
        if not len(ticks):
            return self
        new = self.floor(ticks, int(self.widths[0]))
        firsts = np.flatnonzero(np.append(True, new[1:] != new[:-1]))  # Most rows come in runs.
        starts, places = np.unique(new[firsts], return_inverse=True)
        wide = self.having(ids)
        width = len(wide.ids)
        cells = np.repeat(places * width, np.diff(firsts, append=len(new))) + wide._columns(ids)
        counts = np.bincount(cells, rows, len(starts) * width).astype(np.int64).reshape(-1, width)
        return dataclasses.replace(
            wide,
            counts=np.vstack([wide.counts, counts]),
            errors=np.vstack([wide.errors, np.zeros(counts.shape, "f4")]),
        ).regrouped(np.append(wide.starts, starts), np.append(wide.levels, 0 * starts))

    def merged(self, other: Self) -> Self:
        """With the other's rows too."""
        ours, theirs = self.having(other.ids), other.having(self.ids)
        return dataclasses.replace(
            ours,
            counts=np.vstack([ours.counts, theirs.counts]),
            errors=np.vstack([ours.errors, theirs.errors]),
        ).regrouped(np.append(ours.starts, theirs.starts), np.append(ours.levels, theirs.levels))

    def bounded(self) -> Self:
        """`coarsened` where no clock is at hand. The latest hundredth of the times may be wrong."""
        rows = (self.counts.sum(axis=1) * (self.starts != UNDATED)).cumsum()
        if not len(rows):
            return self
        return self.coarsened(int(self.starts[np.searchsorted(rows, 0.99 * rows[-1])]))

    def having(self, ids: Ints) -> Self:
        """With a column for each of these ids too."""
        absent = np.bincount(ids + 1, minlength=self.ids.max(initial=0) + 2) > 0
        absent[self.ids + 1] = False
        if not len(new := np.flatnonzero(absent) - 1):
            return self
        places = np.searchsorted(self.ids, new)
        return dataclasses.replace(
            self,
            ids=np.insert(self.ids, places, new),
            counts=np.insert(self.counts, places, 0, axis=1),
            errors=np.insert(self.errors, places, 0, axis=1),
        )

    def regrouped(self, starts: Ints, levels: Ints) -> Self:
        """With these starts and levels for the rows of `counts`. Those that coincide add up."""
        keys, counts, errors = self._added(starts * LEVELS + levels)
        return type(self)(self.timed, keys // LEVELS, keys % LEVELS, self.ids, counts, errors)

    def coarsened(self, now: int) -> Self:
        """A full level passes on its periods that are farthest from now.

        So a few wrong times, however far off, cost no more than a place each.
        """
        starts, levels = self.starts.copy(), self.levels.copy()
        for level, kept in enumerate(KEPT):
            held = starts[levels == level]
            if len(held) > kept and len(held := np.unique(held)) > kept:
                far = held[np.argsort(np.abs(held - now), kind="stable")[kept:]]
                passed = (levels == level) & np.isin(starts, far)
                starts[passed] = self.floor(starts[passed], self.widths[level + 1])
                levels[passed] += 1
        return self.regrouped(starts, levels) if (levels != self.levels).any() else self

    def moved(self, moves: list[tuple[int, int, float]]) -> Self:
        """With shares of some clusters' rows under other ids: (source, target, share) for each."""
        wide = self.having(np.array([cluster for move in moves for cluster in move[:2]], np.int64))
        counts, errors = wide.counts.copy(), wide.errors.copy()
        left, rest = wide.counts.copy(), np.ones(len(wide.ids))
        for *pair, share in moves:
            source, target = np.searchsorted(wide.ids, pair)
            # Rounding the running total loses no row, and favours no period.
            running = np.floor(left[:, source].cumsum() * min(share / rest[source], 1) + 0.5)
            rows = np.diff(running, prepend=0).astype(np.int64).clip(0, left[:, source])
            left[:, source] -= rows
            rest[source] -= share
            counts[:, [source, target]] += np.outer(rows, [-1, 1])
            errors[:, [source, target]] += np.outer(wide.errors[:, source], [-share, share])
        used = counts.any(axis=0)
        return dataclasses.replace(
            wide, ids=wide.ids[used], counts=counts[:, used], errors=errors[:, used].clip(0)
        )

    def doubted(self, ids: Ints, shares: Floats) -> Self:
        """With the counts of these clusters uncertain by so much more, as a share of each."""
        relative = np.zeros(len(self.ids))
        relative[np.isin(self.ids, ids)] = shares[np.isin(ids, self.ids)]
        errors = np.hypot(self.errors, self.counts * relative).astype("f4")
        return dataclasses.replace(self, errors=errors)

    def by(self, period: int) -> Self:
        """By periods of this width. One that is wider, or lies across a border, keeps its start."""
        starts = self.floor(self.starts, period)
        inside = self.starts + self.widths[self.levels] <= starts + period
        return self.regrouped(np.where(inside, starts, self.starts), 0 * starts)

    def latest(self, now: int, ticks: Ints, ids: Ints) -> tuple[Ints, Floats]:
        """The counts and errors of each period of the second level, from the present one back.

        One more row is counted at each tick, under an id that has a column.
        """
        ages, others = (
            now // self.widths[1] - moments // self.widths[1] for moments in (self.starts, ticks)
        )
        ages[self.levels > 1] = -1
        for values in ages, others:
            values[(values < 0) | (values > KEPT[1])] = KEPT[1]
        n = max(int(v.max(initial=0, where=v < KEPT[1])) for v in (ages, others)) + 1
        counts, errors = (np.zeros((KEPT[1] + 1, len(self.ids)), t) for t in (np.int64, "f4"))
        hours, *sums = self._added(ages)
        counts[hours], errors[hours] = sums
        np.add.at(counts.reshape(-1), others * len(self.ids) + self._columns(ids), 1)
        return counts[:n], errors[:n]

    def _columns(self, ids: Ints) -> Ints:
        columns = np.zeros(self.ids.max(initial=0) + 2, np.int64)
        columns[self.ids + 1] = np.arange(len(self.ids))
        return columns.take(ids + 1)

    def _added(self, keys: Ints) -> tuple[Ints, Ints, Floats]:
        """The different keys, and the counts and errors of the periods that have each."""
        order = np.argsort(keys, kind="stable")
        keys, counts, errors = keys[order], self.counts[order], self.errors[order]
        # Few periods share a key, so only those are added.
        again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        firsts = np.delete(np.arange(len(keys)), again)
        sums = counts[firsts], errors[firsts]
        if len(again):
            places = again - 1 - np.arange(len(again))
            runs = np.flatnonzero(np.append(True, places[1:] != places[:-1]))
            for total, table in zip(sums, (counts, errors), strict=True):
                total[places[runs]] += np.add.reduceat(table[again], runs)
        return keys[firsts], *sums


def unclustered(n_undated: int, times: list[int], *, timed: bool) -> Periods:
    """The periods of a stream's first rows, which have no cluster yet."""
    ticks = np.array([UNDATED] * n_undated + times) if timed else np.arange(n_undated + len(times))
    return Periods.empty(timed=timed).plus(ticks, np.full(len(ticks), -1))
