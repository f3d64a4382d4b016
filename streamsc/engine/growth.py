"""Whether a cluster's share has clearly changed: a scan of recent windows against the past.

The evidence is the log likelihood ratio of two binomial samples, less what the cluster's own
overdispersion explains, as in methods of outbreak detection. A window must differ both from the
time before it and from the same hours of earlier weeks, so a rhythm is no change.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from streamsc.arrays import Floats, Ints

# The windows, in hours. Without times, a thousand rows count as an hour.
WINDOWS = np.array([1, 2, 4, 8, 16, 24, 36, 48, 72, 120, 168, 336])
DAILY, WEEKLY = 24, 168
# The evidence that is needed, plus the logarithm of the number of clusters. A steady stream then
# gives one or two false events a year. Earlier weeks have fewer rows, and need this much less.
EVIDENCE, SEASONAL_RELIEF = 6.0, 1.0
# Falls, and windows under a day, need this much more.
SIDELINE = 1.5
# A count is exact up to this relative error. The error of another is larger for its rhythm.
EXACT, FOREIGN_RHYTHM = 0.08, 3
# The least factor by which a share changes, also beside the change of the median cluster's.
FACTOR = 1.3
# A change of the median cluster beyond this is more than chance, and explains some of any other.
COMMON = 0.1
# The rows that make a past to compare with. Until a week has passed, a stream with times needs the
# second number, since its first weekend would look like a change.
PAST_ROWS, RHYTHM_ROWS = 1000, 20_000


class Shift(NamedTuple):
    column: int
    #: The window in which the change is plainest, the share in it, and the share before it.
    hours: int
    share: float
    usual_share: float
    evidence: float


class _Count(NamedTuple):
    """A cluster's rows among all rows, and the error of the first number."""

    rows: Floats
    total: Floats
    error: Floats

    @property
    def share(self) -> Floats:
        return np.asarray(self.rows / np.maximum(self.total, 1))


class _Past:
    """Running totals, from the present hour back."""

    def __init__(self, counts: Ints, errors: Floats, totals: Ints) -> None:
        self.hours, self.width = counts.shape
        self._rows, self._errors = np.zeros((2, len(counts) + 1, counts.shape[1]))
        np.cumsum(counts, axis=0, out=self._rows[1:])
        np.cumsum(errors, axis=0, out=self._errors[1:])
        self.totals = np.append(0.0, totals.cumsum())

    def between(self, near: Ints | int, far: Ints | int, column: Ints | int) -> _Count:
        rows, errors = (
            running[far, column] - running[near, column] for running in (self._rows, self._errors)
        )
        return _Count(rows, self.totals[far] - self.totals[near], errors)


def shifts(counts: Ints, errors: Floats, totals: Ints, reach: Ints, *, timed: bool) -> list[Shift]:
    """The changes in a table of hours, from the present one back, by clusters. Plainest first.

    `totals` are each hour's rows. A cluster's past is its latest `reach` hours.
    """
    past, columns = _Past(counts, errors, totals), np.arange(len(reach))
    hours = WINDOWS[past.hours > WINDOWS, None]
    now = past.between(0, hours, columns)
    before = past.between(hours, reach.clip(hours, past.hours), columns)
    evidence = _evidence(now, before) * (before.total >= np.maximum(now.total, PAST_ROWS))
    # The present hour has just begun, and without times nothing says how many rows make a burst.
    evidence *= timed or (now.total >= PAST_ROWS)
    # Most chance is spent where a change is most wanted, and can show: growth over some days.
    evidence -= SIDELINE * ((now.share < before.share) | (hours < DAILY))
    needed, found = EVIDENCE + np.log(max(len(columns), 1)), dict[int, Shift]()
    for window, column in np.argwhere(evidence > needed).tolist():
        shares, usual = now.share[window], before.share[window]
        factors = (shares + 1e-9) / (usual + 1e-9)
        # When one cluster swells, all others lose some share without having changed.
        others = factors[usual * now.total[window] >= 5]
        common = float(np.median(others)) if len(others) > 2 else 1.0
        if min(common, 1) / FACTOR < factors[column] < max(common, 1) * FACTOR:
            continue
        weight, part = evidence[window, column], np.log(common + 1e-9) / np.log(factors[column])
        if part > 0 and abs(common - 1) > COMMON:
            weight *= (1 - part) ** 2
        shift = Shift(column, int(hours[window, 0]), shares[column], usual[column], weight)
        shift = shift._replace(evidence=_beyond_habit(past, shift, timed=timed))
        if shift.evidence > (found[column].evidence if column in found else needed):
            found[column] = shift
    return sorted(found.values(), key=lambda shift: -shift.evidence)


def _beyond_habit(past: _Past, shift: Shift, *, timed: bool) -> float:
    """The evidence that is left, given the cluster's rhythm and its usual bursts."""
    column, hours = shift.column, shift.hours
    now, evidence, lag = past.between(0, hours, column), shift.evidence, past.hours // 2
    for season in (WEEKLY, DAILY) if timed else ():
        if season == DAILY and past.totals[-1] < RHYTHM_ROWS:
            return 0.0
        step = -(-hours // season) * season
        lags = np.arange(step, past.hours - hours + 1, step)
        # The rhythm is there to see, but not so far back.
        if not len(lags) and past.hours > season:
            return 0.0
        alike = _pooled(past.between(lags, lags + hours, column))
        if 2 * alike.total >= now.total:
            if (now.share > alike.share) != (shift.share > shift.usual_share):
                return 0.0
            evidence, lag = min(evidence, float(_evidence(now, alike)) + SEASONAL_RELIEF), step
            break
    return 1 / (
        1 / max(evidence, 1e-9) + 2 * _burstiness(past, shift, lag) / _log_factor(shift) ** 2
    )


def _pooled(seasons: _Count) -> _Count:
    """Counts that were shared out have their old cluster's rhythm, so the others are preferred."""
    if (exact := seasons.error <= EXACT * seasons.rows).any():
        return _Count(*np.array(seasons)[:, exact].sum(axis=1))
    rows, total, error = np.sum(seasons, axis=1)
    return _Count(rows, total, FOREIGN_RHYTHM * error)


def _burstiness(past: _Past, shift: Shift, lag: int) -> float:
    """The variance, beyond chance, of the logarithm of a share in earlier windows of this length.

    It is the cluster's own or that of the usual cluster, which shows in fewer windows.
    """
    hours, columns = shift.hours, np.arange(past.width)
    starts = np.arange(hours, past.hours - hours - lag + 1, hours)[:, None]
    first, second = (past.between(near, near + hours, columns) for near in (starts, starts + lag))
    rows, part = first.rows + second.rows, first.total / np.maximum(first.total + second.total, 1)
    variances = rows * part * (1 - part)
    # By chance alone, Pearson's statistic between two windows is 1 on average.
    excess = ((first.rows - rows * part) ** 2 / np.maximum(variances, 1e-9) - 1) * (variances > 0)
    pairs, spreads = (variances > 0).sum(axis=0), excess.sum(axis=0)
    clear = spreads > 2 * np.sqrt(2 * pairs)
    spreads /= np.maximum(2 * variances.sum(axis=0), 1e-9)
    usual = np.median(spreads[pairs > 0]) if pairs.any() else 0
    return float(max(spreads[shift.column] * clear[shift.column], usual, 0))


def _log_factor(shift: Shift) -> float:
    return float(np.log((shift.share + 1e-9) / (shift.usual_share + 1e-9)))


def _evidence(now: _Count, before: _Count) -> Floats:
    """An uncertain count weighs like an exact one of fewer rows."""
    doubt = before.error / np.maximum(before.rows, 1) - now.error / np.maximum(now.rows, 1)
    weight = 1 / (1 + before.rows * doubt**2)
    share = (now.rows + weight * before.rows) / np.maximum(now.total + weight * before.total, 1)

    def misfit(count: _Count) -> Floats:
        expected, others = share * count.total, count.total - count.rows
        return np.asarray(rel_entr(count.rows, expected) + rel_entr(others, count.total - expected))

    return np.nan_to_num(misfit(now) + weight * misfit(before), posinf=0)
