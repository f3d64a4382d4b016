"""Jobs over a folder that a released version left go on, and neither lose nor double a row."""

import gzip
import json
import os
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from streamsc.feeds import folder
from streamsc_cli.app import invoke

HERE = Path(__file__).parent
JOBS = sorted(path.parent for path in HERE.glob("v*/*/in"))
# As in make.py.
FILE_TIME = 1_700_000_000


@pytest.fixture(params=JOBS, ids=lambda path: f"{path.parent.name}-{path.name}")
def job(request, tmp_path, monkeypatch):
    """The job's files as they were left, in the working folder."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "job"))
    monkeypatch.setattr(folder.Folder, "identity", "folder:///data/in")
    monkeypatch.setattr(folder, "REST", 0)
    for number, path in enumerate(sorted(Path("in").iterdir())):
        os.utime(path, (FILE_TIME + number,) * 2)
    return request.param.name


def go_on():
    assert (
        invoke([word for word in Path("command.txt").read_text().split() if word != "--watch"]) == 0
    )


def add_a_file(name="new.jsonl"):
    lines = Path("in/2.jsonl").read_text().splitlines()[1:11]
    rows = [json.loads(line) | {"id": 901 + i} for i, line in enumerate(lines)]
    Path("in", name).write_text("".join(json.dumps(row) + "\n" for row in rows))


def check(n_ids):
    assert pq.read_table("out")["id"].to_pylist() == [i for i in range(n_ids) if i % 50]
    records = [json.loads(line)["record"] for line in Path("bad.jsonl").read_text().splitlines()]
    assert [int(record[7:].split(",")[0]) for record in records] == list(range(0, 900, 50))


@pytest.mark.parametrize("copied", [False, True], ids=["in place", "copied without times"])
def test_the_job_goes_on_and_takes_a_later_file(job, copied):
    events = Path("events.jsonl").read_text()
    assert (pq.read_table("out").num_rows < 882) == (job != "folder-finished")
    for path in sorted(Path("in").iterdir()) if copied else ():
        path.touch()
    go_on()
    check(900)
    add_a_file()
    go_on()
    check(911)
    assert events
    assert Path("events.jsonl").read_text().startswith(events)


@pytest.mark.parametrize("moment", ["before", "after"])
def test_files_that_are_rotated_around_the_upgrade_are_not_read_again(job, moment):
    if moment == "after" or job == "folder-stopped":  # That one is tied to its files as they are.
        go_on()
    Path("in/0.jsonl.gz").write_bytes(gzip.compress(Path("in/0.jsonl").read_bytes()))
    os.utime("in/0.jsonl.gz", (FILE_TIME,) * 2)
    os.remove("in/0.jsonl")
    os.rename("in/1.jsonl", "in/renamed")
    add_a_file("1.jsonl")
    go_on()
    check(911)


def test_a_file_that_was_away_during_the_upgrade_is_still_known(job):
    if job == "folder-stopped":
        go_on()
    os.rename("in/0.jsonl", "away")
    go_on()
    os.rename("away", "in/back.jsonl")
    go_on()
    check(900)
