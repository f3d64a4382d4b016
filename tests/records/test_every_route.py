"""Tables, texts and logs give the same clusters by every route, and work with every feature."""

import html
import json
import pickle
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from sklearn.base import clone

import streamsc
from raw_records import MAKERS
from streamsc.sklearn import SubspaceClustering
from streamsc_cli.app import invoke
from synthetic import accuracy

pytestmark = pytest.mark.filterwarnings("error:(?!Using 2 features):streamsc.StreamscWarning")


@pytest.fixture(scope="module", params=MAKERS)
def case(request):
    make = MAKERS[request.param]
    table, truth = make()
    model = streamsc.fit(table)
    return types.SimpleNamespace(
        make=make, table=table, truth=truth, model=model, answers=model.assign(table)
    )


def written(table, path):
    if path.suffix == ".parquet":
        pq.write_table(table, path, row_group_size=170)
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    else:
        table.to_pandas().to_csv(path, index=False, sep="\t" if path.suffix == ".tsv" else ",")
    return path


def test_the_groups_are_found_with_nothing_set(case):
    assert accuracy(case.truth, case.answers["cluster"].to_numpy()) > 0.97


def dictionaries(table):
    columns = [c.dictionary_encode() if c.type == pa.string() else c for c in table.columns]
    return pa.table(columns, table.column_names)


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.to_pandas,
        pl.from_arrow,
        pa.Table.to_pylist,
        pa.Table.to_pydict,
        dictionaries,
        lambda table: dictionaries(table).to_pandas(),
        lambda table: table.select(table.column_names[::-1]),
        lambda table: pa.Table.from_batches(table.to_batches(37)),
    ],
)
def test_any_container_gives_the_same_model(case, convert):
    assert case.model.assign(convert(case.table)).equals(case.answers)
    found = streamsc.fit(convert(case.table)).predict(case.table)
    assert found.tolist() == case.answers["cluster"].to_pylist()


@pytest.mark.parametrize("suffix", ["parquet", "csv", "tsv", "jsonl"])
def test_any_file_gives_the_same_model(case, suffix, tmp_path):
    path = written(case.table, tmp_path / f"rows.{suffix}")
    assert case.model.assign(path).equals(case.answers)
    assert streamsc.fit(path).assign(case.table).equals(case.answers)


def test_a_row_alone_gets_what_it_gets_in_a_batch(case):
    alone = pa.concat_tables(case.model.assign(case.table.slice(i, 1)) for i in range(20))
    assert alone.equals(case.answers[:20])


def test_files_and_pickles_give_the_same_answers(case, tmp_path):
    case.model.save(tmp_path / "model.ssc")
    for copy in streamsc.Model.load(tmp_path / "model.ssc"), pickle.loads(pickle.dumps(case.model)):
        assert copy.assign(case.table).equals(case.answers)
        assert copy.feature_names == case.model.feature_names


def test_every_answer_of_a_model(case):
    model, table, ids = case.model, case.table, case.answers["cluster"].to_numpy()
    likeliest = np.array(model.cluster_ids)[model.predict_proba(table).argmax(axis=1)]
    assert (likeliest == ids).all()
    assert np.mean(np.asarray(model.score(table)) > 1) < 0.03
    assert model.map(table).shape == (len(table), 2)
    assert len(model.project(table)) == len(table)
    assert list(model.centers) == list(model.cluster_ids)
    assert set(model.examples(table)["cluster"].to_pylist()) == set(model.cluster_ids)
    assert model.basis(0).shape[1] == model.sample.shape[1]
    assert len(model.error_bounds()) > 0
    assert model.assign(table, top=2)["cluster"].equals(case.answers["cluster"])
    assert len(model.predict(table[:0])) == 0


def test_edits(case):
    model, table, ids = case.model, case.table, case.answers["cluster"].to_numpy()
    assert len(set(model.recut(2).predict(table))) == 2
    merged = model.merge(0, 1).rename({0: "both"})
    assert (merged.predict(table) == np.where(ids == 1, 0, ids)).all()
    assert accuracy(ids, merged.split(0).predict(table)) > 0.97


def test_hints_weights_and_a_warm_start(case):
    hints = {int(np.argmax(case.truth == 0)): "first"}
    named = streamsc.fit(case.table, hints=hints, sample_weight=np.arange(600) % 3 + 1)
    names = np.array(named.assign(case.table)["name"].to_pylist())
    assert ((names == "first") == (case.truth == 0)).mean() > 0.97
    warm = streamsc.fit(case.make(seed=1)[0], init=case.model)
    assert (warm.predict(case.table) == case.answers["cluster"].to_numpy()).mean() > 0.97


def test_the_report(case, tmp_path):
    case.model.report(tmp_path / "alone.html")
    case.model.report(tmp_path / "page.html", case.table)
    for name in "alone.html", "page.html":
        page = html.unescape((tmp_path / name).read_text())
        assert all(words in page for words in case.model.describe()["description"].to_pylist())


def test_scikit_learn(case):
    frame = case.table.to_pandas()
    estimator = SubspaceClustering().fit(frame)
    assert estimator.labels_.tolist() == case.answers["cluster"].to_pylist()
    assert (estimator.transform(frame).argmin(axis=1) == estimator.labels_).all()
    with pytest.warns(UserWarning, match="feature names"):
        assert (estimator.predict(frame.to_numpy()) == estimator.labels_).all()
    assert accuracy(case.truth, estimator.partial_fit(frame).labels_) > 0.97
    assert accuracy(case.truth, clone(estimator).partial_fit(frame).labels_) > 0.97


def test_a_stream_is_the_same_in_any_batches_and_after_a_restart(case, tmp_path):
    table, truth = case.make(1500)
    whole, single = streamsc.SubspaceClusterer(), streamsc.SubspaceClusterer()
    whole.learn_many(table)
    for i, row in enumerate(table.to_pylist()):
        single.learn_one(row)
        if i in (5, 150, 700):
            single.save(tmp_path / "stream.ssc")
            single = streamsc.SubspaceClusterer.load(tmp_path / "stream.ssc")
        elif i in (10, 900):
            single = pickle.loads(pickle.dumps(single))
    found = whole.predict_many(table)
    assert accuracy(truth, found) > 0.97
    assert [single.predict_one(row) for row in table[:200].to_pylist()] == found[:200].to_pylist()
    assert isinstance(whole.predict_many(table.to_pandas()), pd.Series)
    assert whole.recluster()
    whole.report(tmp_path / "stream.html", table)


@pytest.mark.parametrize("background", [False, True])
def test_a_stream_finds_a_group_that_comes_late(case, background):
    rng = np.random.default_rng(0)
    table, truth = case.make(
        labels=np.append(rng.integers(3, size=2000), rng.integers(4, size=2000))
    )
    with streamsc.SubspaceClusterer(background=background) as stream:
        for batch in table.to_batches(100):
            stream.learn_many(batch)
    if background:
        stream.recluster()
    assert accuracy(truth[-1000:], stream.predict_many(table[-1000:])) > 0.95


def test_the_commands(case, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    written(case.table, tmp_path / "rows.csv")
    (tmp_path / "in").mkdir()
    for i in range(3):
        written(case.make(500, seed=i)[0], tmp_path / "in" / f"{i}.jsonl")
    for command in [
        "cluster rows.csv -o fitted.parquet --model model.ssc",
        "assign model.ssc rows.csv -o assigned.parquet",
        "inspect model.ssc",
        "report model.ssc rows.csv -o page.html",
        "stream in/ -o out/ --checkpoint job.ssc --events events.jsonl",
        "inspect job.ssc",
    ]:
        assert invoke(command.split()) == 0, capfd.readouterr().err
    for name in "fitted", "assigned":
        assert pq.read_table(f"{name}.parquet")["cluster"].equals(case.answers["cluster"])
    assert accuracy(case.truth, streamsc.Model.load("job.ssc").predict(case.table)) > 0.97
