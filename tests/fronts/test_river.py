import itertools
import pickle
import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import checks, evaluate, feature_extraction, metrics, preprocessing
from river.checks import common

import streamsc
from streamsc import SubspaceClusterer
from streamsc_solvers.lsr import LSR
from synthetic import accuracy, subspaces

X, Y = subspaces(2400, k=4, width=12, dim=2, noise=0.1)
# The fourth subspace starts half-way.
KEPT = (Y < 3) | (np.arange(2400) > 1200)
X, Y = X[KEPT], Y[KEPT]
FRAME = pd.DataFrame(X, columns=list("qwertuiopasd"))
RECORDS = FRAME.to_dict("records")


def fresh(**settings):
    return SubspaceClusterer(3, **{"max_clusters": 5, "sample_size": 600} | settings)


def state(clusterer):
    return clusterer.events, clusterer.n_seen, clusterer.assign(FRAME).to_pydict()


@pytest.fixture(scope="module")
def reference():
    clusterer = fresh()
    clusterer.learn_many(FRAME)
    assert accuracy(Y, clusterer.predict_many(FRAME)) > 0.99
    return state(clusterer)


def test_estimator_checks():
    checks.check_estimator(SubspaceClusterer())
    assert fresh().clone().max_clusters == 5


@pytest.mark.parametrize(
    "check",
    [
        common.check_learn_one,
        common.check_pickling,
        common.check_shuffle_features_no_impact,
        common.check_emerging_features,
        common.check_disappearing_features,
        common.check_radically_disappearing_features,
        common.check_predict_one_pure,
        common.check_predict_one_before_any_learn,
        common.check_no_state_aliasing_with_input,
        common.check_clone_is_independent,
        common.check_seeding_is_idempotent,
    ],
)
def test_data_checks(check):
    random.seed(0)
    check(fresh(), [(dict(x), y) for x, y in zip(RECORDS[:400], Y, strict=False)])


def test_dicts_in_any_key_order_with_predictions_between(reference):
    clusterer, rng = fresh(), random.Random(0)
    for x in RECORDS:
        x = dict(rng.sample(list(x.items()), len(x)))
        clusterer.predict_one(x)
        clusterer.learn_one(x)
    assert state(clusterer) == reference
    assert clusterer.predict_one(RECORDS[5]) == reference[2]["cluster"][5]
    assert clusterer.score_one(RECORDS[5]) == clusterer.score_many(FRAME)[5]


@pytest.mark.parametrize("how", ["pickle", "file"])
def test_any_batches_and_restarts(reference, how, tmp_path):
    clusterer = fresh()
    cuts = [0, 0, 1, 3, 100, 256, 700, 1001, 1100, 1300, len(X)]
    for turn, (start, stop) in enumerate(itertools.pairwise(cuts)):
        if turn % 3 == 1 or turn == 2:
            for x in RECORDS[start:stop]:
                clusterer.learn_one(x)
        else:
            clusterer.learn_many(FRAME[start:stop])
        if how == "pickle":
            clusterer = pickle.loads(pickle.dumps(clusterer))
        else:
            clusterer.save(tmp_path / "c.ssc")
            clusterer = SubspaceClusterer.load(tmp_path / "c.ssc")
    assert state(clusterer) == reference
    if how == "file":
        assert streamsc.Model.load(tmp_path / "c.ssc").assign(FRAME).to_pydict() == reference[2]


@pytest.mark.parametrize(
    "settings",
    [{"solver": LSR(lam=0.5)}, {"solver": "lsr", "solver_params": {"lam": 0.5}, "exclude": ["q"]}],
)
def test_settings_survive_a_checkpoint(settings, tmp_path):
    fresh(**settings).save(tmp_path / "c.ssc")
    loaded = SubspaceClusterer.load(tmp_path / "c.ssc")
    assert {name: getattr(loaded, name) for name in settings} == settings


def test_cold_start():
    clusterer = fresh()
    assert (clusterer.predict_one(RECORDS[0]), clusterer.score_one(RECORDS[0])) == (-1, 0)
    assert not clusterer.recluster()
    clusterer.learn_many(X[:255])
    assert clusterer.model is None
    assert clusterer.assign(X[:2])["cluster"].to_pylist() == [-1, -1]
    clusterer.learn_many(X[255:256])
    assert [(event.kind, event.row) for event in clusterer.events] == [("ready", 256)]


def test_answers_come_in_kind():
    clusterer = fresh()
    clusterer.learn_many(FRAME[:300])
    some = FRAME[10:20]
    expected = clusterer.predict_many(some)
    assert expected.index.equals(some.index)
    assert clusterer.predict_many(pl.from_pandas(some)).to_list() == expected.tolist()
    assert clusterer.predict_many(pa.table(some)).to_pylist() == expected.tolist()


def test_missing_new_and_invalid_keys():
    clusterer = fresh()
    for x in RECORDS[:300]:
        clusterer.learn_one(x)
    x = RECORDS[0]
    without = {key: value for key, value in x.items() if key != "q"}
    assert (
        clusterer.score_one(without) == clusterer.score_one(x | {"q": 0}) != clusterer.score_one(x)
    )
    with pytest.warns(streamsc.StreamscWarning, match="'late'") as caught:
        scores = [clusterer.score_one(x | {key: 9}) for key in ("late", "later")]
    assert len(caught) == 1
    assert scores == [clusterer.score_one(x)] * 2
    for bad in (None, np.nan, np.inf, "abc"):
        assert clusterer.predict_one(x | {"q": bad}) == -1
        clusterer.learn_one(x | {"q": bad})
    assert (clusterer.n_seen, clusterer.n_invalid) == (304, 4)


@pytest.mark.parametrize("n", [10, 300])
def test_a_refused_batch_changes_nothing(n):
    clusterer = fresh(on_invalid="raise")
    for x in RECORDS[:n]:
        clusterer.learn_one(x)
    for bad in (None, "abc"):
        with pytest.raises(ValueError, match="NaN"):
            clusterer.learn_one(RECORDS[0] | {"q": bad})
    spoilt = FRAME.copy()
    spoilt.loc[900, "w"] = np.nan
    for batch in (spoilt, FRAME.drop(columns="w"), X[:, :5]):
        with pytest.raises(streamsc.StreamscError):
            clusterer.learn_many(batch)
    assert clusterer.n_seen == n


def test_dicts_keep_their_order_for_arrays_and_need_a_known_key():
    clusterer = fresh()
    for row in X[:300]:
        clusterer.learn_one({f"f{11 - i}": value for i, value in enumerate(row)})
    assert accuracy(Y[:300], clusterer.predict_many(X[:300])) > 0.99
    with pytest.warns(streamsc.StreamscWarning, match="key 0"):
        assert clusterer.predict_one(dict(enumerate(X[0]))) == -1


def test_vectors_and_ids_in_dicts():
    clusterer = fresh()
    with pytest.warns(streamsc.StreamscWarning, match=r"Left out: id.*note"):  # noqa: PT031
        for i, row in enumerate(X[:300]):
            clusterer.learn_one({"id": i, "note": "hello", "v": row})
    found = [clusterer.predict_one({"id": 1, "v": list(row)}) for row in X[:300]]
    assert accuracy(Y[:300], found) > 0.99


def test_pipeline_and_progressive_validation():
    model = preprocessing.StandardScaler() | SubspaceClusterer(3)
    stream = zip(RECORDS[:850], Y.tolist(), strict=False)
    assert evaluate.progressive_val_score(stream, model, metrics.Rand()).get() > 0.75
    assert accuracy(Y[:850], model.predict_many(FRAME[:850])) > 0.98


@pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
def test_text_pipeline():
    rng = random.Random(0)
    topics = [[f"{topic}{letter}" for letter in "abcdefghijkl"] for topic in ("ant", "bee", "cow")]
    texts = [""] + [" ".join(rng.choices(topics[i % 3], k=6)) for i in range(900)]
    model = feature_extraction.TFIDF(ngram_range=(1, 2)) | SubspaceClusterer(3)
    for text in texts:
        model.learn_one(text)
    assert accuracy(np.arange(90) % 3, [model.predict_one(text) for text in texts[1:91]]) == 1


def test_a_refused_batch_does_not_fix_the_features_of_waiting_records():
    clusterer = streamsc.SubspaceClusterer()
    clusterer.learn_one({"a": 1.0, "b": 2.0})
    with pytest.raises(streamsc.StreamscError, match="7 features"):
        clusterer.learn_many(np.ones((3, 7)))
    clusterer.learn_one({"a": 2.0, "b": 1.0, "c": 3.0})
    clusterer.learn_many(np.eye(3))
    assert clusterer.n_seen == 5
