"""Sparse and nested vectors, and the files that fields keep them in."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

import streamsc
from streamsc import StreamscWarning
from streamsc.arrays import is_sparse, stack
from streamsc.errors import InputError, SettingError
from streamsc.io.features.matrices import read_matrices
from streamsc.io.sources.opener import open_source
from streamsc.io.sources.options import ReadOptions
from streamsc_cli.app import invoke
from synthetic import accuracy

Y = np.arange(300) % 3
_rng = np.random.default_rng(0)
X = sparse.csr_array(_rng.poisson(np.where(np.arange(600) // 200 == Y[:, None], 0.15, 0.002)) * 1.0)
X = sparse.vstack([X[:299], sparse.csr_array(([2.0] * 9, ([0] * 9, range(591, 600))))], "csr")
PAIRS = [
    {"indices": row.indices.tolist(), "values": row.data.tolist()}
    for row in (X[[i]] for i in range(300))
]
SPARK = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)
MIXED = [
    {"type": 0, "size": 600} | p if i % 7 else {"type": 1, "values": X[[i]].toarray()[0].tolist()}
    for i, p in enumerate(PAIRS)
]


def lines(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))


def zipped_mtx(path):
    with gzip.open(path, "wb") as file:
        io.mmwrite(file, X)


SPARSE_FILES = {
    "pair.parquet": lambda path: pq.write_table(pa.Table.from_pylist(PAIRS), path),
    "pair.jsonl": lambda path: lines(path, PAIRS),
    "pair.csv": lambda path: pd.DataFrame(PAIRS).to_csv(path, index=False),
    "spark.parquet": lambda path: pq.write_table(pa.table({"v": pa.array(MIXED, SPARK)}), path),
    "spark.jsonl": lambda path: lines(path, ({"v": vector} for vector in MIXED)),
    "deep.jsonl": lambda path: lines(path, ({"doc": {"id": 3, "terms": pair}} for pair in PAIRS)),
    "map.parquet": lambda path: pq.write_table(
        pa.table(
            {
                "v": pa.array(
                    [list(zip(*p.values(), strict=True)) for p in PAIRS],
                    pa.map_(pa.int64(), pa.float32()),
                )
            }
        ),
        path,
    ),
    "a.mtx.gz": zipped_mtx,
    "a.npz": lambda path: sparse.save_npz(path, X.tocsc()),
    "a.mat": lambda path: io.savemat(path, {"fea": X, "gnd": Y}),
    "a.txt": lambda path: dump_svmlight_file(X.toarray(), Y, str(path), comment="made here"),
}


def rows_in(source, options=None, **choice):
    parts = list(read_matrices(open_source(source, options) if options else source, **choice))
    return parts[0][0], stack([rows for _, rows in parts])


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(X, 3)


@pytest.mark.filterwarnings("error::streamsc.StreamscWarning", "ignore:Took")
@pytest.mark.parametrize("name", SPARSE_FILES)
def test_a_sparse_file_is_its_matrix(name, model, tmp_path):
    SPARSE_FILES[name](path := tmp_path / name)
    rows = rows_in(path)[1]
    assert is_sparse(rows)
    assert (rows[:, :600] != X).nnz == 0
    found = streamsc.fit(path, 3)
    assert len(found.feature_names) == 600
    assert found.assign(path) == found.assign(X) == model.assign(path) == model.assign(X)


@pytest.mark.parametrize("name", ["pair.parquet", "spark.parquet", "a.npz", "a.txt"])
def test_every_command_takes_sparse_rows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SPARSE_FILES[name](tmp_path / name)
    for command in (
        f"stream {name} -k 3 -o s/ --checkpoint c",
        f"assign c {name} -o a.parquet",
        f"cluster {name} -k 3 --init c -o c.parquet",
        "inspect c",
        *[f"report c {name}"] * (name == "a.txt"),
    ):
        assert invoke(command.split()) == 0
    for output in ("s", "a.parquet", "c.parquet"):
        assert accuracy(Y, pq.read_table(output)["cluster"].to_numpy()) > 0.99


def test_sparse_records_in_a_stream():
    clusterer = streamsc.SubspaceClusterer(3)
    for pair in PAIRS:
        clusterer.learn_one(pair)
    found = [clusterer.predict_one(pair) for pair in PAIRS]
    assert accuracy(Y, found) > 0.99
    assert found == clusterer.predict_many(X).tolist()


def test_later_indices_are_dropped_only_where_no_width_was_ever_given(model):
    beyond = [{"indices": [*PAIRS[0]["indices"], 9000], "values": [*PAIRS[0]["values"], 1]}]
    open_ended = streamsc.fit(PAIRS, 3)
    assert open_ended.assign(beyond) == open_ended.assign(PAIRS[:1])
    with pytest.raises(InputError, match="index 9000"):
        model.predict(beyond)


@pytest.mark.parametrize(
    ("vector", "words"),
    [
        ({"size": 600, "indices": [1, 2], "values": [1]}, "2 indices for 1 values"),
        ({"size": 600, "indices": [-1], "values": [1]}, "index -1"),
        ({"size": 600, "indices": [None], "values": [1]}, "index nan"),
        ({"size": 601, "indices": [1], "values": [1]}, "size 601"),
        ({"values": [1, 2]}, "size 2"),
    ],
)
def test_a_broken_sparse_vector(vector, words):
    with pytest.raises(InputError, match=words):
        rows_in(pa.table({"v": pa.array([MIXED[1], vector], SPARK)}))


def test_null_and_empty_sparse_vectors_keep_their_places(model):
    cells = [None, MIXED[1], {"size": 600, "indices": [], "values": []}, None, MIXED[2]]
    found = model.assign(pa.table({"v": pa.array([MIXED[3], *cells], SPARK)[1:]})).to_pydict()
    assert [found["cluster"][i] for i in (0, 1, 3, 4)] == [
        -1,
        model.predict(X[[1]])[0],
        -1,
        model.predict(X[[2]])[0],
    ]
    assert found["outlier"][2]


NESTED = [
    {"n": i, "data": {"embedding": [i, 1.5], "box": {"w": i, "h": 2}, "user_id": 7}}
    for i in range(4)
]


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("choice", "names"),
    [
        ({}, ["data.embedding[0]", "data.embedding[1]"]),
        ({"features": "data.box"}, ["data.box.w", "data.box.h"]),
        ({"features": "n,data.box.h"}, ["n", "data.box.h"]),
        ({"features": "0"}, ["n"]),
        ({"exclude": "data"}, ["n"]),
        ({"exclude": "n,data.embedding"}, ["data.box.w", "data.box.h"]),
    ],
)
def test_features_inside_structs_and_objects(choice, names, as_file, tmp_path):
    lines(tmp_path / "a.jsonl", NESTED)
    spec, rows = rows_in(
        tmp_path / "a.jsonl" if as_file else pa.Table.from_pylist(NESTED), **choice
    )
    assert list(spec.names) == names
    assert rows[:, 0].tolist() == [0, 1, 2, 3]


def test_a_row_without_its_nested_vector_is_invalid(tmp_path):
    lines(tmp_path / "a.jsonl", [{"data": {}}, {"data": None}])
    assert np.isnan(rows_in(tmp_path / "a.jsonl", spec=rows_in(NESTED)[0])[1]).all()


def test_a_file_of_several_arrays_says_what_it_took(tmp_path):
    np.savez(tmp_path / "a.npz", train=X[:200, :9].toarray(), test=X[200:, :9].toarray(), y=Y)
    with pytest.warns(StreamscWarning, match=r"Took train as 200 rows.*test \(100 × 9\).*--array"):
        streamsc.fit(tmp_path / "a.npz", 1)
    spec, rows = rows_in(tmp_path / "a.npz", options=ReadOptions(array="test", transpose=True))
    assert not spec.unsure
    assert np.array_equal(rows, X[200:, :9].toarray().T)
    with pytest.raises(InputError, match="not among its matrices: train"):
        rows_in(tmp_path / "a.npz", options=ReadOptions(array="z"))


def test_labels_show_that_a_matrix_may_be_swapped(tmp_path):
    io.savemat(tmp_path / "a.mat", {"data": {"X": X.T.toarray()}, "y": Y})
    with pytest.warns(StreamscWarning, match=r"Took data\.X as 600 rows.*--transpose"):
        streamsc.fit(tmp_path / "a.mat", 1)
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    with pytest.raises(SettingError, match="--transpose applies"):
        rows_in(tmp_path / "a.csv", options=ReadOptions(transpose=True))


def workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.txt", b"% about\n\n@RELATION r\n@attribute a numeric\n@data\n1\n2\n", "ARFF.*loadarff"),
        ("a.h5ad", b"\x89HDF\r\n", "h5ad.*anndata"),
        ("a", b"\x89HDF\r\n", "HDF5.*h5py"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        ("a.xlsx", workbook, "Excel.*read_excel"),
        ("a", b"Obj\x01\x04", "Avro"),
        ("a.orc", b"ORC", "ORC.*pyarrow"),
        ("a.json", b"[[1, 2], [3, 4]]\n", "JSON document"),
        ("a.json", b'{"a": {"0": 1, "1": 2}, "b": {"0": 3, "1": 4}}', "JSON document"),
        ("a.json", b'{"data": [[1, 2], [3, 4]]}', "JSON document"),
        ("a.json", b'[{"a": 1}, {"a": 2}]', "jq"),
        ("a.svm", b"1 1:2 2:3\n1 2:x\n", "Line 2 is not libsvm"),
        ("a.mtx", b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 1 1\n", "truncated"),
        ("a.mtx", b"%%MatrixMarket matrix coordinate real general\n3 3 1\n1 \xc2 1\n", "corrupt"),
        ("a.mtx", b"%%MatrixMarket matrix coordinate real general\n3 3 1\n1 1 1\0\n", "NUL"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "truncated"),
    ],
)
def test_what_is_not_read_is_refused_by_name(name, content, words, tmp_path):
    content(tmp_path / name) if callable(content) else (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        rows_in(tmp_path / name)


@pytest.mark.parametrize(
    ("first", "names"), [("...1", "ab"), ("X", "ab"), ("rownames", "ab"), ("c", "cab")]
)
def test_rs_row_numbers_are_no_feature(first, names, tmp_path):
    (tmp_path / "a.csv").write_text(f"{first},a,b\n1,5,6\n2,7,7\n3,0,1\n4,2,2\n")
    assert rows_in(tmp_path / "a.csv")[0].names == tuple(names)


def test_categories_and_bytes_are_named_in_python():
    columns = {
        "a": Y * 1.0,
        "b": Y * 2.0,
        "colour": ["red", "blue"] * 150,
        "note": list(map("n{}".format, range(300))),
    }
    columns |= {"blob": [bytes(32)] * 300, "digest": [bytes(16)] * 300}
    with pytest.warns(StreamscWarning, match=r"Left out: colour \(category\), blob \(bytes\)\."):
        streamsc.fit(pa.table(columns), 3, categorical=False)
    with pytest.warns(StreamscWarning, match=r"Categories: colour\. Left out: blob \(bytes\)\."):
        streamsc.fit(pa.table(columns), 3)
