import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from streamsc import limits
from streamsc.arrays import stack
from streamsc.errors import InputError, SettingError
from streamsc.io.features.choice import select_features, select_positions
from streamsc.io.features.matrices import read_matrices
from streamsc.io.features.records import choose_features, plain_record
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.tables import matrix_of
from streamsc.io.sinks.results import with_results
from streamsc.labelling.results import answer_in_kind
from streamsc.settings import Settings

X = np.arange(12.0).reshape(3, 4)


def table(*names):
    return pa.RecordBatch.from_arrays([pa.array([float(i)]) for i in range(len(names))], names)


def from_keys(keys):
    return choose_features([plain_record(dict.fromkeys(keys, 0))], Settings())


def rows(source, *args, **kwargs):
    return np.concatenate([part for _, part in read_matrices(source, *args, **kwargs)])


def test_defaults_leave_ids_labels_times_and_results():
    left = ["ID", "userId", "Label", "timestamp", "Unnamed: 0", "y", "new_cluster", "new_margin"]
    spec = select_features(table("a", *left, "humid", "margin", "response_time"))
    assert spec.columns == ("a", "humid", "margin", "response_time")
    assert "Left out: ID (id), userId (id), Label (label), timestamp (time)" in spec.describe()
    assert select_features(table("x", "y", "z")).width == 3


def test_the_one_vector_wins_and_two_need_a_choice():
    batch = pa.record_batch({"n": [1], "v": [[1.0, 2.0]], "w": [[3]]})
    assert select_features(batch, exclude="w").names == ("v[0]", "v[1]")
    assert_array_equal(matrix_of(select_features(batch, "w,n,v"), batch), [[3, 1, 1, 2]])
    with pytest.raises(InputError, match=r"v, w.*--features"):
        select_features(batch)


@pytest.mark.parametrize(
    ("features", "exclude", "expected"),
    [
        ("f*", None, ("f1", "f2")),
        ("1-2", None, ("f1", "f2")),
        ("2-", "-1", ("f2", "g[0]")),
        (["F2", 0], None, ("f2", "id")),
        ("g[0]", None, ("g[0]",)),
        ("a,b", None, ("a,b",)),
        (None, "f1, 3", ("f2", "a,b")),
    ],
)
def test_names_patterns_and_positions(features, exclude, expected):
    batch = table("id", "f1", "f2", "g[0]", "a,b")
    assert select_features(batch, features, exclude).columns == expected


@pytest.mark.parametrize("features", ["nope", "0-2", "1-0", "-3"])
def test_a_choice_that_fits_nothing_shows_the_columns(features):
    with pytest.raises(SettingError, match="a, b"):
        select_features(table("a", "b"), features)


def test_descriptions_stay_short():
    names = [f"pixel{i}" for i in range(1000)]
    text = select_features(table(*names), exclude="0-499").describe()
    assert "\n" not in text
    assert len(text) < 250


def test_later_batches_match_by_name():
    spec = select_features(table("first one", "b"))
    assert_array_equal(matrix_of(spec, table("B", "other", " First_One")), [[2, 0]])
    with pytest.raises(InputError, match=r"lacks the column b.*Found: first one, c"):
        matrix_of(spec, table("first one", "c"))
    with pytest.raises(InputError, match="2 columns are named 'b'"):
        matrix_of(spec, table("first one", "b", "b"))


def test_a_changed_width_names_both():
    batches = [pa.record_batch({"v": [[1.0] * width]}) for width in (3, 4)]
    with pytest.raises(InputError, match=r"row 1: .* 4 numbers .* 3 are expected"):
        rows(iter(batches))
    with pytest.raises(InputError, match=r"has 4 features.*expected 3"):
        rows(X, FeatureSpec.positional(3))


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [("float16", "f4"), ("uint16", "f4"), ("bool", "f4"), ("int32", "f8"), ("string", "f8")],
)
def test_every_numeric_type_keeps_its_values(kind, dtype):
    column = pa.array([0, 1, None, 0], pa.float32()).cast(kind).slice(1)
    result = matrix_of(
        select_features(table("a", "b")), pa.record_batch({"a": column, "b": column})
    )
    assert_array_equal(result, [[1, 1], [np.nan, np.nan], [0, 0]])
    assert result.dtype == dtype
    assert result.flags.c_contiguous


def test_specs_survive_json_and_pickle():
    keys = ["a", 1, "1", ("a", (2, None)), 0.5, b"x", frozenset({1, "a"}), np.int64(7)]
    specs = [
        from_keys(keys),
        FeatureSpec.positional(3),
        select_positions(X.shape[1], "3,1"),
        select_features(pa.record_batch({"id": [1], "v": [[1, 2]]})),
    ]
    for spec in specs:
        copy = FeatureSpec.from_json(json.loads(json.dumps(spec.to_json())))
        assert copy == spec == pickle.loads(pickle.dumps(spec))
        assert (copy.keys, copy.describe()) == (spec.keys, spec.describe())
    assert specs[0].keys == tuple(keys)


@pytest.mark.parametrize(
    "change",
    [{"width": 3}, {"width": "2"}, {"columns": ["a", "a"]}, {"labels": [{}]}, {"positions": [0]}],
)
def test_a_damaged_spec_is_refused(change):
    with pytest.raises(InputError, match="damaged"):
        FeatureSpec.from_json(from_keys("ab").to_json() | change)


def test_keys_match_frame_labels_of_any_type():
    frame = pd.DataFrame(X, columns=[1, "1", ("a", 2), 0])
    assert next(read_matrices(frame))[0].keys == (1, "1", ("a", 2), 0)
    spec = from_keys([0, ("a", 2), "1", 1])
    assert_array_equal(rows(frame, spec), X[:, ::-1])


def test_arrays_and_tables_stand_in_for_each_other():
    frame = pd.DataFrame(X, columns=list("abcd")).assign(id=1)
    assert_array_equal(rows(X, from_keys("abcd")), X)
    twice = rows([frame, frame.iloc[:, ::-1]], FeatureSpec.positional(4))
    assert_array_equal(twice, np.vstack([X, X]))
    assert_array_equal(rows(pd.DataFrame(X)[[2, 0, 3, 1]], FeatureSpec.positional(4)), X)
    narrow = select_positions(X.shape[1], exclude=[0])
    for source in (X, X[:, 1:], frame, frame[["b", "c", "d"]], pd.DataFrame(X)):
        assert_array_equal(rows(source, narrow), X[:, 1:])
    with pytest.raises(InputError, match=r"Expected 3 features.*has 4"):
        rows(pd.DataFrame(X), FeatureSpec.positional(3))


@pytest.mark.parametrize(
    "source",
    [
        X.astype(">i4"),
        np.asfortranarray(X),
        X.reshape(3, 2, 2),
        X.astype(object),
        X.tolist(),
        list(X),
        pd.Series(list(X)),
        pd.DataFrame({"v": list(X), "id": 3}),
        pd.DataFrame(X).astype("Int64"),
        pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
        pl.DataFrame({"v": X}),
        pl.DataFrame(X).lazy(),
        pa.array(X.tolist()),
        [dict(zip("abcd", row, strict=True)) for row in X],
        dict(zip("abcd", X.T, strict=True)),
        np.rec.fromarrays(X.T, names="a,b,c,d"),
    ],
    ids=lambda source: type(source).__name__,
)
def test_containers_give_the_same_rows(source):
    assert_array_equal(rows(source), X)


@pytest.mark.parametrize(
    "parts",
    [
        [{"v": row} for row in X],
        [{"v": row} for row in X.tolist()],
        [{"v": X[:2]}, {"v": X[2:].tolist()}, {"v": []}],
        [dict(zip("abcd", some.T, strict=True)) for some in (X[:2], X[2:])],
        [{"indices": [0, 1, 2, 3], "values": row} for row in X.tolist()],
    ],
    ids=["arrays", "lists", "columns of vectors", "columns", "sparse"],
)
def test_an_iterator_of_dictionaries_gives_rows_or_columns(parts):
    found = stack([part[:, :4] for _, part in read_matrices(iter(parts))])
    assert_array_equal(found.toarray() if sparse.issparse(found) else found, X)


def test_a_ready_array_is_not_copied():
    assert next(read_matrices(X))[1] is X


def test_one_bad_cell_costs_one_row():
    expected = [[1, 2], [np.nan, 4], [5, 6]]
    assert_array_equal(rows(np.ma.masked_equal([[1, 2], [3, 4], [5, 6]], 3)), expected)
    assert_array_equal(rows([[1, 2], [None, 4], [5, 6]]), expected)
    assert_array_equal(rows(pd.DataFrame({"a": [1, "oops", 5], "b": [2, 4, 6]})), expected)
    singly = (pa.record_batch({"a": [a], "b": [1]}) for a in ("oops", "2", "3"))
    assert_array_equal(rows(singly), [[np.nan, 1], [2, 1], [3, 1]])


def test_sparse_rows_stay_sparse_and_the_input_unchanged():
    source = sparse.csr_matrix(([1, 2, 3], [5, 5, 0], [0, 3]), shape=(1, 10**9))
    [(spec, result)] = read_matrices(source)
    assert isinstance(result, sparse.csr_array)
    assert (spec.width, result.dtype, result.data.tolist()) == (10**9, float, [3, 3])
    assert source.indices.tolist() == [5, 5, 0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones(3), "reshape"),
        (np.ones((2, 0)), "no features"),
        (np.ones((1, limits.MAX_WIDTH + 1)), "limit"),
        (np.ones((2, 2), complex), "real numbers"),
        ([[1, 2], [3]], "row 0 has 2 values and row 1 has 1"),
        (pd.DataFrame({"name": ["a"]}), r"name \(few values repeat\)"),
        (pd.Series([1.0, 2.0]), "vector"),
        ({"a": 1.0}, "one row"),
        (None, "Cannot read rows from NoneType"),
        (iter([]), "empty"),
        (iter([{"v": [[1, 2], [3]]}]), "same width"),
    ],
)
def test_unusable_inputs_say_why(source, message):
    with pytest.raises(InputError, match=message):
        rows(source)


def test_answers_come_in_kind():
    labels = np.array([4, 5, 6], np.int32)
    series = answer_in_kind(pd.DataFrame(X, index=list("abc")), labels, "cluster")
    assert (series.name, series.to_dict()) == ("cluster", {"a": 4, "b": 5, "c": 6})
    assert answer_in_kind(pl.DataFrame(X), labels, "c").equals(pl.Series("c", labels))
    assert answer_in_kind(table("a"), labels > 4, "c") == pa.array([False, True, True])
    assert answer_in_kind(X.tolist(), labels, "c") is labels


def test_results_never_overwrite_a_column():
    batch, results = table("id", "Cluster", "a"), table("cluster", "margin")
    with pytest.raises(InputError, match=r"Cluster.*--prefix.*--keep"):
        with_results(batch, results)
    assert with_results(batch, results, keep="i*,2").schema.names[:3] == ["id", "a", "cluster"]
    assert with_results(batch, results, keep=[]) == results
    assert with_results(batch, results, prefix="n_").schema.names[3:] == ["n_cluster", "n_margin"]
