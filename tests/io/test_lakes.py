import datetime
import errno
import json
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsc.errors import InputError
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


@pytest.mark.parametrize(
    ("name", "content", "folder"),
    [
        ("survey.metadata.json", {"format-version": 2}, "data"),
        ("v1.metadata.json", {"author": "x"}, "data"),
        ("v1.metadata.json", {"format-version": 2}, "exports"),
    ],
)
def test_a_stray_metadata_folder_is_not_iceberg(tmp_path, name, content, folder):
    write_files(tmp_path, f"{folder}/a.parquet")
    write_log(tmp_path / "metadata" / name, content)
    assert ids_in(tmp_path / folder) == [0]


@pytest.mark.parametrize("pattern", ["*/*.parquet", "**/*.parquet", "*/x.parquet", "b/*", ""])
def test_a_folder_that_cannot_be_listed_is_not_taken_to_be_empty(tmp_path, monkeypatch, pattern):
    def scandir(path, real=os.scandir):
        if os.path.basename(os.path.normpath(path)) == "b":
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path)

    write_files(tmp_path, "a/x.parquet", "b/x.parquet")
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        with pytest.raises(InputError, match=r"Cannot list .*b/?: Permission denied"):
            ids_in(tmp_path / pattern)
