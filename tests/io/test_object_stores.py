import os
import pickle
import re
import signal

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import streamsc
from object_store import object_store
from streamsc.errors import InputError, OutputError
from streamsc.io import uploads
from streamsc.io.sinks.outlet import check_not_input
from streamsc.io.sources import remote
from streamsc.io.sources.opener import open_source
from streamsc_cli.app import invoke
from synthetic import subspaces

DENIED, EXPIRED = "403 AccessDenied", "400 ExpiredToken"
X, _ = subspaces(300, width=8)
TABLE = pa.table({"id": np.arange(300), "v": list(X)})


def ids_in(source):
    return [i for batch in open_source(source).batches() for i in batch["id"].to_pylist()]


@pytest.fixture(scope="module")
def store():
    with object_store() as store:
        pq.write_table(TABLE, "bucket/in/rows.parquet", filesystem=store.files)
        yield store


def put(store, key, data):
    with store.files.open_output_stream(f"bucket/{key}", compression=None) as file:
        file.write(data)


def get(store, key):
    with store.files.open_input_stream(f"bucket/{key}", compression=None) as file:
        return file.read()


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
    fetches = [request for request in store.requests if request.startswith("GET")]
    assert len(fetches) <= 8 or kept == 2
    assert len(store.requests) <= 2 * len(fetches) + 4


@pytest.fixture(scope="module")
def delta(store, tmp_path_factory):
    """A table at lake/delta, of which a DELETE has left two rows."""
    folder = tmp_path_factory.mktemp("delta")
    rows = TABLE.append_column("_day", pa.array(["07"] * 300))
    deltalake.write_deltalake(folder, rows, partition_by=["_day"])
    deltalake.DeltaTable(folder).create_checkpoint()
    deltalake.DeltaTable(folder).delete("id >= 2")
    fs.copy_files(str(folder), "bucket/lake/delta", destination_filesystem=store.files)


@pytest.mark.parametrize("place", ["", "/delta", "/delta/_day=07", "/delta/*/*.parquet", "/d*"])
def test_a_delta_table_on_s3(store, delta, place):
    [batch] = open_source(store.uri(f"lake{place}")).batches(["id", "_day"])
    assert batch.to_pydict() == {"id": [0, 1], "_day": ["07", "07"]}


@pytest.mark.parametrize(
    ("place", "step"),
    [
        ("lake/delta", "prefix=lake/delta/"),
        ("lake/delta", "GET /bucket/lake/delta/_delta_log/"),
        ("lake/delta/_day=07", "prefix=lake/delta/_delta_log"),
        ("in", "GET /bucket/in/rows"),
    ],
)
def test_a_request_that_fails_is_never_an_empty_answer(store, delta, monkeypatch, place, step):
    monkeypatch.setattr(store, "refuse", lambda request: step in request and EXPIRED)
    with pytest.raises(InputError, match="AWS Error") as caught:
        ids_in(store.uri(place))
    assert "corrupt" not in str(caught.value)


def test_a_partition_whose_log_is_out_of_reach_gets_a_warning(store, delta, monkeypatch):
    monkeypatch.setattr(store, "refuse", lambda request: "_day=07" not in request and DENIED)
    with pytest.warns(streamsc.StreamscWarning, match="rows that it has deleted"):
        assert len(ids_in(store.uri("lake/delta/_day=07"))) == 302


@pytest.mark.filterwarnings("error::streamsc.StreamscWarning")
def test_rights_to_one_prefix_are_enough(store, monkeypatch):
    def policy(request):
        """As on S3, where a missing object is then denied too."""
        method, _, key = request.partition("?")[0].partition(" /bucket/")
        missing = method == "HEAD" and key not in written
        written.update([key] * (method in ("PUT", "POST")))
        return ("team/" not in request or missing) and DENIED

    written, model = set(), streamsc.fit(TABLE, 2)
    monkeypatch.setattr(store, "refuse", policy)
    model.save(saved := store.uri("team/m.ssc"))
    for source, target in (("team/a.parquet", "team/parts/"), ("team/parts", "team/b.csv")):
        if source.endswith("parquet"):
            pq.write_table(TABLE, f"bucket/{source}", filesystem=store.files)
        line = ["assign", saved, store.uri(source), "-o", store.uri(target), "--keep", "id,v"]
        assert invoke(line) == 0
    assert ids_in(store.uri("team/b.csv")) == [str(i) for i in range(300)]


def test_a_wrong_key_is_found_at_the_start(store, monkeypatch):
    monkeypatch.setattr(store, "refuse", lambda request: "403 InvalidAccessKeyId")
    with pytest.raises(OSError, match="INVALID_ACCESS_KEY_ID"):
        uploads.check_reachable(store.uri("new.csv"), folder=False)


@pytest.mark.parametrize("step", ["POST .*uploads", "PUT .*partNumber", "POST .*uploadId"])
@pytest.mark.parametrize("name", ["parts/", "old.csv.gz"])
def test_an_upload_that_fails_at_any_step_is_an_error(store, monkeypatch, tmp_path, step, name):
    place = f"steps/{tmp_path.name}"
    for key in (f"{place}/old.csv.gz", f"{place}/parts/_SUCCESS"):
        put(store, key, b"old")
    monkeypatch.setattr(store, "refuse", lambda request: re.match(step, request) and EXPIRED)
    with pytest.raises(OutputError, match="ExpiredToken"):
        streamsc.run(TABLE, store.uri(f"{place}/{name}"), n_clusters=2)
    assert get(store, f"{place}/old.csv.gz") == b"old"
    assert keys(store, f"{place}/parts") == ([] if name == "parts/" else ["_SUCCESS"])


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_interrupt_leaves_no_part_of_an_object(store, monkeypatch, tmp_path):
    def interrupt(request):
        if re.match("POST .*uploads", request):
            os.kill(os.getpid(), signal.SIGINT)

    (tmp_path / "x").write_bytes(b"whole")
    monkeypatch.setattr(store, "refuse", interrupt)
    with pytest.raises(KeyboardInterrupt):
        uploads.upload(str(tmp_path / "x"), store.uri("interrupted.gz"))
    assert get(store, "interrupted.gz") == b"whole"


@pytest.mark.parametrize("when", ["within a pass", "between passes", "on a worker"])
def test_an_object_that_changes_while_it_is_read_is_an_error(store, monkeypatch, when):
    def save(seed):
        table, data = (
            pa.table({"x": np.random.default_rng(seed).random(9000)}),
            pa.BufferOutputStream(),
        )
        pq.write_table(table, data, 3000, use_dictionary=False, compression="none")
        put(store, "changing.parquet", data.getvalue())

    for name, value in {"BLOCK_BYTES": 10_000, "END_BYTES": 2000, "KEPT_BLOCKS": 1}.items():
        monkeypatch.setattr(remote, name, value)
    save(0)
    source = open_source(store.uri("changing.parquet"))
    if when == "within a pass":
        monkeypatch.setattr("streamsc.io.convert.buffers.BATCH_ROWS", 1000)
        next(batches := source.batches())
    elif when == "between passes":
        list(source.batches())
        batches = source.batches()
    else:
        batches = pickle.loads(pickle.dumps(source.pieces()[1])).batches()
    save(1)
    with pytest.raises(InputError, match="changed while it was read"):
        list(batches)


def test_the_containers_of_an_azure_account_are_different_places():
    """Only the names are compared."""
    place = "abfss://{}@account.dfs.core.windows.net/rows.csv".format
    check_not_input(place("new"), [place("raw")])
    with pytest.raises(OutputError, match="it is the input") as caught:
        check_not_input(place("raw"), [place("raw:hunter2")])
    assert "hunter2" not in str(caught.value)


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
    monkeypatch.setattr(
        store, "refuse", lambda request: re.search(r"(_SUCCESS|m.ssc)\?", request) and DENIED
    )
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
