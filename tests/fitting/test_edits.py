import numpy as np
import pytest

import streamsc
from streamsc.errors import SettingError
from synthetic import accuracy, subspaces, topics

X, Y = subspaces(800, 4)


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(X, 4)


@pytest.mark.parametrize("coder", ["subspace", "crc", "src"])
def test_a_merged_cluster_assigns_as_its_parts_did(coder):
    model = streamsc.fit(X, 4, coder=coder, sample_size=200)
    merged, before = model.rename({3: "b"}).merge(1, "b"), model.assign(X).to_pydict()
    after = merged.assign(X).to_pydict()
    assert merged.names == {1: "b"}
    assert merged.cluster_ids.tolist() == sorted(set(merged.sample_labels)) == [0, 1, 2]
    assert after["cluster"] == [1 if cluster == 3 else cluster for cluster in before["cluster"]]
    assert after["residual"] == before["residual"]
    # A row between two parts is on no border.
    between = [X[model.predict(X) == 1][i] + X[model.predict(X) == 3][i] for i in range(50)]
    margins = [np.mean(own.assign(between)["margin"]) for own in (model, merged)]
    assert margins[1] > margins[0]
    assert merged.basis(1).shape[0] == 6
    assert len(merged.error_bounds()) == 3
    assert merged.predict_proba(X).shape == (800, 3)


def test_a_split_undoes_a_merge(model):
    assert model.merge(2, 0).split(2).assign(X).equals(model.assign(X))


def test_a_split_finds_what_one_cluster_held():
    truth = np.repeat(range(5), [300, 200, 150, 120, 100])
    rows = topics(truth)
    model = streamsc.fit(rows, 3)
    inside = [len(set(truth[model.predict(rows) == cluster])) for cluster in range(3)]
    cluster, into = int(np.argmax(inside)), max(inside)
    after = model.rename({cluster: "mixed"}).split("mixed", into)
    assert after.cluster_ids.tolist() == list(range(2 + into))
    assert after.names == {cluster: "mixed"}
    old, new = model.predict(rows), after.predict(rows)
    assert (old == new)[old != cluster].all()
    assert accuracy(truth[old == cluster], new[old == cluster]) == 1
    assert np.bincount(new[old == cluster]).argmax() == cluster


def test_names_can_be_swapped_and_taken_away(model):
    named = model.rename({0: "a", np.int32(1): "b"})
    assert named.rename({"a": "b", "b": "a"}).names == {0: "b", 1: "a"}
    assert named.rename({0: None}).names == {1: "b"}
    assert model.names == {}


@pytest.mark.parametrize("k", [None, 3])
def test_edits_last_through_a_file_and_a_warm_start(model, tmp_path, k):
    edited = model.merge(3, 1).rename({3: "007", 0: "=1+1"})
    edited.save(tmp_path / "m")
    assert streamsc.Model.load(tmp_path / "m").assign(X).equals(edited.assign(X))
    later = streamsc.fit(X[::2], k, init=tmp_path / "m", seed=1)
    assert later.names == edited.names
    assert (later.predict(X) == edited.predict(X)).all()


def test_a_split_of_one_cloud_lasts_through_a_warm_start():
    rows = topics(np.arange(1200) % 2)
    edited = streamsc.fit(rows[:600], 2).split(0)
    warm = streamsc.fit(rows[600:], init=edited)
    assert warm.cluster_ids.tolist() == [0, 1, 2]
    assert np.mean(warm.predict(rows[600:]) == edited.predict(rows[600:])) > 0.95


def test_a_recut_keeps_the_names_whose_clusters_it_keeps(model):
    named = model.rename(dict(enumerate("abcd")))
    with pytest.warns(streamsc.StreamscWarning, match="drops such names"):
        coarse = named.recut(3)
    then, now = (own.assign(X)["name"].to_pylist() for own in (named, coarse))
    assert len(coarse.names) == 2
    assert all(new in (None, old) for old, new in zip(then, now, strict=True))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.rename({9: "a"}), "no cluster 9; use one of 0, 1, 2, 3"),
        (lambda m: m.rename({0: "a", 1: "a"}), "0 and 1 would both be named 'a'"),
        (lambda m: m.rename({0: "a"}).rename({2: "a"}), "would both be named"),
        (lambda m: m.rename({0: 5}), "cannot be the name"),
        (lambda m: m.rename({0: " "}), "cannot be the name"),
        (lambda m: m.rename(["a"]), "needs a dictionary"),
        (lambda m: m.merge(0), "two or more"),
        (lambda m: m.merge(0, 0), "two or more"),
        (lambda m: m.merge(0, "z"), "no cluster 'z'"),
        (lambda m: m.merge(0, 1).split(1), "no cluster 1"),
        (lambda m: m.split(True), "no cluster True"),
        (lambda m: m.split(0, 1), "into=1"),
        (lambda m: m.split(0, 500), "too few for into=500"),
    ],
)
def test_impossible_edits(model, edit, words):
    with pytest.raises(SettingError, match=words):
        edit(model)
