"""`stream` on files and on pipes."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc_cli import console
from synthetic import accuracy


def ipc(table, rows):
    buffer = pa.BufferOutputStream()
    with pa.ipc.new_stream(buffer, table.schema) as writer:
        writer.write_table(table, rows)
    return buffer.getvalue().to_pybytes()


def test_stream_equals_predicting_and_learning_row_by_row(cli, data, quick):
    done = cli("stream", data.path, *quick, "-o", "out.parquet", "--events", "e", "--model", "m")
    twin = streamsc.SubspaceClusterer(
        3, max_clusters=6, sample_size=300, solver="trr", center=False, coder="subspace"
    )
    expected = []
    for i in range(len(data.rows)):
        if twin.model:
            expected += twin.model.predict(data.rows[len(expected) : i + 1]).tolist()
        twin.learn_many(data.rows[i : i + 1])
    out = pq.read_table("out.parquet")
    assert out["id"] == data.table["id"]
    assert out["cluster"].to_pylist() == expected
    assert accuracy(data.labels[2500:], expected[2500:]) > 0.9
    events = list(map(json.loads, Path("e").read_text().splitlines()))
    assert events == json.loads(json.dumps(list(map(dataclasses.asdict, twin.events))))
    (born,) = (event for event in twin.events if event.kind == "born")
    assert f"{born.size} rows in the sample" in done.err
    assert born.features[0] in done.err
    assert "Cluster 3 born at row" in done.err
    assert streamsc.Model.load("m").predict(data.rows).tolist() == list(
        twin.predict_many(data.rows)
    )


def test_the_output_does_not_depend_on_batches(cli, data, quick):
    runs = [
        cli("stream", "-", *quick, "--keep", "id", stdin=ipc(data.table, rows)).out
        for rows in (3000, 256, 37)
    ]
    assert runs[0].count("\n") == 3001
    assert len(set(runs)) == 1


def test_rows_are_labelled_when_the_input_ends_during_warm_up(cli, data, quick):
    cli("stream", "-", *quick, "-o", "out.parquet", stdin=ipc(data.table[:120], 7))
    assert accuracy(data.labels[:120], pq.read_table("out.parquet")["cluster"]) > 0.95


def test_rows_wait_on_disk_for_a_late_first_model(cli, data, quick):
    rows = np.vstack([np.full((70_000, 12), np.nan), data.rows[:600]])
    np.save("in.npy", rows)
    done = cli("stream", "in.npy", *quick, "-o", "out/", "--checkpoint-every", 10_000)
    found = pq.read_table("out")["cluster"].to_numpy()
    assert (found[:70_000] == -1).all()
    assert accuracy(data.labels[:600], found[70_000:]) > 0.95
    assert "70,000 invalid rows" in done.err


def test_without_a_model_rows_get_minus_one_and_a_reason(cli, data, quick):
    done = cli("stream", "-", *quick, "--keep", "id", stdin=b"".join(data.lines[:3]))
    assert done.out.splitlines()[1:] == ["0,-1,,,false", "1,-1,,,false"]
    assert "No Model could be fitted" in done.err
    assert "0 invalid rows" in done.err
    done = cli("stream", "-", *quick, "--model", "m", stdin=b"".join(data.lines[:3]), status=2)
    assert "there is no Model" in done.err


def test_no_rows_in_give_no_rows_out(cli, data, quick):
    pq.write_table(data.table[:0], "in.parquet")
    assert cli("stream", "in.parquet", *quick, "--keep", "id").out.splitlines() == [
        "id,cluster,residual,margin,outlier"
    ]


def test_background_keeps_every_row_and_its_checkpoint_opens(cli, data, quick):
    given = ["--background", "-o", "out/", "--checkpoint", "c", "--checkpoint-every", 500]
    cli("stream", data.path, *quick, *given, "--events", "e")
    assert pq.read_table("out")["id"] == data.table["id"]
    clusterer = streamsc.SubspaceClusterer.load("c")
    assert clusterer.n_seen == 3000
    assert Path("e").read_text().count("\n") == len(clusterer.events)
    assert len(streamsc.Model.load("c").cluster_ids) >= 3


def test_runs_over_pipes_add_up_to_one_stream(cli, data, quick):
    cli("stream", data.path, *quick, "-o", "whole/", "--events", "whole.jsonl")
    for piece in (data.table[:1111], data.table[1111:]):
        given = ["-o", "out/", "--checkpoint", "c", "--events", "e.jsonl"]
        cli("stream", "-", *quick, *given, stdin=ipc(piece, 500))
    assert pq.read_table("out") == pq.read_table("whole")
    assert Path("e.jsonl").read_bytes() == Path("whole.jsonl").read_bytes()


@pytest.mark.parametrize("command", ["stream", "assign"])
def test_parts_of_a_pipe_are_cut_by_time(cli, data, quick, monkeypatch, command):
    monkeypatch.setattr("streamsc.jobs.outputs.PART_SECONDS", 0)
    given = quick if command == "stream" else [data.model]
    cli(command, *given, "-", "-o", "out/", stdin=ipc(data.table[:1500], 500))
    assert [pq.read_metadata(part).num_rows for part in Path("out").iterdir()] == [500] * 3


def test_a_second_pipe_may_not_replace_the_output_of_the_first(cli, data, quick):
    given, rows = ["stream", "-", *quick, "--checkpoint", "c", "-o"], ipc(data.table[:300], 300)
    cli(*given, "monday.csv", stdin=rows)
    assert "lose its rows" in cli(*given, "monday.csv", stdin=rows, status=2).err
    assert "has seen 300 rows" in cli(*given, "tuesday.csv", stdin=rows).err
    assert streamsc.SubspaceClusterer.load("c").n_seen == 600


@pytest.mark.parametrize("command", ["stream", "assign"])
def test_the_good_rows_of_a_broken_pipe_are_kept(cli, data, quick, command):
    given = quick if command == "stream" else [data.model]
    done = cli(command, *given, "-", "-o", "out/", stdin=ipc(data.table[:200], 100)[:-99], status=2)
    assert "truncated" in done.err
    out = pq.read_table("out")
    assert out["id"].to_pylist() == list(range(100))
    assert min(out["cluster"].to_pylist()) >= 0


def test_a_terminal_shows_rate_clusters_and_the_last_event(cli, data, quick, monkeypatch):
    monkeypatch.setattr(console, "is_terminal", lambda stream: True)
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "120"}.items():
        monkeypatch.setenv(name, value)
    err = cli("stream", data.path, *quick, "-o", os.devnull).err
    assert "/s, 4 clusters, " in err
    assert "not for a terminal" in cli("stream", data.path, "--format", "ipc", status=2).err
