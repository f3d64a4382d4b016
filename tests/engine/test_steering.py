import pickle

import numpy as np
import pyarrow as pa
import pytest
from sklearn.datasets import load_digits

import streamsc
from streamsc import StreamscWarning, SubspaceClusterer
from streamsc.errors import SettingError
from synthetic import accuracy, draw, random_bases, topics

WORDS = np.array(["ant", "bee", "cat", "dog", "eel"], object)
BASES = random_bases(5, 24, 3, np.random.default_rng(0))


def rows_of(classes, n, seed=0):
    rng = np.random.default_rng([seed, n])
    truth = rng.choice(classes, n)
    return draw(BASES, truth, rng), truth


def started(**settings):
    clusterer = SubspaceClusterer(sample_size=500, **settings)
    clusterer.learn_many(rows_of(range(4), 3000)[0])
    return clusterer


def ids_of(clusterer):
    return [int(clusterer.predict_many(basis.sum(axis=0)[None])[0]) for basis in BASES]


def names_of(clusterer):
    return [clusterer.names.get(cluster) for cluster in ids_of(clusterer)]


def test_a_merge_and_a_name_survive_a_save_a_new_cluster_and_a_recluster(tmp_path):
    clusterer = started()
    a, b, c, d, _ = ids_of(clusterer)
    clusterer.merge(a, b)
    clusterer.rename({a: "both", c: "third"})
    told = [(e.kind, e.cluster, e.into, e.name) for e in clusterer.events[-3:]]
    assert told[0] == ("retired", b, a, None)
    assert set(told[1:]) == {("named", a, None, "both"), ("named", c, None, "third")}
    clusterer.save(tmp_path / "c")
    clusterer, seen = SubspaceClusterer.load(tmp_path / "c"), len(clusterer.events)
    clusterer.learn_many(rows_of(range(4), 20_000)[0])
    clusterer.learn_many(rows_of(range(5), 40_000)[0])
    assert clusterer.recluster()
    assert ids_of(clusterer) == [a, a, c, d, 4]
    assert clusterer.names == {a: "both", c: "third"}
    assert [(e.kind, e.cluster) for e in clusterer.events[seen:] if e.cluster is not None] == [
        ("born", 4)
    ]


@pytest.mark.parametrize("k", [None, 4])
def test_edits_outlast_reviews_that_would_undo_them(k):
    clusterer = started(n_clusters=k)
    a, b, c, d, _ = ids_of(clusterer)
    clusterer.split(a)
    clusterer.merge(b, c)
    clusterer = pickle.loads(pickle.dumps(clusterer))
    for seed in range(3):
        clusterer.learn_many(rows_of(range(4), 2000, seed)[0])
        clusterer.recluster()
    rows, truth = rows_of(range(4), 800)
    found = clusterer.predict_many(rows)
    assert [set(found[truth == j]) for j in range(4)] == [{a, 4}, {b}, {b}, {d}]


def test_a_named_cluster_is_not_retired_for_silence():
    clusterer = started(retire_after=2000)
    a, b, *_ = ids_of(clusterer)
    clusterer.rename({a: "rare"})
    clusterer.learn_many(rows_of([2, 3], 8000)[0])
    assert [e.cluster for e in clusterer.events if e.kind == "retired"] == [b]
    assert names_of(clusterer)[0] == "rare"
    assert sum(e.detail == "silence" for e in clusterer.events) <= 1


def test_edits_follow_a_cluster_that_turns():
    clusterer, rng = started(), np.random.default_rng(1)
    a, b, *_ = ids_of(clusterer)
    clusterer.merge(a, b)
    clusterer.rename({a: "both"})
    bases = BASES[:4].copy()
    for angle in np.linspace(0, 1, 40):
        bases[1] = np.cos(angle) * BASES[1] + np.sin(angle) * BASES[4]
        clusterer.learn_many(rows := draw(bases, truth := rng.integers(4, size=400), rng))
    assert set(np.array(clusterer.assign(rows)["name"])[truth < 2]) == {"both"}


@pytest.mark.parametrize("k", [None, 4])
def test_hints_at_the_start(k):
    rows, truth = rows_of(range(4), 4000)
    clusterer = SubspaceClusterer(k, sample_size=600)
    clusterer.learn_many(rows, {row: WORDS[truth[row]] for row in range(30) if truth[row] < 2})
    assert names_of(clusterer)[:4] == ["ant", "bee", None, None]
    assert accuracy(truth, clusterer.predict_many(rows)) == 1


def test_a_late_hint_names_its_cluster_at_once_and_ids_stay():
    clusterer = started()
    before = ids_of(clusterer)[:4]
    clusterer.learn_one(dict(enumerate(rows_of([2], 1)[0][0])), hint="cat")
    assert names_of(clusterer)[:4] == [None, None, "cat", None]
    clusterer.learn_many(rows_of(range(4), 2000)[0])
    assert ids_of(clusterer)[:4] == before
    assert clusterer.names == {before[2]: "cat"}


def test_late_hints_bring_a_cluster_that_has_no_other_rows_yet():
    clusterer = started()
    clusterer.learn_many(rows_of([4], 12)[0], ["eel"] * 12)
    clusterer.learn_many(rows_of(range(4), 300)[0])
    assert names_of(clusterer) == [None] * 4 + ["eel"]
    assert [(e.kind, e.name) for e in clusterer.events if e.cluster == 4][-1:] == [("born", "eel")]
    clusterer.learn_many(rows_of(range(5), 4000)[0])
    assert set(clusterer.assign(rows_of([4], 200)[0])["name"].to_pylist()) == {"eel"}


def test_edits_win_over_earlier_hints():
    rows, truth = rows_of(range(4), 1000)
    clusterer = SubspaceClusterer()
    clusterer.learn_many(rows, dict(enumerate(WORDS[truth[:24]])))
    clusterer.merge("ant", "bee")
    clusterer.rename({"cat": "lion", "dog": None})
    clusterer.learn_many(rows_of(range(4), 3000)[0])
    assert names_of(clusterer)[:4] == ["ant", "ant", "lion", None]


def test_a_wrong_hint_in_a_stream_is_pointed_out_once():
    truth = np.arange(1500) % 3
    hints = dict(enumerate(WORDS[truth[:15]])) | {100: "ant"}
    clusterer = SubspaceClusterer()
    with pytest.warns(StreamscWarning, match="row 100 is 'ant' but lies among 'bee'"):
        clusterer.learn_many(topics(truth), hints)
    assert sum(event.kind == "doubt" for event in clusterer.events) == 1


def test_hints_give_one_state_by_any_route(tmp_path):
    rows, truth = rows_of(range(3), 1100)
    hints = np.where(np.isin(np.arange(1100), [3, 90, 400, 401, 700]), WORDS[truth], None)
    records = [{f"x{j}": value for j, value in enumerate(row)} for row in rows]
    whole, single, column, keyed = (SubspaceClusterer() for _ in range(4))
    whole.learn_many(rows, hints)
    for i, (record, hint) in enumerate(zip(records, hints, strict=True)):
        single.learn_one(record, hint=hint)
        if i in (100, 402):
            single.save(tmp_path / "c")
            single = SubspaceClusterer.load(tmp_path / "c")
    records = [record | {"kind": hint} for record, hint in zip(records, hints, strict=True)]
    for batch in pa.Table.from_pylist(records).to_batches(333):
        column.learn_many(batch, "kind")
    keyed.learn_many(records, "kind")
    for other in (single, column, keyed):
        assert other.events == whole.events
        assert other.assign(rows).equals(whole.assign(rows))


def test_mistakes_change_nothing():
    clusterer, rows = started(n_clusters=4), rows_of(range(4), 600)[0]
    before = pickle.dumps(clusterer)
    for mistake in (
        lambda: clusterer.learn_many(rows, ["a"] * 599),
        lambda: clusterer.learn_many(iter([rows[:300], rows[300:]]), ["a"] * 601),
        lambda: clusterer.learn_many(rows, {500 + i: name for i, name in enumerate("abcde")}),
        lambda: clusterer.rename({0: "a", 9: "b"}),
        lambda: clusterer.rename({0: "a", 1: "a"}),
        lambda: clusterer.merge(0, 9),
        lambda: SubspaceClusterer().split(0),
    ):
        with pytest.raises(SettingError):
            mistake()
    assert pickle.dumps(clusterer) == before


def test_a_stream_from_an_edited_model():
    rows, _ = rows_of(range(4), 800)
    model = streamsc.fit(rows).merge(0, 1).rename({0: "both"})
    clusterer = SubspaceClusterer(init=model)
    clusterer.learn_many(rows_of(range(4), 4000)[0])
    assert clusterer.recluster()
    assert clusterer.assign(rows).select(["cluster", "name"]) == model.assign(rows).select(
        ["cluster", "name"]
    )


def test_a_checkpoint_from_the_event_of_a_name_opens_even_at_the_end_of_a_block(tmp_path):
    rows, path = rows_of(range(4), 512)[0], tmp_path / "stream.ssc"
    clusterer = SubspaceClusterer(on_event=lambda e: e.kind == "named" and clusterer.save(path))
    clusterer.learn_many(rows[:511])
    clusterer.learn_many(rows[511:], hints=["ant"])
    assert list(SubspaceClusterer.load(path).model.names.values()) == ["ant"]


def test_a_named_cluster_hands_over_the_newcomers_that_their_birth_left_behind():
    X, y = load_digits(return_X_y=True)
    known = np.flatnonzero(y[:1000])
    model = streamsc.fit(X[known]).recut(16)
    for cluster in model.cluster_ids.tolist():
        word = str(np.bincount(y[known][model.predict(X[known]) == cluster]).argmax())
        taken = word in model.names.values()
        model = model.merge(word, cluster) if taken else model.rename({cluster: word})
    clusterer = SubspaceClusterer(init=model)
    clusterer.learn_many(np.roll(X, -1000, axis=0))
    assert np.isin(clusterer.predict_many(X[y == 0]), model.cluster_ids).mean() < 0.05
