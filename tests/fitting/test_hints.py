import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import streamsc
from streamsc import StreamscWarning
from streamsc.errors import InputError, SettingError
from streamsc.graph.spreading import REACH, Spreader
from streamsc.summary import hinted
from synthetic import accuracy, subspaces, topics

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")

Y = np.arange(900) % 6
X = topics(Y)
WORDS = np.array(["ant", "bee", "cat", "dog", "eel", "fox"])


def first_rows(classes, count=5):
    return {row: WORDS[Y[row]] for row in range(6 * count) if Y[row] in classes}


def names_of(model, rows):
    return np.array(model.assign(rows)["name"].to_pylist())


def test_spreading_solves_its_equations():
    from scipy import sparse

    graph = sparse.random_array((60, 60), density=0.2, rng=0)
    graph = sparse.csr_array(graph + graph.T)
    degrees = graph.sum(axis=1)
    source = np.zeros((60, 2))
    source[[3, 7], [0, 1]] = (1 - REACH) * (degrees[[3, 7]] / degrees.mean()) ** -0.5
    walk = graph.toarray() / np.sqrt(np.outer(degrees, degrees))
    found = Spreader(graph).spread(np.array([3, 7]), np.array([0, 1]), np.ones(2), 2)
    np.testing.assert_allclose(found, np.linalg.solve(np.eye(60) - REACH * walk, source), rtol=1e-3)


@pytest.mark.parametrize("k", [None, 6])
def test_clusters_take_the_names_and_other_groups_stay(k):
    model = streamsc.fit(X, k, hints=first_rows({0, 1, 2}))
    assert model.cluster_ids.tolist() == list(range(6))
    assert accuracy(Y, model.predict(X)) == 1
    assert names_of(model, X).tolist() == [WORDS[c] if c < 3 else None for c in Y]


def test_one_name_for_two_subspaces_makes_one_cluster_of_both():
    rows, truth = subspaces(800, 4)
    hints = {row: "low" if truth[row] < 2 else "high" for row in range(24)}
    model = streamsc.fit(rows, hints=hints)
    assert sorted(model.names.values()) == ["high", "low"]
    assert (names_of(model, rows) == np.where(truth < 2, "low", "high")).all()


def test_two_names_cut_one_long_cloud():
    along = np.linspace(0, 30, 1500)
    rows = np.column_stack([along, np.random.default_rng(0).normal(size=(1500, 2)) * 0.1])
    found = names_of(streamsc.fit(rows, 2, hints={10: "start", 1490: "end"}, scale=False), rows)
    assert set(found[:500]) == {"start"}
    assert set(found[1000:]) == {"end"}


def test_a_wrong_hint_is_pointed_out_and_does_no_harm():
    with pytest.warns(StreamscWarning, match="row 601 is 'ant' but lies among 'bee'"):
        model = streamsc.fit(X, hints=first_rows(range(6)) | {601: "ant"})
    assert model.choices["doubtful_hints"] == [{"row": 601, "name": "ant", "like": "bee"}]
    assert (names_of(model, X) == WORDS[Y]).all()


def test_hinted_rows_are_always_in_the_sample():
    rows = np.vstack([X[Y < 2], X[Y == 2][:4]])
    hints = {0: "ant", **dict.fromkeys(range(300, 304), "rare")}
    model = streamsc.fit(rows, hints=hints, sample_size=40)
    for row in model.project(rows[list(hints)]):
        assert np.isclose(model.sample, row).all(axis=1).sum() == 1
    assert set(names_of(model, rows[300:])) == {"rare"}


def test_every_form_of_hints_gives_one_model():
    given = {row: int(Y[row]) for row in range(12)}
    listed = [given.get(row) for row in range(len(X))]
    frame = pd.DataFrame(X).add_prefix("x")
    forms = [
        listed,
        pd.Series(listed),
        pd.array(listed),
        pa.array(listed),
        np.where(np.arange(900) < 12, Y, -1),
    ]
    models = [streamsc.fit(X, hints=form) for form in (given, *forms)]
    models.append(streamsc.fit(frame.assign(kind=listed), hints="kind"))
    assert sorted(models[0].names.values()) == list("012345")
    assert all(model.assign(X).equals(models[0].assign(X)) for model in models)
    assert pickle.loads(pickle.dumps(models[0])).assign(X).equals(models[0].assign(X))


def test_no_column_is_a_hint_unless_asked():
    model = streamsc.fit(pa.table({"v": list(X), "hints": WORDS[Y], "name": WORDS[Y]}))
    assert model.names == {}
    assert "name" not in model.assign(X).column_names


def test_a_name_for_every_row_is_thinned_whatever_the_batches(monkeypatch):
    monkeypatch.setattr(hinted, "MOST_HINTS", 60)
    table = pa.table({"v": list(X), "kind": WORDS[Y]})
    whole, cut = (
        streamsc.fit(source, hints="kind", sample_size=200)
        for source in (table, table.to_batches(70))
    )
    assert len(whole.sample) <= 260
    assert np.array_equal(whole.sample, cut.sample)


@pytest.mark.parametrize(
    ("hints", "k", "error", "words"),
    [
        (["a"] * 899, None, SettingError, "covers 899 rows, but there are 900"),
        (["a"] * 901, None, SettingError, "covers 901 rows"),
        ({900: "a"}, None, SettingError, "covers 901 rows"),
        ({"a": 3}, None, SettingError, "position: name"),
        (7, None, SettingError, "a name or None for each row"),
        ([[1, 2]] * 900, None, InputError, "is no name"),
        ("kind", None, InputError, "lacks the column kind"),
        (WORDS[Y], 3, SettingError, "6 different names"),
    ],
)
def test_impossible_hints(hints, k, error, words):
    with pytest.raises(error, match=words):
        streamsc.fit(X, k, hints=hints)


def test_a_hint_far_beyond_the_rows_is_refused_without_room_for_it():
    with pytest.raises(streamsc.SettingError, match=f"covers {10**15 + 1:,} rows"):
        streamsc.fit(X, hints={10**15: "ant"})
    with pytest.raises(streamsc.SettingError, match=f"covers {10**15 + 1:,} rows"):
        streamsc.SubspaceClusterer().learn_many(X, hints={10**15: "ant"})


@pytest.mark.parametrize(
    "use",
    [
        lambda frame, series: streamsc.fit(frame, hints=series),
        lambda frame, series: streamsc.fit(frame, sample_weight=series),
        lambda frame, series: streamsc.SubspaceClusterer().learn_many(frame, hints=series),
    ],
)
def test_a_series_in_another_order_than_the_frame_is_refused(use):
    frame = pd.DataFrame(X).sample(frac=1, random_state=0)
    with pytest.raises(SettingError, match="another index than the rows"):
        use(frame, pd.Series(Y))


def test_keys_that_may_be_a_frames_index_get_a_warning_and_its_remedy_works():
    frame, hints = pd.DataFrame(X).sample(frac=1, random_state=0), first_rows(range(6))
    with pytest.raises(StreamscWarning, match="count as positions"):
        streamsc.fit(frame, hints=hints)
    model = streamsc.fit(frame, hints=frame.index.map(hints))
    assert model.assign(X)["name"].to_pylist() == WORDS[Y].tolist()


def test_a_name_covers_every_subgroup_that_has_its_hints():
    subgroups = np.arange(1200) % 12
    rows, names = topics(subgroups), WORDS[subgroups // 4]
    model = streamsc.fit(rows, hints=dict(enumerate(names[:96])))
    assert (names_of(model, rows) == names).all()
