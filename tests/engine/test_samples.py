import numpy as np
import pytest
from scipy import sparse, stats

from streamsc.engine.reservoir import MEMORY, Reservoir
from streamsc.engine.screen import informative
from streamsc.engine.uniform import UniformSample


def uniform(rows, size, seed, batch):
    sample = UniformSample(size, seed)
    for start in range(0, len(rows), batch):
        sample.add(rows[start : start + batch], start)
    return sample.rows()


def reservoir(owners, capacity, seed):
    """The positions of the rows that remain."""
    kept, numbers = Reservoir(capacity, 1, False, seed), np.arange(len(owners))
    kept.reset(owners.max() + 1, capacity)
    kept.offer(numbers[:, None], numbers, owners)
    assert (kept.slots.take(slice(None))[:, 0] == kept.slots.numbers).all()
    return kept.slots.numbers


def test_every_valid_row_is_equally_likely():
    rows = np.arange(220.0)[:, None]
    rows[200:] = np.nan
    drawn = np.concatenate([uniform(rows, 20, seed, 50)[:, 0] for seed in range(1000)])
    assert len(drawn) == 20_000
    assert stats.chisquare(np.bincount(drawn.astype(int), minlength=200)).pvalue > 0.001


def test_batches_and_merges_give_the_same_sample():
    rows = np.arange(100_000.0)[:, None]
    first, second = UniformSample(50, 3), UniformSample(50, 3)
    first.add(rows[:700], 0)
    second.add(rows[700:], 700)
    second.merge(first)
    for batch in (97, 100_000):
        np.testing.assert_array_equal(uniform(rows, 50, 3, batch), second.rows())


@pytest.mark.parametrize("n", [MEMORY * 20, 400])
def test_inclusion_is_uniform_and_then_fades(n):
    counts = np.bincount(np.concatenate([reservoir(np.zeros(n, int), 20, s) for s in range(2000)]))
    enters = np.clip(20 / np.arange(1, n + 1), 1 / MEMORY, 1)
    survives = np.where(np.arange(n) < 20, 1, 1 - enters / 20)
    expected = 2000 * enters * np.append(np.cumprod(survives[::-1])[::-1][1:], 1)
    assert stats.chisquare(counts, expected).pvalue > 0.001


def test_a_late_small_cluster_gets_its_share_and_a_silent_one_keeps_its():
    owners = np.zeros(1_010_000, int)
    owners[:500:2], owners[1_000_000::100] = 1, 2
    assert np.bincount(owners[reservoir(owners, 300, 0)]).tolist() == [100, 100, 100]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_screen_equals_the_obvious_rule(layout):
    rows = np.random.default_rng(0).choice([0, 1, -1, 2, np.nan, np.inf, 1e-3], (2000, 3))
    expected = np.zeros(2000, bool)
    expected[np.unique(rows, axis=0, return_index=True)[1]] = True
    expected &= np.isfinite(rows).all(axis=1) & rows.any(axis=1)
    assert (informative(layout(rows)) == expected).all()
