"""The same rows mean the same by every route."""

import dataclasses
import datetime
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import streamsc
from streamsc import StreamscWarning, SubspaceClusterer
from streamsc.sklearn import SubspaceClustering
from streamsc_cli.app import invoke
from synthetic import accuracy, subspaces

X, Y = subspaces(700, width=8, dim=2)
FRAME = pd.DataFrame(X).add_prefix("x")


def random_case(seed):
    """Rows with some bad cells, and a choice of columns by position, in any order."""
    rng = np.random.default_rng(seed)
    rows = subspaces(330, width=9, dim=2, noise=0.3, seed=seed)[0]
    if seed & 1:
        rows[rng.random(rows.shape) < 0.005] = np.nan
        rows[5, 3] = np.inf
    settings, taken = {}, list(range(9))
    if seed & 2:
        taken = settings["features"] = rng.permutation(9)[: 9 if seed & 8 else 7].tolist()
    if seed & 4:
        settings["exclude"] = [taken.pop(2)] if not seed & 2 else [taken[2]]
        taken = [i for i in taken if i not in settings["exclude"]]
    return rows, settings, np.isfinite(rows[:, taken]).all(axis=1)


def routes(rows, folder):
    frame = pd.DataFrame(rows).add_prefix("x")
    records = frame.to_dict("records")
    np.save(folder / "in.npy", rows)
    frame.to_parquet(folder / "in.parquet", row_group_size=100)
    frame.to_csv(folder / "in.csv", index=False)
    frame.to_csv(folder / "bare.csv", index=False, header=False)
    (folder / "in.jsonl").write_text("\n".join(map(json.dumps, records)))
    files = [folder / name for name in ("in.npy", "in.parquet", "in.csv", "bare.csv", "in.jsonl")]
    held = [rows, rows.tolist(), sparse.csr_array(rows), frame, pl.from_pandas(frame), records]
    return [*held, pa.table(frame)], files


def in_turn(sources, seed):
    """Each source is tried on three or four of the cases, since a fit takes a while."""
    return sources[seed % 3 :: 3]


def command(name, path, settings, *more):
    flags = [f"--{key}={','.join(map(str, value))}" for key, value in settings.items()]
    out = path.with_name("out.parquet")
    assert invoke([name, str(path), "-k", "3", *flags, *more, "-o", str(out)]) == 0
    return pq.read_table(out)["cluster"].to_pylist()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [*range(8), 10, 11])
def test_every_route_to_a_fit(seed, tmp_path):
    rows, settings, valid = random_case(seed)
    held, files = routes(rows, tmp_path)
    model = streamsc.fit(rows, 3, **settings)
    expected = model.predict(rows).tolist()
    assert [cluster >= 0 for cluster in expected] == valid.tolist()
    for source in in_turn(held + files, seed):
        own = streamsc.fit(source, 3, **settings)
        assert own.feature_names == model.feature_names
        assert own.predict(source).tolist() == model.predict(source).tolist() == expected
        assert SubspaceClustering(3, **settings).fit(source).labels_.tolist() == expected
    for path in in_turn(files, seed):
        assert command("cluster", path, settings) == expected
    spark = pa.Table.from_batches(model.map_in_arrow()(held[-1].to_batches(50)))
    assert spark["cluster"].to_pylist() == expected
    once = SubspaceClustering(3, **settings).fit(iter(held[-1].to_batches(50)))
    assert once.labels_.tolist() == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [*range(8), 10, 11])
def test_every_route_to_a_stream(seed, tmp_path):
    rows, settings, valid = random_case(seed)
    held, files = routes(rows, tmp_path)
    single = SubspaceClusterer(3, **settings)
    for record in held[-2]:
        single.learn_one(record)
    expected = [single.predict_one(record) for record in held[-2]]
    assert [cluster >= 0 for cluster in expected] == valid.tolist()
    for source in in_turn(held + files, seed):
        own = SubspaceClusterer(3, **settings)
        own.learn_many(source)
        assert own.n_invalid == single.n_invalid == np.count_nonzero(~valid)
        assert np.asarray(own.predict_many(source)).tolist() == expected
        assert SubspaceClustering(3, **settings).partial_fit(source).labels_.tolist() == expected
    for path in in_turn(files, seed):
        assert command("stream", path, settings) == expected


@pytest.mark.parametrize(
    "shape",
    [
        lambda i, row: {"v": row, "price": 100.0 + i % 17, "comment": None},
        lambda i, row: {"v": str(row.tolist()), "code": f"{i % 50:03}"},
        lambda i, row: {f"x{j}": str(v).replace(".", ",") for j, v in enumerate(row)} | {"id": i},
    ],
)
def test_records_choose_their_features_as_a_table_does(shape):
    records = [shape(i, row) for i, row in enumerate(X[:300])]
    single, batched, tabled = (SubspaceClusterer(3) for _ in range(3))
    with pytest.warns(StreamscWarning, match="Left out"):
        [single.learn_one(record) for record in records]
    with warnings.catch_warnings(action="ignore"):
        batched.learn_many(records[:10])
        batched.learn_many(records[10:])
        tabled.learn_many(table := pd.DataFrame(records))
    expected = [single.predict_one(record) for record in records]
    assert accuracy(Y[:300], expected) == 1
    for clusterer in (single, batched, tabled):
        assert len(clusterer.model.feature_names) == 8
        assert list(clusterer.predict_many(table)) == expected
        assert list(clusterer.predict_many(records)) == expected


def test_a_missing_key_is_zero_for_a_clusterer_and_its_models(tmp_path):
    records = [{key: v for key, v in enumerate(row) if v > 0} for row in X]
    clusterer = SubspaceClusterer(3)
    clusterer.learn_many(records)
    clusterer.model.save(tmp_path / "m")
    expected = clusterer.predict_many(X.clip(0)).tolist()
    assert clusterer.n_invalid == 0
    assert streamsc.Model.load(tmp_path / "m").predict(records).tolist() == expected


def test_vectors_in_records():
    clusterer = SubspaceClusterer(3)
    with pytest.warns(StreamscWarning, match="3 numbers where 4"):
        clusterer.learn_many([{"u": r[:4], "v": r[4 : 7 + (i != 9)]} for i, r in enumerate(X)])
    assert (len(clusterer.model.feature_names), clusterer.n_invalid) == (8, 1)
    with pytest.raises(streamsc.StreamscError, match="3 numbers where 4"):
        clusterer.learn_one({"u": X[0, :4], "v": X[0, :3]})
    assert clusterer.predict_one({"u": X[0, :4], "v": None}) == -1
    picked = SubspaceClusterer(3, exclude=["v[0]"])
    picked.learn_many([{"v": row} for row in X])
    assert picked.model.feature_names[0] == "v[1]"
    assert accuracy(Y, [picked.predict_one({"v": row}) for row in X]) == 1


def test_spelled_out_vectors_match_a_vector_column():
    model = streamsc.fit(FRAME.set_axis([f"v[{i}]" for i in range(8)], axis=1), 3)
    assert (model.predict(pa.table({"id": Y, "v": list(X)})) == model.predict(X)).all()


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        ({"key": Y, "id": Y}, r"Left out: key \(id\)\."),
        ({"label": X[:, 0]}, "label"),
        ({"v": list(X)}, "beside the vector"),
        ({"id": Y, "label": Y * 1.0, "timestamp": X[:, 0], "note": "text"}, None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_python_names_the_numbers_that_it_leaves_out(extra, said):
    frame = FRAME.assign(**extra)[:300]
    for call in (lambda: streamsc.fit(frame, 3), lambda: SubspaceClusterer(3).learn_many(frame)):
        if said:
            with pytest.warns(StreamscWarning, match=said) as caught:
                call()
            assert [warning.filename for warning in caught] == [__file__]
        else:
            call()


@pytest.mark.filterwarnings("ignore")
def test_the_estimator_follows_the_columns_of_its_last_fit(tmp_path):
    frame = FRAME.assign(note="text", target=Y)[["target", "note", *FRAME.columns[::-1]]]
    estimator = SubspaceClustering(3).fit(frame)
    assert (estimator.predict(frame.to_numpy()) == estimator.labels_).all()
    np.save(tmp_path / "in.npy", X)
    for source in (tmp_path / "in.npy", pd.DataFrame(X), X):
        assert not hasattr(estimator.fit(frame).fit(source), "feature_names_in_")
        assert (estimator.predict(X) == estimator.labels_).all()


@pytest.mark.filterwarnings("error")
def test_a_changed_setting_is_applied_or_warned_of():
    clusterer = SubspaceClusterer(2)
    clusterer.n_clusters = 3
    clusterer.learn_many(X)
    assert len(clusterer.model.cluster_ids) == 3
    clusterer.mutate({"on_invalid": "raise"})
    for predict in (clusterer.predict_many, clusterer.model.predict):
        with pytest.raises(ValueError, match="NaN"):
            predict(X * np.nan)
    with pytest.warns(StreamscWarning, match="n_clusters=5 waits.*n_clusters=3"):
        clusterer.n_clusters = 5
    assert clusterer.clone().n_clusters == 5
    with pytest.raises(ValueError, match="refresh=-1"):
        clusterer.refresh = -1
    assert clusterer.refresh == "drift"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_set_params_between_batches(first):
    estimator = getattr(SubspaceClustering(3, random_state=None), first)(X)
    with pytest.warns(StreamscWarning, match="n_clusters=4 waits"):
        estimator.set_params(n_clusters=4, on_invalid="raise").partial_fit(X)
    with pytest.raises(ValueError, match="NaN"):
        estimator.partial_fit(X * np.nan)
    assert len(estimator.fit(X).model_.cluster_ids) == 4


@pytest.mark.parametrize("features", [np.arange(5), FRAME.columns[:5], {0, 1, 2, 3, 4}, range(5)])
def test_any_choice_of_columns_can_be_saved(features, tmp_path):
    clusterer = SubspaceClusterer(np.int64(3), features=features)
    clusterer.learn_many(FRAME)
    clusterer.save(tmp_path / "c")
    assert SubspaceClusterer.load(tmp_path / "c").model.feature_names == tuple(FRAME.columns[:5])


def test_keys_that_no_file_can_hold_can_be_pickled(tmp_path):
    days = [datetime.date(2020, 1, 1 + i) for i in range(8)]
    records, clusterer = [dict(zip(days, row, strict=True)) for row in X], SubspaceClusterer(3)
    for part in (records[:9], records[9:]):
        clusterer.learn_many(part)
        clusterer = pickle.loads(pickle.dumps(clusterer))
    assert accuracy(Y, clusterer.predict_many(records)) == 1
    with pytest.raises(streamsc.StreamscError, match="cannot be stored"):
        clusterer.save(tmp_path / "c")


@dataclasses.dataclass(frozen=True)
class Interrupted(streamsc.Solver):
    name = "interrupted"

    def represent(self, X):
        raise KeyboardInterrupt


def test_a_stream_goes_on_after_ctrl_c(tmp_path):
    clusterer = SubspaceClusterer(3, solver=Interrupted())
    with pytest.raises(KeyboardInterrupt):
        clusterer.learn_many(X)
    clusterer.save(tmp_path / "c")
    loaded = SubspaceClusterer.load(tmp_path / "c")
    loaded.learn_many(X[:10])
    assert loaded.n_seen == 266


def test_a_setting_that_can_never_work_is_raised():
    wide = sparse.random_array((600, 5000), density=0.01, rng=0)
    with pytest.raises(ValueError, match="n_components=None"):
        SubspaceClusterer(3, n_components=None).learn_many(wide)
    with pytest.raises(ValueError, match="at most 2,000"):
        SubspaceClusterer(3, max_clusters=10**6)


@pytest.mark.parametrize(
    ("rows", "why"), [(FRAME.assign(x4=np.inf), "mostly in x4"), (0 * X, "all zero")]
)
def test_a_stream_that_cannot_start_says_why_once(rows, why):
    clusterer = SubspaceClusterer(3)
    with pytest.warns(StreamscWarning, match=why) as caught:
        [clusterer.learn_many(rows) for _ in range(4)]
    assert len(caught) == 1
