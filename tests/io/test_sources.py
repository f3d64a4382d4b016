import concurrent.futures
import io
import os
import pickle
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from pyarrow import flight, fs

from streamsc.errors import InputError, StreamscWarning
from streamsc.io.features.matrices import read_matrices
from streamsc.io.sinks.opener import open_sink
from streamsc.io.sources.opener import open_source, spooled

X = np.arange(20.0).reshape(10, 2) + 0.5
BATCH = pa.record_batch({"id": range(10), "a": X[:, 0], "b": X[:, 1]})
NAMES = ["a.parquet", "a.arrow", "a.arrows", "a.csv", "a.tsv.gz", "a.jsonl.zst", "a.csv.xz"]


def rows(source):
    return np.concatenate([part for _, part in read_matrices(source)])


def save(path, batch=BATCH):
    if path.suffix == ".npy":
        np.save(path, np.asfortranarray(X))
        return path
    with open_sink(path) as sink:
        sink.write(batch)
    return path


@pytest.fixture
def hive(tmp_path):
    for folder, start in [("day=1/site=a%20b", 0), ("day=2/site=007", 5)]:
        (tmp_path / folder).mkdir(parents=True)
        part = pa.table(BATCH.slice(start, 5))
        pq.write_table(part, tmp_path / folder / "part.parquet", row_group_size=2)
    (tmp_path / "_temporary").mkdir()
    for name in ["_SUCCESS", ".part.parquet", "README.md", "_temporary/part.parquet"]:
        (tmp_path / name).write_text("not data")
    return tmp_path


@pytest.mark.parametrize("name", [*NAMES, "a.npy"])
def test_every_format_from_a_file_and_from_standard_input(tmp_path, monkeypatch, name):
    path = save(tmp_path / name)
    assert_array_equal(rows(path), X)
    assert_array_equal(rows(path.rename(tmp_path / "unnamed")), X)
    content = io.BytesIO((tmp_path / "unnamed").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(content))
    assert_array_equal(rows("-"), X)


@pytest.mark.parametrize("name", NAMES[:4])
def test_no_rows_give_one_empty_batch(tmp_path, name):
    [batch] = open_source(save(tmp_path / name, BATCH.slice(0, 0))).batches(["b", "a"])
    assert (batch.num_rows, batch.schema.names) == (0, ["b", "a"])


@pytest.mark.parametrize("form", ["{}", "{}/*/*/*.parquet", "{}/**", "file://{}"])
def test_hive_folders(hive, form):
    source = open_source(form.format(hive))
    table = pa.Table.from_batches(source.batches(["site", "day"]))
    assert table.to_pydict() == {"site": ["a b"] * 5 + ["007"] * 5, "day": [1] * 5 + [2] * 5}
    assert (source.n_rows, len(source.files), source.repeatable) == (10, 2, True)
    assert_array_equal(rows(source), X)


@pytest.mark.parametrize("form", ["{}", "{}/**/*.parquet"])
def test_a_uri_goes_through_its_file_system(hive, monkeypatch, form):
    class Store:
        @staticmethod
        def from_uri(uri):
            return fs.LocalFileSystem(), uri.removeprefix("store://")

    monkeypatch.setattr(fs, "FileSystem", Store)
    assert_array_equal(rows("store://" + form.format(hive)), X)


def test_a_numbered_file_is_not_passed_over_in_silence(tmp_path):
    first = save(tmp_path / "day1.csv")
    for name in ("day2.txt", "notes.txt"):
        (tmp_path / name).write_bytes(first.read_bytes())
    with pytest.warns(StreamscWarning, match=r"another format: day2\.txt\. "):
        assert_array_equal(rows(tmp_path), X)
    assert len(rows([first, tmp_path / "day2.txt"])) == 20


def test_pieces_cover_the_source(hive):
    source = open_source(hive)
    pieces = pickle.loads(pickle.dumps(source.pieces(min_rows=3)))
    assert [(p.first_row, p.n_rows) for p in pieces] == [(0, 4), (4, 1), (5, 4), (9, 1)]
    together = pa.Table.from_batches(batch for piece in pieces for batch in piece.batches())
    assert together == pa.Table.from_batches(source.batches())


def test_the_fingerprint_follows_the_content(tmp_path):
    path = save(tmp_path / "a.csv")
    first = open_source(path).fingerprint()
    assert open_source(save(path)).fingerprint() == first
    path.write_text(path.read_text().replace("4.5", "4.6"))
    assert open_source(path).fingerprint() != first


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.arrows", "a.npy", "a.tsv.gz"])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_truncated_files_are_refused(tmp_path, name, share):
    content = save(tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(len(content) * share)])
    with pytest.raises(InputError, match=f"{name}.*truncated|empty"):
        rows(tmp_path / name)


def test_a_stream_without_its_end_mark_warns(tmp_path):
    content = save(tmp_path / "a.arrows").read_bytes()
    with pytest.warns(StreamscWarning, match="cut short"):
        assert_array_equal(rows(io.BytesIO(content[:-8])), X)
    assert len(rows(io.BytesIO(content * 2))) == 20


def test_other_refusals(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}]]), allow_pickle=True)
    save(tmp_path / "b.csv")
    cases = {"a.npy": "pickled", "": "mixes formats", "c.csv": "not exist", "*.pq": "no data"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            rows(tmp_path / name)


def test_a_one_shot_source_can_be_spooled():
    other = pa.record_batch({"a": ["x"]})
    source = open_source(iter([*(BATCH.slice(i, 1) for i in range(10)), other]))
    assert (source.repeatable, source.n_rows, source.fingerprint()) == (False, None, None)
    with spooled(source) as copy:
        assert list(copy.batches()) == list(copy.batches()) == [BATCH, other]
        assert copy.n_rows == 11
    with pytest.raises(InputError, match="twice"):
        source.batches()


IPC_ROW = BATCH.slice(0, 1).serialize().to_pybytes()


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (b"Title\nid,a,b\n", b"0,0.5,1.5\n"),
        (b"", b"0.5,1.5\r\n"),
        (b"", b'{"a": 0.5, "b": 1.5}\n'),
        (BATCH.schema.serialize().to_pybytes(), IPC_ROW),
    ],
    ids=["csv", "headerless", "jsonl", "ipc"],
)
def test_each_row_of_a_pipe_arrives_before_the_next_is_written(head, row):
    near, far = os.pipe()
    with (
        open(near, "rb") as reader,
        concurrent.futures.ThreadPoolExecutor(1) as pool,
        open(far, "wb", buffering=0) as writer,
    ):
        matrices = read_matrices(reader)
        writer.write(head)
        for _ in range(3):
            waiting = pool.submit(next, matrices)
            writer.write(row[:3])
            writer.write(row[3:])
            assert_array_equal(waiting.result(timeout=30)[1], X[:1])


def test_arrow_flight_on_loopback():
    class Server(flight.FlightServerBase):
        def do_get(self, context, ticket):
            return flight.GeneratorStream(BATCH.schema, [BATCH.slice(0, 4), BATCH.slice(4)])

    with (
        Server("grpc://127.0.0.1:0") as server,
        flight.connect(
            f"grpc://127.0.0.1:{server.port}", generic_options=[("grpc.enable_http_proxy", 0)]
        ) as client,
    ):
        assert_array_equal(rows(client.do_get(flight.Ticket(b""))), X)
        assert_array_equal(rows(chunk for chunk in client.do_get(flight.Ticket(b""))), X)
