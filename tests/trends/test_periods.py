import collections

import numpy as np
import pytest

from streamsc.engine.growth import PAST_ROWS, shifts
from streamsc.summary.periods import DAY, HOUR, KEPT, UNDATED, WEEK, Periods

START = 1_772_409_600  # A Monday.


def filled(ticks, ids, step=500):
    periods = Periods.empty(timed=True)
    for at in range(0, len(ticks), step):
        some = slice(at, at + step)
        periods = periods.plus(ticks[some], ids[some]).coarsened(int(np.median(ticks[some][-9:])))
    return periods


@pytest.mark.parametrize("order", ["rising", "falling", "random"])
def test_days_equal_a_plain_count_in_any_order(order):
    rng = np.random.default_rng(0)
    ticks, ids = START + rng.integers(100 * DAY, size=9000), rng.choice([-1, 0, 7], 9000)
    ticks = {"rising": np.sort(ticks), "falling": -np.sort(-ticks), "random": ticks}[order]
    ticks[::97] = UNDATED
    table = filled(ticks, ids).by(DAY)
    days = np.where(ticks == UNDATED, UNDATED, ticks // DAY * DAY)
    cells = {(table.starts[i], table.ids[j]): n for (i, j), n in np.ndenumerate(table.counts) if n}
    assert cells == collections.Counter(zip(days, ids, strict=True))


def test_years_take_bounded_room_and_strays_cost_no_detail():
    rng = np.random.default_rng(0)
    ticks = START + np.arange(0, 3000 * DAY, 1800)
    ticks[::50] = rng.integers(10**8, 7 * 10**9, len(ticks[::50]))
    periods = filled(ticks, 0 * ticks, 4000)
    assert periods.counts.sum() == len(ticks)
    assert len(periods.starts) < sum(KEPT) + 60
    assert periods.latest(ticks[-1], ticks[:0], ticks[:0])[0][:800].sum() > 0.97 * 1600
    weeks = periods.by(WEEK).starts
    assert ((weeks - START) % WEEK == 0).all()


def test_moves_keep_each_period_whole_and_share_out_evenly():
    ticks = START + HOUR * np.arange(600)
    moved = filled(ticks, 0 * ticks).moved([(0, 1, 0.25), (0, 2, 0.25)])
    assert (moved.counts.sum(axis=1) == 1).all()
    assert (moved.counts >= 0).all()
    assert moved.by(DAY).counts.tolist() == [[12, 6, 6]] * 25
    assert moved.moved([(2, 0, 1.0), (1, 0, 1.0)]).ids.tolist() == [0]


def found(rates, seed=0, timed=True, errors=0.0):
    """The shifts in hours of rates, oldest first."""
    counts = np.random.default_rng(seed).poisson(rates)[::-1]
    own = shifts(
        counts, errors * counts, counts.sum(axis=1), np.full(counts.shape[1], 999), timed=timed
    )
    return [(shift.column, shift.share > shift.usual_share) for shift in own]


def test_a_change_is_found_and_its_bystanders_are_not():
    rates = np.full((800, 8), 50.0)
    assert not any(found(rates, seed) for seed in range(30))
    rates[-30:, 2], rates[-30:, 5] = 400, 5
    assert sorted(found(rates)) == [(2, True), (5, False)]


def test_a_small_or_uncertain_change_is_none():
    rates = np.full((800, 8), 500.0)
    rates[-100:, 0] *= 1.2
    assert found(rates) == []
    rates[-100:, 0] *= 1.3
    assert found(rates) == [(0, True)]
    assert found(rates, errors=np.repeat([[0], [0.3]], [100, 700], axis=0)) == []


@pytest.mark.parametrize("peak", [lambda h: h % 24 >= 18, lambda h: h % 168 >= 120])
def test_a_rhythm_is_no_change_and_hides_none(peak):
    rates = np.full((840, 6), 20.0)
    rates[peak(np.arange(840)), 1] *= 4
    assert not any(found(rates[:stop], stop) for stop in range(200, 840, 7))
    rates[-24:, 1] *= 2
    assert found(rates) == [(1, True)]


def test_a_cluster_that_always_comes_in_bursts_sets_nothing_off():
    rates = np.full((300, 6), 160.0)
    rates[:, 0] *= np.random.default_rng(1).lognormal(0, 0.4, 300)
    assert not any(found(rates[:stop], stop, timed=False) for stop in range(60, 300, 5))


@pytest.mark.parametrize("latest", [PAST_ROWS // 10, PAST_ROWS])
def test_without_times_a_burst_needs_enough_rows(latest):
    counts = np.full((40, 2), [PAST_ROWS // 100, PAST_ROWS * 99 // 100])
    counts[0] = latest // 5, latest * 4 // 5
    changes = shifts(counts, 0.0 * counts, counts.sum(axis=1), np.full(2, 999), timed=False)
    assert any(shift.hours == 1 for shift in changes) == (latest >= PAST_ROWS)
