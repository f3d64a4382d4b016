import numpy as np
import pyarrow as pa
import pytest

import streamsc
from local_spark import add_files
from raw_records import log
from streamsc import InputError, SettingError, StreamscWarning
from synthetic import accuracy, subspaces

X, TRUTH = subspaces(3000, width=12, dim=2)
TABLE = pa.table({"id": np.arange(len(X)), "v": list(X)})


def frame_of(spark, folder, table, sizes):
    add_files(folder, table, sizes)
    return spark.read.parquet(str(folder))


def test_one_partition_gives_the_model_of_one_machine(spark, tmp_path):
    model = streamsc.spark.fit(frame_of(spark, tmp_path, TABLE, [3000]), sample_size=300)
    assert model.assign(TABLE).equals(streamsc.fit(TABLE, sample_size=300).assign(TABLE))


def test_sorted_and_skewed_partitions_with_hints_and_weights(spark, tmp_path):
    order = np.argsort(TRUTH, stable=True)
    hints = {0: "first", 1500: "second"}
    table = TABLE.take(order).append_column("hint", [[hints.get(i) for i in range(3000)]])
    table = table.append_column("weight", [np.repeat([1.0, 3.0, 0.0], 1000)])
    frame = frame_of(spark, tmp_path, table, [1, 0, 2100, *[100] * 8, 99])
    model = streamsc.spark.fit(frame, sample_weight="weight", hints="hint", sample_size=400)
    names = model.assign(table[:2000])["name"].to_pylist()
    assert names == ["first"] * 1000 + ["second"] * 1000
    assert sorted(model.describe()["share"].to_pylist()) == pytest.approx([0.25, 0.75], abs=0.06)


def test_a_rare_line_gets_its_template(spark, tmp_path):
    table, truth = log(labels=np.r_[np.arange(5000) % 3, 3])
    model = streamsc.spark.fit(frame_of(spark, tmp_path, table, [3000, 2001]), sample_size=200)
    assert accuracy(truth, model.predict(table)) == 1


def test_bad_rows_and_mistakes(spark, tmp_path):
    vectors = pa.array([*X[:2000].tolist(), [1.0], None, *X[2002:].tolist()])
    table = pa.table({"v": vectors, "weight": np.r_[np.ones(2999), -1]})
    frame = frame_of(spark, tmp_path, table, [1500, 1500])
    with pytest.warns(StreamscWarning, match="vector of 1 numbers where 12"):
        assert accuracy(TRUTH, streamsc.spark.fit(frame, 3).predict(X)) > 0.99
    with pytest.raises(InputError, match="has the weight -1"):
        streamsc.spark.fit(frame, sample_weight="weight")
    with pytest.raises(InputError, match="no rows"):
        streamsc.spark.fit(frame.limit(0))
    with pytest.raises(SettingError, match="names of columns"):
        streamsc.spark.fit(frame, hints={0: "a"})


def test_another_kind_of_frame_is_refused():
    with pytest.raises(SettingError, match=r"frame is a Table.*use streamsc\.fit"):
        streamsc.spark.fit(TABLE)
