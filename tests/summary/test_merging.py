"""The summaries of any split of a stream's rows give that of the whole."""

import functools
import pickle

import numpy as np
import pytest
from scipy import sparse

import streamsc
from streamsc.settings import Settings
from streamsc.summary.summary import summarise
from synthetic import draw, random_bases

RNG = np.random.default_rng(0)
BASES = random_bases(4, 12, 2, RNG)
# The fourth subspace is unknown to the model. Some rows repeat, and some cannot be learned.
X = draw(BASES, RNG.choice(4, 6000, p=[0.7, 0.2, 0.02, 0.08]), RNG)
X[::7], X[5::50], X[6::90] = X[0], 0, np.nan
POSITIONS = 10**9 + np.arange(len(X))


@functools.cache
def model():
    return streamsc.fit(draw(BASES, np.arange(300) % 3, RNG), 3)._fitted


def dense(rows):
    return rows.toarray() if sparse.issparse(rows) else rows


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fitted", [model, lambda: None])
@pytest.mark.parametrize(
    "parts", [np.arange(6000) // 700, np.arange(6000) % 3, RNG.geometric(0.6, 6000)]
)
def test_any_split_in_any_order(layout, fitted, parts):
    def of(which):
        summary = summarise(fitted(), layout(X[which]), POSITIONS[which], 200, Settings(seed=5))
        return pickle.loads(pickle.dumps(summary))

    whole = of(slice(None))
    merged, *others = (of(parts == part) for part in RNG.permutation(np.unique(parts)))
    for other in others:
        merged.merge(other)
    for view in (lambda s: s.sample.rows(), lambda s: s.recent_rows(0, 2**62)):
        for name, expected in vars(view(whole)).items():
            np.testing.assert_array_equal(dense(getattr(view(merged), name)), dense(expected))
    np.testing.assert_allclose(merged.counts, whole.counts)
    assert (merged.last_seen == whole.last_seen).all()
    assert len(whole.sample) == 200


def test_copies_count_and_clusters_have_equal_shares():
    summary = summarise(model(), X, POSITIONS, 200, Settings())
    rows = summary.sample.rows()
    assert np.bincount(rows.labels + 1).tolist() == [50] * 4
    assert (rows.values == X[0]).all(axis=1).sum() > 3
    assert summary.counts.sum() == pytest.approx(0.97 * 800, rel=0.02)
