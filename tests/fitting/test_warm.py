"""Starting from an earlier Model."""

import numpy as np
import pytest
from scipy import sparse

import streamsc
from streamsc.sklearn import SubspaceClustering
from synthetic import draw, random_bases, with_ids

BASES = random_bases(5, 20, 3, np.random.default_rng(0))
IDS = np.array([4, 11, 12], np.int32)


def rows(present, n, seed):
    rng = np.random.default_rng(seed)
    return draw(BASES, rng.choice(present, n), rng)


@pytest.fixture(scope="module")
def today():
    return with_ids(streamsc.fit(rows([0, 1, 2], 500, 0)), IDS)


@pytest.mark.parametrize("k", [None, 3])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_a_second_fit_keeps_the_ids(k, layout):
    first = with_ids(streamsc.fit(layout(rows([0, 1, 2], 500, 0)), k), IDS)
    X = layout(rows([0, 1, 2], 500, 1))
    assert np.mean(streamsc.fit(X, k, init=first, seed=5).predict(X) == first.predict(X)) > 0.99


def test_a_newcomer_gets_an_id_that_was_never_used(today, tmp_path):
    today.save(tmp_path / "today")
    names = today.predict(BASES[:3, 0]).tolist()
    second = streamsc.fit(rows([0, 1, 2, 3], 600, 1), init=tmp_path / "today")
    assert second.predict(BASES[:4, 0]).tolist() == [*names, 13]
    third = streamsc.fit(rows([0, 1], 400, 2), init=second)
    assert third.cluster_ids.tolist() == sorted(names[:2])
    assert streamsc.fit(rows([0, 1, 4], 500, 3), init=third).predict(BASES[4, :1]) == [14]


def test_a_stream_answers_at_once_and_goes_on(today, tmp_path):
    clusterer, names = streamsc.SubspaceClusterer(init=today), today.predict(BASES[:3, 0]).tolist()
    assert clusterer.predict_many(BASES[:3, 0]).tolist() == names
    clusterer.learn_many(rows([0, 1, 2], 700, 1))
    clusterer.save(tmp_path / "state")
    clusterer = streamsc.SubspaceClusterer.load(tmp_path / "state")
    clusterer.learn_many(rows([0, 1, 2, 3], 2000, 2))
    assert clusterer.predict_many(BASES[:4, 0]).tolist() == [*names, 13]


def test_a_stream_comes_to_the_count_that_it_was_given(today):
    clusterer = streamsc.SubspaceClusterer(2, init=today)
    clusterer.learn_many(rows([0, 1, 2], 1000, 1))
    (gone,) = (event for event in clusterer.events if event.kind == "retired")
    assert {gone.cluster, *clusterer.model.cluster_ids} == set(IDS)
    assert gone.into in clusterer.model.cluster_ids
    with pytest.raises(streamsc.StreamscError, match="more than max_clusters=2"):
        streamsc.SubspaceClusterer(init=today, max_clusters=2).learn_many(rows([0], 9, 0))


def test_scikit_learn_takes_it(today):
    X = rows([0, 1, 2], 400, 1)
    assert np.mean(SubspaceClustering(init=today).fit_predict(X) == today.predict(X)) > 0.99


def test_what_cannot_be_a_start_is_refused(today):
    with pytest.raises(streamsc.StreamscError, match="init is a ndarray"):
        streamsc.fit(rows([0], 50, 0), init=BASES[0])
    with pytest.raises(streamsc.StreamscError, match="20"):
        streamsc.fit(rows([0], 50, 0)[:, :7], init=today)
