import concurrent.futures
import datetime
import decimal
import io
import json
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsc.errors import OutputError, SettingError
from streamsc.io.atomic import atomic_write, check_writable
from streamsc.io.sinks.opener import open_sink
from streamsc.io.sinks.outlet import check_not_input
from streamsc.io.sources.opener import open_source

BATCH = pa.record_batch({"id": ["007", "a,b"], "v": [[0.5, 1.0], None]})
FORMATS = ["parquet", "ipc", "csv", "jsonl"]


def write(target, batches, *args, **kwargs):
    with open_sink(target, *args, **kwargs) as sink:
        for batch in batches:
            sink.write(batch)
    return target


def read(source):
    return pa.Table.from_batches(open_source(source).batches())


def text_batches(content):
    return open_source(io.BytesIO(content.encode())).batches()


@pytest.mark.parametrize("kind", FORMATS)
def test_a_failed_run_leaves_the_old_file_and_nothing_else(tmp_path, kind):
    def failing():
        yield BATCH
        raise KeyboardInterrupt

    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out", failing(), kind)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
        assert (tmp_path / "real").read_bytes() == b""
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["in.csv", "soft.csv", "hard.csv"])
def test_an_input_is_never_replaced(tmp_path, name):
    source = write(tmp_path / "in.csv", [BATCH])
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    with pytest.raises(OutputError, match="it is the input"):
        check_not_input(tmp_path / name, [source])


def test_a_probe_is_closed_before_it_is_removed(tmp_path, monkeypatch):
    opened, unlink = [], os.unlink

    def spy(*args):
        opened.append(io.FileIO(*args))
        return opened[-1]

    monkeypatch.setattr("streamsc.io.atomic.open", spy, raising=False)
    monkeypatch.setattr(os, "unlink", lambda path: opened[0].closed and unlink(path))
    check_writable(str(tmp_path / "out"))
    assert opened
    assert not os.listdir(tmp_path)


def test_bad_targets(tmp_path):
    with pytest.raises(OutputError, match="folder does not exist"):
        write(tmp_path / "no" / "a.csv", [])
    with pytest.raises(OutputError, match="names a folder"):
        write(tmp_path, [], "csv")
    with pytest.raises(SettingError, match="--format"):
        write(tmp_path / "a.xlsx", [])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("kind", FORMATS)
def test_devices_and_pipes(tmp_path, kind):
    write(os.devnull, [BATCH], kind)
    with pytest.raises(OutputError, match="No space left"):
        write("/dev/full", [BATCH], kind)
    os.mkfifo(tmp_path / "fifo")
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        received = pool.submit(read, tmp_path / "fifo")
        write(tmp_path / "fifo", [BATCH], kind)
        assert received.result(timeout=30)["id"].to_pylist() == ["007", "a,b"]


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_disk_that_fills_and_a_pipe_that_closes(tmp_path):
    script = f"""
import resource, sys, numpy, pyarrow
from streamsc.errors import OutputError
from streamsc.io.convert.buffers import from_numpy
from streamsc.io.sinks.opener import open_sink
batch = pyarrow.record_batch([from_numpy(numpy.arange(9999.0))], ["a"])
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
for target in "out", "-":
    for kind in {FORMATS}:
        try:
            with open_sink(target, kind) as sink:
                sink.write(batch)
        except OutputError as error:
            print(error, file=sys.stderr)
"""
    near, far = os.pipe()
    os.close(near)
    with open(far, "wb") as closed:
        command = [sys.executable, "-B", "-c", script]
        done = subprocess.run(command, cwd=tmp_path, stdout=closed, stderr=subprocess.PIPE)
    full = "Cannot write out: File too large."
    gone = "Cannot write standard output: the program that read it closed the pipe."
    assert done.stderr.decode().splitlines() == [full] * 4 + [gone] * 4
    assert (done.returncode, os.listdir(tmp_path)) == (0, [])


def test_standard_output_gets_each_batch_at_once(capfd):
    with open_sink("-") as sink:
        sink.write(BATCH)
        assert capfd.readouterr().out == 'id,v\n007,"[0.5, 1]"\n"a,b",\n'


def test_csv_passes_through_unchanged(tmp_path):
    content = 'id,note,a\n007,=1+1,1.50\n1e5,"say ""hi"",\nbye", NA\n'
    assert write(tmp_path / "a.csv", text_batches(content)).read_text() == content


def test_json_passes_through_unchanged(tmp_path):
    records = [{"a": 1, "b": {"c": [1]}, "d": 10**30}, {"a": 'é"\n', "b": None, "d": [True]}]
    content = "".join(json.dumps(record) + "\n" for record in records)
    lines = write(tmp_path / "a.jsonl", text_batches(content)).read_text().splitlines()
    assert [json.loads(line) for line in lines] == records


def test_typed_cells_as_text(tmp_path):
    cells = {
        "half": pa.array([0.5], pa.float16()),
        "nan": [[float("nan"), 2.0]],
        "day": [datetime.date(2024, 1, 2)],
        "bytes": [b"\xff"],
        "exact": [decimal.Decimal("1.10")],
        "kind": pa.array(["a"]).dictionary_encode(),
        "nested": [{"tags": ["x"]}],
        "none": [None],
    }
    batch = pa.record_batch(cells)
    line = '0.5,"[null, 2]",2024-01-02,ff,1.10,a,"{""tags"": [""x""]}",'
    assert write(tmp_path / "a.csv", [batch]).read_text().splitlines()[1] == line
    record = json.loads(write(tmp_path / "a.jsonl", [batch]).read_text())
    expected = [0.5, [None, 2], "2024-01-02", "ff", 1.1, "a", {"tags": ["x"]}, None]
    assert list(record.values()) == expected


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow"])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", " 2", "NA"], [1, 2, None]),
        (["1", "0.5"], [1.0, 0.5]),
        (["0,5", "2"], [0.5, 2.0]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
        (["9007199254740993", "0.5"], None),
        (["1" * 20, "1"], None),
        (["12", "007"], None),
        (["12", "+4930"], None),
        (["12", "(030)"], None),
        (["12", "1e999"], None),
        (["1.50", "oops"], None),
    ],
)
def test_csv_columns_become_numbers_where_nothing_is_lost(tmp_path, name, cells, expected):
    [batch] = text_batches("a;b\n" + "".join(f"{cell};1\n" for cell in cells))
    singly = [batch.slice(i, 1) for i in range(len(cells))]
    assert repr(read(write(tmp_path / name, singly))["a"].to_pylist()) == repr(expected or cells)
    assert read(write(tmp_path / name, singly, keep_text=True))["a"].to_pylist() == cells


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.arrows"])
@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1], [0.5], [1, 0.5]),
        (pa.array([0.5], pa.float32()), [0.1], [0.5, 0.1]),
        ([None], ["x"], [None, "x"]),
        ([1], ["007"], ["1", "007"]),
        ([[1]], [[0.5]], [[1], [0.5]]),
        (pa.array([[1]], pa.list_(pa.int8(), 1)), [None], [[1], None]),
        (pa.array(["a"]).dictionary_encode(), pa.array(["b"]).dictionary_encode(), ["a", "b"]),
    ],
)
def test_files_widen_when_types_change(tmp_path, name, first, second, expected):
    batches = [pa.record_batch({"a": first, "b": [1]}), pa.record_batch({"b": [2], "a": second})]
    assert read(write(tmp_path / name, batches)).to_pydict() == {"a": expected, "b": [1, 2]}


def test_changes_that_cannot_be_kept_are_refused(tmp_path):
    whole, wider = pa.record_batch({"a": [2**53 + 1]}), pa.record_batch({"a": [1], "b": [2]})
    assert read(write(tmp_path / "a.parquet", [whole, wider]))["b"].to_pylist() == [None, 2]
    with pytest.raises(OutputError, match="'b' appears after the header"):
        write(tmp_path / "a.csv", [whole, wider])
    with pytest.raises(OutputError, match="'a' changed from int64 to double"):
        write(os.devnull, [whole, pa.record_batch({"a": [0.5]})], "ipc")
    with pytest.raises(OutputError, match="'a' changed"):
        write(tmp_path / "b.parquet", [whole, pa.record_batch({"a": [0.5]})])


def test_tiny_batches_share_a_row_group(tmp_path):
    vectors = pa.FixedSizeListArray.from_arrays(np.arange(1200.0), 2)
    batch = pa.record_batch({"v": vectors})
    path = write(tmp_path / "a.parquet", (batch.slice(i, 1) for i in range(600)))
    metadata = pq.read_metadata(path)
    chunk = metadata.row_group(0).column(0)
    assert (metadata.num_row_groups, chunk.has_dictionary_page, chunk.is_stats_set) == (1, 0, 0)
    assert read(path)["v"].to_pylist() == vectors.to_pylist()
