import datetime
import json

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import streamsc
from object_store import object_store
from streamsc.errors import InputError, OutputError
from streamsc.io.sources import remote
from streamsc.io.sources.opener import open_source
from streamsc_cli.app import invoke
from synthetic import subspaces

X, _ = subspaces(300, width=8)
TABLE = pa.table({"id": np.arange(300), "v": list(X)})


def ids_in(source):
    return [i for batch in open_source(source).batches() for i in batch["id"].to_pylist()]


def write_files(folder, *names):
    for i, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(TABLE[i : i + 1], folder / name)


def write_log(path, *entries):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(e if isinstance(e, str) else json.dumps(e) for e in entries))


def test_files_that_spark_never_committed_are_left(tmp_path):
    write_files(tmp_path, "k=1/a.parquet", "k=1/b.parquet", "k=2/c.parquet")
    for name, file in (("9.compact", "k=1/a"), ("10", "k=2/c")):
        write_log(
            tmp_path / "_spark_metadata" / name,
            "v1",
            {"path": f"file:///old/{file}.parquet", "action": "add"},
        )
    assert ids_in(tmp_path) == [0, 2]


@pytest.mark.parametrize(
    ("marker", "name"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x", "Hudi")]
)
def test_other_tables_are_refused_by_name(tmp_path, marker, name):
    write_files(tmp_path, "data/a.parquet")
    write_log(tmp_path / marker, {"format-version": 2})
    with pytest.raises(InputError, match=name):
        ids_in(tmp_path / "data")


def test_sparks_times_survive_and_its_schema_does_not(tmp_path):
    key = b"org.apache.spark.sql.parquet.row.metadata"
    times = [datetime.datetime(9999, 12, 31, 1, 2, 3, 4)] * 300
    table = TABLE.append_column("until", pa.array(times)).replace_schema_metadata(
        {key: "{}", "own": "kept"}
    )
    pq.write_table(table, tmp_path / "in.parquet", use_deprecated_int96_timestamps=True)
    assert (
        invoke(["cluster", str(tmp_path / "in.parquet"), "-o", str(tmp_path / "out.parquet")]) == 0
    )
    found = pq.read_table(tmp_path / "out.parquet")
    assert found["until"].to_pylist() == times
    assert found.schema.metadata == {b"own": b"kept"}


@pytest.fixture(scope="module")
def store():
    with object_store() as store:
        pq.write_table(TABLE, "bucket/in/rows.parquet", filesystem=store.files)
        yield store


def keys(store, folder):
    found = store.files.get_file_info(fs.FileSelector(f"bucket/{folder}", allow_not_found=True))
    return sorted(entry.base_name for entry in found)


@pytest.mark.parametrize("kept", [2, 40])
def test_a_wide_file_takes_few_requests(store, monkeypatch, kept):
    for name, value in {"BLOCK_BYTES": 400_000, "END_BYTES": 30_000, "KEPT_BLOCKS": kept}.items():
        monkeypatch.setattr(remote, name, value)
    table = pa.table({f"x{j}": np.random.default_rng(j).random(5000) for j in range(50)})
    pq.write_table(table, "bucket/wide.parquet", filesystem=store.files, use_dictionary=False)
    store.requests.clear()
    source = open_source(store.uri("wide.parquet"))
    assert (source.n_rows, pa.Table.from_batches(source.batches())) == (5000, table)
    assert len(store.requests) <= 12 or kept == 2


def test_a_delta_table_on_s3(store, tmp_path):
    deltalake.write_deltalake(tmp_path, TABLE)
    deltalake.DeltaTable(tmp_path).delete("id >= 2")
    fs.copy_files(str(tmp_path), "bucket/delta", destination_filesystem=store.files)
    assert ids_in(store.uri("delta")) == [0, 1]


def test_outputs_models_and_reports_go_to_s3(store, capfd):
    source, model = store.uri("in"), store.uri("out/m.ssc")
    assert invoke(["cluster", source, "-o", store.uri("out/rows.csv"), "--model", model]) == 0
    assert invoke(["assign", model, source, "-o", store.uri("parts/")]) == 0
    assert invoke(["stream", source, "-o", store.uri("out/stream.parquet")]) == 0
    assert invoke(["report", model, source, "-o", store.uri("out/r.html")]) == 0
    assert "secret" not in capfd.readouterr().err
    assert keys(store, "out") == ["m.ssc", "r.html", "rows.csv", "stream.parquet"]
    assert keys(store, "parts") == ["_SUCCESS", "part-000000000000000.parquet"]
    assert ids_in(store.uri("parts")) == list(range(300))
    written = pq.read_table("bucket/parts", filesystem=store.files)["cluster"]
    assert written.to_pylist() == streamsc.Model.load(model).predict(X).tolist()


def test_a_failed_upload_leaves_nothing(store, monkeypatch):
    monkeypatch.setattr(store, "refuse", lambda request: request.endswith(("_SUCCESS", "m.ssc")))
    assert invoke(["cluster", store.uri("in"), "-o", store.uri("failed/")]) == 2
    with pytest.raises(OutputError, match="Cannot write s3://bucket/failed/m"):
        streamsc.fit(X).save(store.uri("failed/m.ssc"))
    assert keys(store, "failed") == []


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-o", "s3:new/", "--checkpoint", "c"], "object store"),
        (["-o", "out/", "--checkpoint", "s3:c"], "--checkpoint is a URI"),
        (["-o", "out/", "--events", "s3:e"], "--events is a URI"),
        (["-o", "s3:in/more.parquet"], "lies in the input"),
        (["-o", "s3:/"], "holds files already"),
    ],
)
def test_what_s3_cannot_do_is_refused_at_the_start(
    store, flags, words, capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    flags = [store.uri(flag[3:].lstrip("/")) if flag.startswith("s3:") else flag for flag in flags]
    assert invoke(["stream", store.uri("in"), *flags]) == 2
    assert words in capfd.readouterr().err
    assert list(tmp_path.iterdir()) == []
