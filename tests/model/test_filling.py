import pickle

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import streamsc
from streamsc import StreamscWarning, SubspaceClusterer
from streamsc.errors import SettingError
from streamsc.preprocess.imputer import Imputer, damped
from streamsc.preprocess.patches import Patches
from streamsc.report.facts import describe
from streamsc.report.subject import Subject
from synthetic import accuracy, subspaces, topics

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")

Y = np.arange(1200) % 4


def holed(rows, share, seed=0):
    return np.where(np.random.default_rng(seed).random(rows.shape) < share, np.nan, rows)


def expected(row, mean, covariance):
    """The mean of the missing cells given the others, and the cost of those others."""
    seen = np.isfinite(row)
    own = covariance[np.ix_(seen, seen)]
    weights = np.linalg.solve(own, (row - mean)[seen])
    whole = np.where(seen, row, mean + covariance[:, seen] @ weights)
    return whole, (row - mean)[seen] @ weights + np.linalg.slogdet(own)[1]


def test_the_regression_is_a_conditional_mean():
    rng = np.random.default_rng(0)
    axes, variances = np.linalg.qr(rng.normal(size=(40, 6)))[0], np.arange(1.0, 7)
    rows, covariance = (
        holed(rng.normal(size=(20, 40)), 0.3),
        axes * variances @ axes.T + 0.1 * np.eye(40),
    )
    found = Imputer(None, None, np.zeros(40), np.ones(40), damped(variances, axes, 0.1))(rows)
    np.testing.assert_allclose(found, [expected(row, 0, covariance)[0] for row in rows], atol=2e-3)


def test_patches_give_the_conditional_mean_of_the_likeliest():
    rng = np.random.default_rng(0)
    means, roots = rng.normal(size=(3, 6)), rng.normal(size=(3, 6, 6))
    spreads, rows = roots @ roots.transpose(0, 2, 1), holed(3 * rng.normal(size=(30, 6)), 0.3)
    wanted = [
        min(
            (expected(row, *law) for law in zip(means, spreads, strict=True)),
            key=lambda pair: pair[1],
        )[0]
        for row in rows
    ]
    Patches(means, np.linalg.inv(spreads), np.linalg.slogdet(spreads)[1]).complete(
        rows, np.isnan(rows)
    )
    np.testing.assert_allclose(rows, wanted, atol=1e-6)


@pytest.mark.parametrize(
    "rows",
    [topics(Y, 20, 0.3) * 10.0 ** (np.arange(20) % 5), topics(Y, 300), topics(Y, 1200)[:400]],
    ids=["mixed units", "wide", "very wide"],
)
def test_holes_cost_no_row(rows, tmp_path):
    rows = holed(rows, 0.3)
    rows[7, 1:], rows[8, 0], before = np.nan, np.inf, rows.copy()
    streamsc.fit(rows, 4, on_invalid="fill").save(tmp_path / "m")
    model = streamsc.Model.load(tmp_path / "m")
    found = model.assign(rows)
    assert np.flatnonzero(found["cluster"].to_numpy() < 0).tolist() == [7]
    assert accuracy(Y[: len(rows)], found["cluster"].to_numpy()) > 0.98
    assert np.array_equal(rows[9:], before[9:], equal_nan=True)
    assert (
        pa.concat_tables([model.assign(row[None], n_threads=1) for row in rows[:30]]) == found[:30]
    )
    for answers in (model.project, model.predict_proba, model.map):
        assert np.isfinite(answers(rows[6:9])).all(axis=1).tolist() == [True, False, True]


def test_whole_rows_get_what_they_got():
    rows, _ = subspaces()
    assert streamsc.fit(rows, on_invalid="fill").assign(rows) == streamsc.fit(rows).assign(rows)


def test_a_sparse_rows_missing_values_are_zero():
    rows = sparse.csr_array(subspaces(width=300)[0])
    model, gaps, zeros = streamsc.fit(rows, 3, on_invalid="fill"), rows.copy(), rows.copy()
    gaps.data[::50], zeros.data[::50] = np.nan, 0
    assert model.assign(gaps) == model.assign(zeros)


def test_skipping_many_rows_names_the_remedy():
    rows = holed(topics(Y, 200), 0.005)
    with pytest.warns(StreamscWarning, match=r"About 6\d% of the rows.*'fill'"):
        model = streamsc.fit(rows, 4)
    with pytest.warns(StreamscWarning, match="'fill'"):
        model.predict(rows)
    with pytest.warns(StreamscWarning, match="'fill'"):
        SubspaceClusterer(4).learn_many(rows)


@pytest.mark.parametrize("code", [-9999, 1e20])
def test_no_data(code):
    rows = holed(topics(Y, 12, 0.3), 0.02).astype("f4")
    coded = np.nan_to_num(rows, nan=code)
    model = pickle.loads(pickle.dumps(streamsc.fit(coded, 4, no_data=code, on_invalid="fill")))
    assert model.assign(coded) == streamsc.fit(rows, 4, on_invalid="fill").assign(rows)
    assert model.assign(pa.table({"v": list(coded)})) == model.assign(rows)
    clusterer = SubspaceClusterer(4, no_data=[code, 7], on_invalid="fill")
    for row in coded[:400].tolist():
        clusterer.learn_one(dict(enumerate(row)))
    assert (
        accuracy(Y, [clusterer.predict_one(dict(enumerate(row))) for row in coded.tolist()]) > 0.99
    )
    with pytest.warns(StreamscWarning) as said:
        streamsc.fit(coded, 4)
    assert any("stands far from all others in x0" in str(warning.message) for warning in said)
    with pytest.raises(SettingError, match="no_data"):
        streamsc.fit(rows, no_data="NA")


def test_a_stream_with_holes_has_one_state_in_any_batches():
    rows = holed(topics(np.tile(Y, 2), 60), 0.2)
    whole, parts = (SubspaceClusterer(on_invalid="fill", sample_size=600) for _ in range(2))
    whole.learn_many(rows)
    for part in np.array_split(rows, 7):
        parts.learn_many(part)
        parts = pickle.loads(pickle.dumps(parts))
    assert (whole.n_invalid, whole.events) == (0, parts.events)
    assert whole.assign(rows) == parts.assign(rows)
    assert accuracy(Y, whole.predict_many(rows[:1200])) > 0.99


@pytest.mark.parametrize("on_invalid", ["skip", "fill"])
@pytest.mark.parametrize(
    ("value", "state", "words"),
    [(np.nan, "dead", "no more values in x5"), (0.25, "stuck", "in x5 have stuck")],
)
def test_a_column_that_fails_in_mid_stream_is_named(value, state, words, on_invalid, tmp_path):
    rows = topics(np.tile(Y, 2))
    clusterer = SubspaceClusterer(4, on_invalid=on_invalid, sample_size=400)
    clusterer.learn_many(rows[:1000])
    with pytest.warns(StreamscWarning) as said:
        clusterer.learn_many(np.where(np.arange(30) == 5, value, rows[1000:]))
    assert sum(words in str(warning.message) for warning in said) == 1
    assert [e.features for e in clusterer.events if words in e.detail] == [("x5",)]
    clusterer.save(tmp_path / "c")
    facts = describe(Subject.load(tmp_path / "c"))
    assert facts["stream"][f"{state}_columns"] == ["x5"]
    assert facts["summary"]["topics"]["Stream"].endswith("x5.")
    clusterer.learn_many(rows[:600])
    assert Subject.of(clusterer._learner).stream[f"{state}_columns"] == []


def test_the_column_that_costs_most_rows_is_named_and_scattered_holes_blame_none():
    rows = topics(Y)
    with pytest.warns(StreamscWarning, match=r"--on-invalid fill\)\.$"):
        streamsc.fit(holed(rows, 0.01), 4)
    rows[:900, 5] = np.nan
    with pytest.warns(StreamscWarning, match="leave out x5 .* 75% of it is missing"):
        streamsc.fit(rows, 4)


def test_a_feature_that_counts_the_rows_gets_a_warning():
    rows = np.column_stack([topics(Y), 1001 + np.arange(len(Y))])
    words = f"x{rows.shape[1] - 1} only counts the rows"
    with pytest.warns(StreamscWarning, match=words):
        streamsc.fit(rows, 4, sample_size=300)
    with pytest.warns(StreamscWarning, match=words):
        SubspaceClusterer(4).learn_many(rows[:300])
