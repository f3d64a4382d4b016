"""The weighted sample, for a finite input and for a stream."""

import pickle

import numpy as np
import pytest
from scipy import sparse, stats

from streamsc.summary.rows import Rows
from streamsc.summary.sample import WeightedSample
from streamsc.summary.summary import learnable
from streamsc.summary.uniform import UniformSample


def uniform(rows, size, seed, batch):
    sample = UniformSample(size, seed)
    for start in range(0, len(rows), batch):
        sample.add(rows[start : start + batch], start)
    return sample.take(size)[0].values


def sampled(labels, size, seed, horizon):
    """The positions of the rows that remain."""
    sample = WeightedSample(size, np.zeros((0, 1)), seed, labels.max() + 1, horizon)
    positions = np.arange(len(labels))
    sample.offer(Rows.plain(positions[:, None] * 1.0, positions).labelled(labels))
    kept = sample.rows()
    assert (kept.values[:, 0] == kept.positions).all()
    return kept.positions


def test_every_valid_row_is_equally_likely():
    rows = np.arange(220.0)[:, None]
    rows[200:] = np.nan
    drawn = np.concatenate([uniform(rows, 20, seed, 110)[:, 0] for seed in range(300)])
    assert len(drawn) == 6000
    assert stats.chisquare(np.bincount(drawn.astype(int), minlength=200)).pvalue > 0.001


def test_batches_merges_and_pickles_give_the_same_sample():
    rows = np.arange(20_000.0)[:, None]
    first, second = UniformSample(50, 3), UniformSample(50, 3)
    first.add(rows[:700], 0)
    second.add(rows[700:], 700)
    second.merge(pickle.loads(pickle.dumps(first)))
    for batch in (97, 20_000):
        np.testing.assert_array_equal(uniform(rows, 50, 3, batch), second.take(50)[0].values)


def test_a_sample_with_few_rows_travels_light():
    sample = UniformSample(20_000, 0)
    sample.add(np.ones((10, 400)), 0)
    assert len(pickle.dumps(sample)) < 1_000_000


def test_a_rows_chance_falls_by_e_over_the_horizon():
    kept = np.concatenate([sampled(np.zeros(1000, int), 10, seed, 250) for seed in range(300)])
    expected = np.exp(np.arange(4))
    counts = np.bincount(kept // 250)
    assert stats.chisquare(counts, expected * counts.sum() / expected.sum()).pvalue > 0.001


def test_a_late_small_cluster_gets_its_share_and_a_silent_one_keeps_its():
    labels = np.zeros(110_000, int)
    labels[:500:2], labels[100_000::100] = 1, 2
    assert np.bincount(labels[sampled(labels, 300, 0, 1200)]).tolist() == [100, 100, 100]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_learnable_equals_the_obvious_rule(layout):
    rows = np.random.default_rng(0).choice([0, 0, 1, -1, np.nan, np.inf, 1e-3], (2000, 3))
    assert (learnable(layout(rows)) == np.isfinite(rows).all(axis=1) & rows.any(axis=1)).all()
