"""`cluster` and `assign`, and what all commands share."""

import dataclasses
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import dataset

import streamsc
from streamsc.jobs import outputs
from streamsc.settings import Settings
from streamsc_cli import app, console, flags
from synthetic import accuracy

RESULTS = ["cluster", "residual", "margin", "outlier"]
SMALL = ["-k", 4, "--sample-size", 200]


def test_cluster_labels_every_row_and_sums_up(cli, data):
    done = cli("cluster", data.path, *SMALL, "-o", "out.parquet", "--model", "m.ssc")
    out = pq.read_table("out.parquet")
    assert out.drop_columns(RESULTS) == data.table
    assert out.select(RESULTS) == streamsc.Model.load("m.ssc").assign(data.table)
    assert accuracy(data.labels, out["cluster"]) > 0.99
    assert not done.out
    for fact in ("12 features", "id (id), label (label)", "Solver:", "3,000 rows", "rows/s"):
        assert fact in done.err
    assert f"{sum(out['outlier'].to_pylist())} outlier" in done.err


def test_cluster_from_a_pipe_to_a_pipe_keeps_invalid_rows_in_place(cli, data):
    lines = list(data.lines)
    lines[8] = b"007,1" + b",NA" * 12 + b"\n"
    done = cli("cluster", "-", *SMALL, "--keep", "id", "--prefix", "my_", stdin=b"".join(lines))
    out = done.out.splitlines()
    assert out[0] == "id,my_cluster,my_residual,my_margin,my_outlier"
    assert (len(out), out[8]) == (3001, "007,-1,,,false")
    assert "1 invalid row (cluster -1)" in done.err


@pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
def test_flags_give_the_model_that_python_gives(cli, data):
    given = "--solver lsr --solver-param lam=0.5 --coder crc --gamma 0.01 --n-components 0.9 "
    given += "--center false --scale --seed 3 --features x* --exclude x0 --exclude x1 --n-threads 1"
    assert not cli("cluster", data.path, *SMALL, *given.split(), "--model", "m.ssc").out
    settings = {"solver": "lsr", "solver_params": {"lam": 0.5}, "coder": "crc", "gamma": 0.01}
    settings |= {"n_components": 0.9, "center": False, "scale": True, "seed": 3, "n_threads": 1}
    model = streamsc.fit(data.path, 4, sample_size=200, features="x*", exclude="x0,x1", **settings)
    assert streamsc.Model.load("m.ssc").assign(data.table) == model.assign(data.table)
    assert os.listdir() == ["m.ssc"]


def test_every_setting_has_a_flag():
    named = {field.name for field in dataclasses.fields(flags.Streaming)}
    assert named ^ {f.name for f in dataclasses.fields(Settings)} == {
        "solver_param",
        "solver_params",
        "on_event",
    }


@pytest.mark.parametrize("command", ["cluster", "stream"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("-k 0", "n_clusters=0"),
        ("-k many", "--n-clusters"),
        ("--center maybe", "center='maybe'"),
        ("--solver nope", "unknown solver 'nope'"),
        ("--solver lsr --solver-param lam", "has no value"),
        ("--solver lsr --solver-param mu=1", "no parameter 'mu'"),
        ("--features [bold]nope", "[bold]nope"),
        ("--keep nope -o out.csv", "nope"),
        ("-o out.xlsx", "no output format"),
        ("-o nowhere/out.csv", "folder does not exist"),
        ("-o out.csv --model nowhere/m.ssc", "folder does not exist"),
        ("-o out.csv --model ./out.csv", "both name"),
        ("-o in.parquet", "is the input"),
        ("-o out.csv --model link", "is the input"),
        ("-o out/ --model out/m.ssc", "lies in the output folder"),
        ("-o in.parquet/", "not a folder"),
        ("-o ./", "already holds in.parquet"),
        ("--model -", "standard output"),
        ("- -o out.csv", "must be the only input"),
        ("missing.csv", "does not exist"),
    ],
)
def test_mistakes_are_refused_before_any_fit(cli, data, monkeypatch, command, given, message):
    Path("in.parquet").write_bytes(data.path.read_bytes())
    os.symlink("in.parquet", "link")
    monkeypatch.setattr("streamsc.labelling.sampling.refit", None)
    monkeypatch.setattr("streamsc.engine.engine.Engine.learn", None)
    done = cli(command, "in.parquet", *given.split(), status=2)
    assert message in done.err
    assert not done.out
    assert sorted(os.listdir()) == ["in.parquet", "link"]
    assert Path("in.parquet").read_bytes() == data.path.read_bytes()


def test_assign_matches_columns_by_name_over_several_files(cli, data, monkeypatch):
    monkeypatch.setattr(outputs, "PART_ROWS", 1000)
    pq.write_table(data.table[:1000], "a.parquet")
    pq.write_table(data.table[1000:].select(data.table.column_names[::-1]), "b.parquet")
    cli("assign", data.model, "a.parquet", "b.parquet", "-o", "out/")
    expected = streamsc.Model.load(data.model).assign(data.table)
    assert pq.read_table("out")["cluster"] == expected["cluster"]
    assert pq.read_table("out")["id"] == data.table["id"]
    assert len(os.listdir("out")) == 2
    assert "already holds" in cli("assign", data.model, data.path, "-o", "out", status=2).err
    assert "--prefix" in cli("assign", data.model, "out", status=2).err
    assert "lies in the input" in cli("assign", data.model, "out", "-o", "out/b/", status=2).err
    refused = cli("assign", data.model, "out", "-o", data.model, "--format", "csv", status=2)
    assert "is the input" in refused.err


@pytest.mark.parametrize("target", ["out.csv", "out/"])
def test_a_late_error_counts_from_the_start_and_leaves_no_output(
    cli, data, monkeypatch, contents, target
):
    monkeypatch.setattr(outputs, "PART_ROWS", 1000)
    broken = data.table[:10].set_column(2, "x0", pa.array([0.0] * 7 + [None] * 3))
    pq.write_table(broken, "b.parquet")
    given = [data.path, "b.parquet", "-o", target, "--on-invalid", "raise"]
    assert "Row 3,007 " in cli("assign", data.model, *given, status=2).err
    assert list(contents(Path())) == ["b.parquet"]


@pytest.mark.parametrize("format", ["parquet", "ipc"])
def test_parts_are_widened_to_one_schema(cli, data, monkeypatch, format):
    monkeypatch.setattr(outputs, "PART_ROWS", 1)
    extras = [{"note": 1}, {"note": 0.5}, {"late": "yes"}, {"note": 2}]
    for i, (row, extra) in enumerate(zip(data.table[:4].to_pylist(), extras, strict=True)):
        Path(f"{i}.jsonl").write_text(json.dumps(row | extra) + "\n")
    cli("assign", data.model, "*.jsonl", "-o", "out/", "--format", format)
    out = dataset.dataset("out", format=format).to_table()
    assert out["note"].to_pylist() == [1, 0.5, None, 2]
    assert out["late"].to_pylist() == [None, None, "yes", None]


@pytest.mark.parametrize("target", ["out.parquet", "out/"])
def test_no_rows_in_give_no_rows_out(cli, data, target):
    pq.write_table(data.table[:0], "in.parquet")
    cli("assign", data.model, "in.parquet", "-o", target)
    assert pq.read_table(target).shape == (0, 18)


def test_dask_needs_a_folder_and_parquet(cli, data):
    pytest.importorskip("distributed")
    start = ["assign", data.model, "--dask", "local"]
    assert "-o DIR/" in cli(*start, data.path, "-o", "out.csv", status=2).err
    assert "Parquet" in cli(*start, "-", "-o", "out/", status=2).err


def test_warnings_are_plain_lines_and_names_cannot_steer_the_terminal(cli):
    noise = np.random.default_rng(0).normal(size=(200, 20))
    names = ["[red]a", "\x1b[2Jb", *"cdefghijklmnopqrst"]
    pq.write_table(pa.table(list(noise.T), names), "in.parquet")
    err = cli("cluster", "in.parquet", "-k", 5, "--solver", "lsr", "--model", "m.ssc").err
    assert "Warning: " in err
    assert "[red]a" in err
    assert "\x1b" not in err
    assert ".py" not in err


def test_compiling_is_announced_once(capsys):
    with console.compile_notice():
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("Compiling") == 1


@pytest.mark.parametrize("cache", [True, False])
def test_reuse_is_promised_only_if_the_compiled_code_is_kept(capsys, monkeypatch, tmp_path, cache):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with console.compile_notice():
        assert numba.njit(cache=cache)(lambda: 1)() == 1
    err = capsys.readouterr().err
    assert ("Later runs reuse" in err) == cache
    assert ("NUMBA_CACHE_DIR" in err) != cache


@pytest.mark.parametrize("command", app.COMMANDS)
def test_every_command_has_help(cli, command):
    assert f"Usage: streamsc {command}" in cli(command, "--help").out
    assert command in cli().out


def test_help_and_assign_import_only_what_they_need(data, tmp_path):
    script = """
import sys
from streamsc_cli.app import invoke
assert invoke(["--help"]) == 0
assert not {"numpy", "pyarrow", "numba", "scipy", "rich"} & sys.modules.keys()
assert invoke(["assign", *sys.argv[1:]]) == 0
assert not {"sklearn", "river", "pandas", "rich", "pluggy"} & sys.modules.keys()
"""
    given = [data.model, data.path, "-o", tmp_path / "out.parquet"]
    done = subprocess.run([sys.executable, "-c", script, *given], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "cell", "why", "remedy"),
    [
        ("price", "${}.50", "numbers with a currency or percent sign", "Remove the signs"),
        ("growth", "-{},5%", "numbers with a currency or percent sign", "Remove the signs"),
        ("category", "shoes", "label", "Set `features`"),
        ("label", "shoes", "label", None),
        ("note", "n{}", "few values repeat", None),
    ],
)
def test_python_tells_of_left_out_columns_as_the_command_does(cli, data, name, cell, why, remedy):
    table = data.table[:300].drop_columns(["id", "label"])
    table = table.append_column(name, pa.array(map(cell.format, range(300))))
    pq.write_table(table, "in.parquet")
    said = cli("cluster", "in.parquet", "-k", 3, "--solver", "trr", "--model", "m.ssc").err
    line = f"12 features: x0, x1, x2 … x11 (12 in all). Left out: {name} ({why})."
    assert line in said.splitlines()
    with warnings.catch_warnings(record=True, action="always") as heard:
        model = streamsc.fit(table, 3, solver="trr")
    start = f"Using {line} {remedy}"
    assert [str(warning.message)[: len(start)] for warning in heard] == [start] * bool(remedy)
    for shown in (model, streamsc.Model.load("m.ssc")):
        assert str(shown).splitlines()[1] == f"  {line}"
