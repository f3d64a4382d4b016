"""Jobs over a folder that a released version left go on, and neither lose nor double a row."""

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


def add_a_file():
    lines = Path("in/2.jsonl").read_text().splitlines()[1:11]
    rows = [json.loads(line) | {"id": 901 + i} for i, line in enumerate(lines)]
    Path("in/new.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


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
