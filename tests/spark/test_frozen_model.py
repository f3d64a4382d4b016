"""A Model inside Spark. The tests that start Spark need PySpark, Java and STREAMSC_SPARK=1."""

import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from raw_records import MAKERS
from streamsc.errors import InputError, SettingError
from synthetic import accuracy, subspaces, topics

RESULTS = ["cluster", "residual", "margin", "outlier"]
SETTINGS = {"sample_size": 200, "solver": "lsr", "coder": "subspace"}


@pytest.fixture(scope="module")
def X():
    return subspaces(900, width=8, dim=2)[0].astype(np.float32)


@pytest.fixture(scope="module")
def table(X):
    """The last row's vector is null."""
    vectors = pa.array([*X[:-1].tolist(), None], pa.list_(pa.float32()))
    return pa.table({"id": np.arange(900), "name": [f"n{i}" for i in range(900)], "v": vectors})


@pytest.fixture(scope="module", params=["named", "bare"])
def model(request, table, X):
    return streamsc.fit(table if request.param == "named" else X, 3, **SETTINGS)


def assert_same_results(found, expected, prefix=""):
    for name in RESULTS:
        assert found[prefix + name].equals(expected[name]), name


def test_the_function_labels_batches_after_pickling(model, table):
    label = pickle.loads(pickle.dumps(model.map_in_arrow(iter(["id"]), "s_")))
    found = pa.Table.from_batches(label(iter(table.to_batches(100))))
    assert found.column_names == ["id", *(f"s_{name}" for name in RESULTS)]
    assert_same_results(found, model.assign(table), "s_")


def test_partitions_that_are_empty_or_hold_only_nulls(model, table):
    label, nothing = model.map_in_arrow(), table.to_batches()[0][:0]
    assert list(label(iter([]))) == []
    assert [batch.num_columns for batch in label([nothing])] == [7]
    assert next(label(table[-1:].to_batches()))["cluster"].to_pylist() == [-1]


def test_a_column_that_is_null_throughout_a_partition_is_still_a_feature(X):
    bare = streamsc.fit(X, 3, **SETTINGS)
    columns = {"a": pa.nulls(900, pa.float32())} | {f"b{j}": X[:, j] for j in range(1, 8)}
    (found,) = bare.map_in_arrow()([pa.record_batch(columns)])
    assert set(found["cluster"].to_pylist()) == {-1}


def test_the_schema_needs_a_spark_frame(model, table):
    with pytest.raises(SettingError, match="Spark data frame"):
        model.spark_schema(table)


def test_batch(spark, model, table, tmp_path):
    pq.write_table(table, tmp_path / "rows.parquet")
    frame = spark.read.parquet(str(tmp_path)).repartition(3)
    found = frame.mapInArrow(model.map_in_arrow(), model.spark_schema(frame)).toArrow()
    assert found.column_names == table.column_names + RESULTS
    assert found.sort_by("id")["name"].equals(table["name"])
    assert_same_results(found.sort_by("id"), model.assign(table))


def test_names(spark, model, table, tmp_path):
    pq.write_table(table, tmp_path / "rows.parquet")
    frame, named = spark.read.parquet(str(tmp_path)), model.rename({0: "007"})
    found = frame.mapInArrow(named.map_in_arrow("id"), named.spark_schema(frame, "id")).toArrow()
    assert found.sort_by("id")["name"].to_pylist() == named.assign(table)["name"].to_pylist()


def test_a_model_that_scales_fills_and_was_hinted(spark, tmp_path):
    truth = np.arange(900) % 3
    X = topics(truth, width=8, spread=0.2) * 10.0 ** np.arange(8)
    holes = np.arange(X.size).reshape(X.shape) % 37 == 0
    columns = {f"x{j}": pa.array(X[:, j], mask=holes[:, j]) for j in range(8)}
    model = streamsc.fit(pa.table(columns), hints={1: "a", 2: "b", 3: "c"}, on_invalid="fill")
    table = pa.table({"id": np.arange(900)} | columns)
    pq.write_table(table, tmp_path / "rows.parquet")
    frame = spark.read.parquet(str(tmp_path)).repartition(3)
    found = frame.mapInArrow(model.map_in_arrow("id"), model.spark_schema(frame, "id")).toArrow()
    found = found.sort_by("id")
    assert_same_results(found, model.assign(table))
    assert accuracy(truth, found["cluster"].to_numpy()) == 1
    assert found["name"].to_pylist() == ["c", "a", "b"] * 300


def test_structured_streaming(spark, model, table, tmp_path):
    (rows := tmp_path / "rows").mkdir()
    for start, stop in [(0, 500), (500, 899), (899, 900)]:
        pq.write_table(table[start:stop], rows / f"{start}.parquet")
    reader = spark.readStream.schema("id long, name string, v array<float>")
    stream = reader.option("maxFilesPerTrigger", 1).parquet(str(rows))
    columns = {"keep": "name,id", "prefix": "s_"}
    labelled = stream.mapInArrow(
        model.map_in_arrow(**columns), model.spark_schema(stream.schema, **columns)
    )
    writer = labelled.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    query = writer.trigger(availableNow=True).start(str(tmp_path / "out"), "parquet")
    assert query.awaitTermination(180)
    assert sorted(step["numInputRows"] for step in query.recentProgress) == [1, 399, 500]
    found = pq.read_table(tmp_path / "out").sort_by("id")
    assert found.column_names == ["name", "id", *(f"s_{name}" for name in RESULTS)]
    assert_same_results(found, model.assign(table), "s_")


def test_mistakes_are_found_on_the_driver(spark, table):
    model = streamsc.fit(table, 3, **SETTINGS)
    with pytest.raises(InputError, match="lacks the column v"):
        model.spark_schema(spark.range(1))
    with pytest.raises(InputError, match="already has Cluster"):
        model.spark_schema(spark.sql("select array(1.0) as v, 1 as Cluster"))


def test_spark_ml_vectors(spark, X, tmp_path):
    from pyspark.ml.linalg import Vectors

    vectors = [
        Vectors.dense(row) if i % 2 else Vectors.sparse(8, dict(enumerate(row)))
        for i, row in enumerate(X.tolist())
    ]
    frame = spark.createDataFrame(list(enumerate(vectors)), ["id", "features"])
    frame.write.parquet(str(tmp_path / "rows"))
    model = streamsc.fit(tmp_path / "rows", 3, **SETTINGS)
    found = frame.mapInArrow(model.map_in_arrow("id"), model.spark_schema(frame, "id")).toArrow()
    assert found.sort_by("id")["cluster"].to_pylist() == model.predict(X).tolist()


@pytest.mark.parametrize("kind", MAKERS)
def test_records_with_strings(spark, kind):
    model = streamsc.fit(table := MAKERS[kind]()[0])
    frame = spark.createDataFrame(table)
    found = frame.mapInArrow(model.map_in_arrow(), model.spark_schema(frame)).toArrow()
    assert_same_results(found, model.assign(table))
