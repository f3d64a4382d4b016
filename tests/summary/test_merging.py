"""The summaries of any split of a batch give that of the whole."""

import functools
import pickle

import numpy as np
import pytest
from scipy import sparse

import streamsc
from streamsc.arrays import like_of
from streamsc.engine.batches import BatchSummary, Span
from streamsc.settings import Settings
from streamsc.summary.rows import Notes
from streamsc.summary.summary import Scores
from synthetic import draw, random_bases

RNG = np.random.default_rng(0)
BASES = random_bases(4, 12, 2, RNG)
# The fourth subspace is unknown to the model. Some rows repeat, and some cannot be learned.
X = draw(BASES, RNG.choice(4, 6000, p=[0.7, 0.2, 0.02, 0.08]), RNG)
X[::7], X[5::50], X[6::90] = X[0], 0, np.nan
SPAN = Span(10**9, 10**9 + 6000 - 1024, 10**9 + 6000)
NOTES = Notes(np.where(np.arange(6000) % 500 == 1, "a", None), 1_800_000_000 + np.arange(6000))


@functools.cache
def model():
    return streamsc.fit(draw(BASES, np.arange(300) % 3, RNG), 3)._fitted


def dense(rows):
    return rows.toarray() if sparse.issparse(rows) else rows


def summary_of(fitted, rows, places, span=SPAN, notes=NOTES):
    k, ids = (3, fitted.predict(rows)) if fitted else (0, np.full(len(places), -1))
    summary = BatchSummary(span, 200, like_of(rows), Settings(seed=5, time="time"), k)
    scores = fitted and Scores.of(fitted, rows)
    summary.add(rows, span.positions(places), notes.among(places), ids, fitted, scores)
    return pickle.loads(pickle.dumps(summary))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fitted", [model, lambda: None])
@pytest.mark.parametrize(
    "parts", [np.arange(6000) // 700, np.arange(6000) % 3, RNG.geometric(0.6, 6000)]
)
def test_any_split_in_any_order(layout, fitted, parts):
    def of(places):
        return summary_of(fitted(), layout(X[places]), places)

    def contents(summary):
        (rows, notes), summarised = summary.whole_rows(), summary.summarised
        counts = summary.n_rows, summary.n_invalid, summary.window.outliers, summary.window.counts
        samples = *vars(summarised.sample.rows()).values(), *vars(summary.hinted.rows).values()
        return [
            rows,
            *notes,
            *samples,
            summarised.last_seen,
            *vars(summary.periods).values(),
            *counts,
        ]

    whole = of(np.arange(6000))
    merged, *others = (of(np.flatnonzero(parts == p)) for p in RNG.permutation(np.unique(parts)))
    for other in others:
        merged.merge(other)
    for found, expected in zip(contents(merged), contents(whole), strict=True):
        np.testing.assert_equal(dense(found), dense(expected))
    np.testing.assert_allclose(merged.summarised.counts, whole.summarised.counts)
    assert len(whole.summarised.sample) == 200
    assert whole.periods.counts.sum() + whole.whole_rows()[0].shape[0] == 6000


def test_copies_count_and_clusters_have_equal_shares():
    summary = summary_of(model(), X, np.arange(6000)).summarised
    rows = summary.sample.rows()
    assert np.bincount(rows.labels + 1).tolist() == [50] * 4
    assert (rows.values == X[0]).all(axis=1).sum() > 3
    assert summary.counts.sum() == pytest.approx(0.97 * 800, rel=0.03)


@pytest.mark.parametrize("n", [1025, 1040, 4099, 16 * 1000, 16 * 210, 1_000_003])
def test_the_whole_rows_of_a_large_batch_come_from_all_over_it(n):
    span = Span(7, 7 + n - 1024, 7 + n)
    positions = span.positions(np.arange(n))
    np.testing.assert_array_equal(np.sort(positions), np.arange(7, 7 + n))
    assert np.histogram(np.flatnonzero(positions >= span.whole_from), 4, (0, n))[0].min() > 200


def test_the_size_of_a_summary_does_not_follow_the_batch():
    def size(n):
        places = np.arange(n)
        notes = Notes(None, 1_800_000_000 + 600 * places)
        summary = summary_of(model(), X[places % 6000], places, Span(0, n - 1024, n), notes)
        return len(pickle.dumps(summary))

    assert size(200_000) < 1.1 * size(20_000)
