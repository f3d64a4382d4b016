import csv
import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc

NAMES = ["007", 'a, "b"\nc', "=1+1", "1e3"]


@pytest.fixture
def hinted(data, cli):
    """hinted.csv, in which five rows of each class have its name, and R's NA stands for none."""
    given = {row for c in range(4) for row in np.flatnonzero(data.labels == c)[:5]}
    with open("hinted.csv", "w", newline="") as file:
        rows = [
            [
                *row.values(),
                NAMES[row["label"]] if row["id"] in given else ["", "NA"][row["id"] % 2],
            ]
            for row in data.table.to_pylist()
        ]
        csv.writer(file).writerows([[*data.table.column_names, "kind"], *rows])
    return [NAMES[c] for c in data.labels]


def test_names_stay_text_in_every_output(cli, hinted):
    outputs = ["--model", "m", "-o", "out.parquet"]
    cli("cluster", "hinted.csv", "--hints", "kind", "--sample-size", 400, *outputs)
    assert pq.read_table("out.parquet")["name"].to_pylist() == hinted
    assert len(streamsc.Model.load("m").feature_names) == 12
    text = cli("assign", "m", "hinted.csv", "--top", 2).out
    assert [row["name"] for row in csv.DictReader(io.StringIO(text))] == hinted
    lines = cli("assign", "m", "hinted.csv", "--format", "jsonl").out.splitlines()
    assert [json.loads(line)["name"] for line in lines] == hinted
    again = ["--model", "again", "-k", 4, "--exclude", "kind", "--sample-size", 200]
    assert "12 features" in cli("cluster", "-", *again, stdin=text.encode()).err
    assert "=1+1" in cli("inspect", "m").out


def test_a_stream_with_hints(cli, hinted, quick):
    cli("stream", "hinted.csv", "--hints", "kind", *quick, "-o", "out.parquet", "--events", "e")
    assert pq.read_table("out.parquet")["name"].to_pylist()[2000:] == hinted[2000:]
    with open("e") as file:
        assert {json.loads(line)["name"] for line in file} == {None, *NAMES}


def test_edit(cli, data):
    cli("edit", data.model, "-o", "m", "--merge", "1,2", "--rename", "1=a=b", "--rename", "0=12")
    cli("edit", "m", "-o", "m", "--split", "12=3")
    edited = streamsc.Model.load(data.model).merge(1, 2).rename({1: "a=b", 0: "12"}).split(0, 3)
    assert streamsc.Model.load("m").assign(data.table).equals(edited.assign(data.table))
    assert "2 clusters" in cli("edit", data.model, "-o", "m", "--recut", 2).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "nothing to do"),
        (["--merge", "0,1", "--rename", "1=a"], "no cluster 1"),
        (["--rename", "0=a", "--rename", "1=a"], "both be named"),
        (["--rename", "0=a", "--rename", "0=b"], "two names"),
        (["--rename", "0"], "has no name"),
        (["--split", "0=x"], "needs a count"),
    ],
)
def test_a_mistaken_edit_writes_nothing(cli, data, tmp_path, flags, words):
    assert words in cli("edit", data.model, "-o", "m", *flags, status=2).err
    assert list(tmp_path.iterdir()) == []


def test_a_job_goes_on_from_an_edited_checkpoint(cli, data, quick):
    command = ["stream", "-", *quick, "-o", "parts/", "--checkpoint", "c", "--events", "e"]
    cli(*command, stdin=b"".join(data.lines[:1201]))
    assert "new id" in cli("edit", "c", "-o", "c", "--recut", 2, status=2).err
    cli("edit", "c", "-o", "c", "--merge", "0,1", "--rename", "0=both")
    cli(*command, stdin=b"".join([data.lines[0], *data.lines[1201:]]))
    table = pq.read_table("parts")
    assert table["name"].type == pa.string()
    assert set(table["name"].to_pylist()[:1200]) == {None}
    assert set(
        zip(*table[2500:].select(["cluster", "name"]).to_pydict().values(), strict=True)
    ) == {(0, "both"), (2, None), (3, None)}


def test_a_clash_with_the_name_column_is_found_before_the_fit(cli, data):
    pq.write_table(data.table.append_column("name", pa.nulls(3000, pa.string())), "in.parquet")
    assert "--prefix" in cli("cluster", "in.parquet", "--hints", "name", status=2).err
