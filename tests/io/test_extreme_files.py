"""Files that claim too much, unpack to too much, or hold nothing."""

import gzip
import io
import json
import struct
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from scipy import sparse

import streamsc
from streamsc import limits
from streamsc.errors import InputError
from streamsc.io.convert import nesting
from streamsc.io.sources import decoding, formats, memory
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.opener import ReadOptions, open_source

ZEROS = np.zeros((40_000, 8))  # 2.6 MB


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 4 << 20)


def saved(name, data):
    with open(name, "wb") as file:
        file.write(data)
    return name


def batches(source, **options):
    return list(open_source(source, ReadOptions(**options)).batches())


def npy(shape, kind="<f8"):
    header = io.BytesIO()
    fields = {"shape": shape, "descr": kind, "fortran_order": False}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("array real general\n0 8\n", "no rows"),
        ("coordinate real general\n0 8 0\n", "no rows"),
        ("array real general\n8 0\n", "no features"),
        ("array real general\n900000 90000\n1\n", "81,000,000,000 values"),
        ("coordinate real general\n9 9 99999999999\n1 1 1\n", "99,999,999,999 values"),
        ("coordinate real general\n2 3000000000 1\n1 1 1\n", "2,147,483,647"),
        ("coordinate real general\n99999999999999 2 1\n1 1 1\n", "of the memory here"),
        ("array real symmetric\n3 1\n1\n2\n3\n4\n5\n6\n", "symmetric matrix of 3 × 1"),
    ],
)
def test_matrix_market_headers(header, words):
    with pytest.raises(streamsc.StreamscError, match=words):
        streamsc.fit(saved("m.mtx", f"%%MatrixMarket matrix {header}".encode()), 2)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (npy((10**9, 10**4)), "80,000,000,000,000 bytes"),
        (npy((-2, -4)) + bytes(64), "shape"),
        (npy((10**12, 8), "|S0"), "empty type|no matrix"),
        (npy((0, 10**9)), "limit of 100,000"),
        (b"\x93NUMPY\2\0\xff\xff\xff\x7f{", "header of 2,147,483,647 bytes"),
    ],
    ids=["too much", "negative", "empty type", "too wide", "long header"],
)
def test_numpy_headers(data, words):
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("X.npy", data)
    for name in (saved("a.npy", data), "a.npz"):
        with pytest.raises(InputError, match=f"{name}.*({words})"):
            batches(name)


def test_sparse_indices_never_wrap_around():
    rows = sparse.csr_array(([1.0, 2.0], [0, 2**32 + 1], [0, 1, 2]), (2, 2**32 + 2))
    sparse.save_npz("s.npz", rows)
    for source in ("s.npz", rows):
        with pytest.raises(InputError, match="2,147,483,647"):
            batches(source)
    sparse.save_npz("s.npz", sparse.coo_array(([1.0], ([0], [0])), (2, 10**14)))
    with pytest.raises(InputError, match="of the memory here"):
        batches("s.npz", transpose=True)


def test_matrices_that_unpack_to_too_much(small_machine):
    np.savez_compressed("a.npz", large=ZEROS, small=np.eye(2))
    scipy.io.savemat("a.mat", {"X": ZEROS}, do_compression=True)
    for name in ("a.npz", "a.mat"):
        with pytest.raises(InputError, match=f"{name}.*of the memory here.*Parquet"):
            batches(name)
    assert batches("a.npz", array="small")[0]["features"].to_pylist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("spoilt", ["type", "size"])
def test_a_matlab_file_that_crashes_scipy_or_fills_the_memory(spoilt):
    scipy.io.savemat(file := io.BytesIO(), {"s": {"X": np.ones((3, 5))}})
    old, new = {
        "type": (struct.pack("<II", 9, 120), struct.pack("<II", 0x7F09, 120)),
        "size": (struct.pack("<4I", 5, 8, 1, 1), struct.pack("<4I", 5, 8, 1, 2**29)),
    }[spoilt]
    assert old in file.getvalue()
    with pytest.raises(InputError, match=r"a\.mat as MATLAB"):
        batches(saved("a.mat", file.getvalue().replace(old, new)))


@pytest.mark.parametrize("route", ["file", "stream", "pipe", "gzip"])
@pytest.mark.parametrize("dictionary", [False, True])
def test_an_ipc_batch_that_unpacks_to_too_much(small_machine, route, dictionary):
    def source(table, rows=None):
        new = pa.ipc.new_file if route == "file" else pa.ipc.new_stream
        options = pa.ipc.IpcWriteOptions(compression=None if route == "gzip" else "zstd")
        with new(file := io.BytesIO(), table.schema, options=options) as writer:
            writer.write_table(table, rows)
        data = gzip.compress(file.getvalue(), 1) if route == "gzip" else file.getvalue()
        return io.BytesIO(data) if route == "pipe" else saved("a.arrow", data)

    plain = pa.table({"x": ZEROS.ravel()})
    large = pa.table({"x": pa.DictionaryArray.from_arrays([0], ZEROS.ravel())})
    with pytest.raises(InputError, match="smaller batches"):
        batches(source(large if dictionary else plain))
    assert pa.Table.from_batches(batches(source(plain, 50_000))) == plain


def test_a_parquet_row_that_unpacks_to_too_much(small_machine, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BATCH_BYTES", 1 << 20)
    with pq.ParquetWriter("a.parquet", pa.schema({"v": pa.list_(pa.float64())})) as writer:
        writer.write_table(pa.table({"v": [np.random.default_rng(0).random(99)]}))
        writer.write_table(pa.table({"v": [np.zeros(300_000)]}))
    with pytest.raises(InputError, match="One row would take"):
        batches("a.parquet")


@pytest.mark.parametrize("name", ["plain.parquet", "nested.parquet", "a.arrow"])
def test_one_long_text_in_every_row_makes_small_batches(monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_BATCH_BYTES", 100_000)
    texts = pa.DictionaryArray.from_arrays(pa.array([None] * 50 + [0] * 150), ["x" * 10_000])
    if name == "nested.parquet":
        texts = pa.ListArray.from_arrays(range(201), texts)
    table = pa.table({"s": texts})
    if name == "a.arrow":
        with pa.ipc.new_file(name, table.schema) as writer:
            writer.write(table)
    else:
        pq.write_table(table, name, store_schema=False)
    found = batches(name)
    assert max(map(len, found)) <= 15
    assert pa.Table.from_batches(found).to_pylist() == table.to_pylist()


def test_any_wrong_byte_in_a_parquet_footer_is_at_most_an_error():
    """Some of them abort the process if pyarrow is asked for a column's metadata."""
    pq.write_table(pa.table({"v": [[1.0], [2.0]]}), file := io.BytesIO(), store_schema=False)
    data, reasons = file.getvalue(), []
    for at in range(len(data) - 8 - int.from_bytes(data[-8:-4], "little"), len(data) - 8):
        for byte in (0, 0x7F):
            try:
                batches(saved("a.parquet", data[:at] + bytes([byte]) + data[at + 1 :]))
            except InputError as error:
                reasons.append(str(error))
    assert any("histogram" in reason for reason in reasons)


def test_a_compressed_file_does_not_take_the_disk(monkeypatch):
    monkeypatch.setattr(formats, "_SURELY_UNPACKED", 0)
    usage = formats.shutil.disk_usage(".")._replace(free=1 << 20)
    monkeypatch.setattr(formats.shutil, "disk_usage", lambda _: usage)
    name = saved("a.npy.gz", gzip.compress(npy((10**6, 1)) + bytes(8 * 10**6), 1))
    with pytest.raises(InputError, match="free space in TMPDIR"):
        batches(name)


def test_too_many_columns(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 20)
    monkeypatch.setattr(limits, "MAX_JSON_VALUES", 20)
    pq.write_table(pa.table({f"x{i}": [1] for i in range(21)}), "a.parquet")
    lines = {"a.csv": b"1," * 21, "a.txt": b"1 " * 21, "a.jsonl": b"[%b1]" % (b"1," * 21)}
    for name in ("a.parquet", *(saved(name, line + b"\n") for name, line in lines.items())):
        with pytest.raises(InputError, match="limit of 20"):
            batches(name)
    prose = b"x,y,text\n1.5,2.5," + b"word " * 30 + b'\n3.5,4.5,"' + b"," * 30 + b'"\n'
    assert batches(saved("a.csv", prose))[0]["x"].to_pylist() == ["1.5", "3.5"]


def test_a_later_line_of_too_many_cells_is_set_aside_unparsed():
    rows, bad = b"1.5,2.5\n" * 300_000, []
    found = batches(saved("a.csv", rows + b"1," * 2_500_000 + b"\n3,4\n"), reject=bad.append)
    assert sum(map(len, found)) == 300_001
    assert [(r.place, "limit of 200,000" in r.reason) for r in bad] == [
        ("a.csv, line 300001", True)
    ]


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_blank_lines_do_not_pile_up_and_still_count(monkeypatch, end):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 101)
    text = decoding.Text(ByteStream(io.BytesIO(end * 5000 + b'{"a": 1}' + end)), None)
    assert text.looks_like_json(named=False)
    assert len(text.pending) < 300
    assert text.line + text.pending.count(b"\n") == 5002


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.npy", "a.npz", "a.csv", "a.jsonl"])
def test_no_rows(name):
    table, rows = pa.table({"x": pa.array([], pa.float64())}), np.empty((0, 3))
    pq.write_table(table, "a.parquet")
    pa.ipc.new_file("a.arrow", table.schema).close()
    np.save("a.npy", rows), np.savez("a.npz", rows), saved("a.csv", b"x\n"), saved("a.jsonl", b"")
    with pytest.raises(streamsc.StreamscError, match="no rows"):
        streamsc.fit(name, 2)


def jsonl(n, more):
    lines = (json.dumps({"v": [i, 0.5]} | more(i)) + "\n" for i in range(n))
    return saved("a.jsonl", "".join(lines).encode())


def test_ever_new_keys_make_cells_in_proportion_to_the_rows():
    def keys(i):
        return {f"k{i}_{j}": i for j in range(8)} | ({"early": 1} if i == 3 else {})

    found = batches(jsonl(600, keys))
    assert max(batch.num_columns for batch in found) < 2100 < 600 * 8
    assert all("early" in batch.schema.names for batch in found)
    values = [
        (name, value)
        for batch in found
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
        for value in (column.drop_null().to_pylist() if column.null_count < len(column) else ())
        if name != "v"
    ]
    assert sorted(values) == sorted(pair for i in range(600) for pair in keys(i).items())


@pytest.mark.parametrize("depth", [1, 2])
def test_rare_members_are_columns_only_if_they_are_few_or_wanted(depth):
    def members(i):
        rare = {f"k{i}": i} if depth == 1 else {f"k{i % 100}": {f"k{i}": i}}
        return {"m": {"common": i} | rare}

    [batch] = batches(jsonl(1000, members))
    names = nesting.unnested(batch).schema.names
    assert "m.common" in names
    assert len(names) < 260
    wanted = "m.k999" if depth == 1 else "m.k99.k999"
    assert nesting.unnested(batch, [wanted])[wanted].to_pylist() == [None] * 999 + [999]


@pytest.mark.filterwarnings("error::streamsc.StreamscWarning")
def test_windows_1252_is_a_guess_that_is_told():
    name = saved("a.csv", "x,town\n1.5,Łódź\n".encode("cp1250"))
    with pytest.warns(streamsc.StreamscWarning, match=r"a\.csv .* line 2 .*£ó.*--encoding") as told:
        batches(name)
    assert len(told) == 1
    assert batches(name, encoding="cp1250")[0]["town"].to_pylist() == ["Łódź"]
    assert batches(name, encoding="cp1252")[0]["town"].to_pylist() == ["£ódŸ"]
