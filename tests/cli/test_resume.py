"""Checkpoints: whatever stops a job, the same command ends it as an unbroken run would."""

import os
import shutil
import signal
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsc.io.sinks.parts import open_parts
from streamsc.labelling.prequential import Prequential
from streamsc_cli.app import invoke

FILES = ["-o", "out/", "--checkpoint", "c.ssc", "--events", "e.jsonl", "--model", "m.ssc"]


@pytest.fixture(scope="module")
def job(data, quick):
    return ["stream", data.path, *quick, *FILES, "--checkpoint-every", 1000]


@pytest.fixture(scope="module")
def unbroken(job, tmp_path_factory):
    """The finished job's folder, and copies of it from just before each rename."""
    folder, moments, replace = tmp_path_factory.mktemp("unbroken"), [], os.replace

    def copy_then_replace(*names):
        moments.append(shutil.copytree(folder, tmp_path_factory.mktemp("moment") / "copy"))
        replace(*names)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(os, "replace", copy_then_replace)
        assert invoke(list(map(str, job))) == 0
    return folder, moments


@pytest.fixture
def finished(unbroken, tmp_path):
    return shutil.copytree(unbroken[0], tmp_path, dirs_exist_ok=True)


def ids(folder):
    table = pq.read_table(folder)
    return table["id"].to_pylist() if table.num_rows else []


def test_a_job_resumes_from_every_step_of_a_commit(cli, job, unbroken, contents, monkeypatch):
    folder, moments = unbroken
    assert len(moments) >= 9
    assert b'"born"' in contents(folder)["e.jsonl"]
    for moment in moments:
        monkeypatch.chdir(moment)
        shown = {path: path.stat().st_ino for path in Path("out").glob("part-*")}
        assert ids("out") == list(range(1000 * len(shown)))
        cli(*job)
        assert contents(moment) == contents(folder)
        assert shown == {path: path.stat().st_ino for path in shown}


def test_real_kills_lose_and_double_nothing(cli, spawn, data, quick, contents, monkeypatch):
    job = ["stream", data.path, *quick, *FILES, "--checkpoint-every", 40]
    for parts in (5, 35):
        child = spawn(*job)
        while len(list(Path("out").glob("part-*"))) < parts and child.poll() is None:
            time.sleep(0.003)
        child.kill()
        assert child.wait() == -signal.SIGKILL
        assert (found := ids("out")) == list(range(len(found)))
    cli(*job)
    killed = contents(Path())
    os.mkdir("unbroken")
    monkeypatch.chdir("unbroken")
    cli(*job)
    assert killed == contents(Path())


@pytest.mark.parametrize("rows", [100, 1700])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_job_goes_on(cli, job, unbroken, monkeypatch, number, rows):
    feed = Prequential.feed

    def feed_then_signal(feeder, *batch):
        yield from feed(feeder, *batch)
        if feeder.learner.n_seen - batch[1].num_rows < rows <= feeder.learner.n_seen:
            signal.raise_signal(number)

    monkeypatch.setattr("streamsc.io.convert.buffers.BATCH_ROWS", 30)
    with monkeypatch.context() as patch:
        patch.setattr(Prequential, "feed", feed_then_signal)
        assert "same command" in cli(*job, status=128 + number).err
    assert len(ids("out")) in ([0] if rows == 100 else range(rows, 2000))
    cli(*job)
    assert pq.read_table("out") == pq.read_table(unbroken[0] / "out")
    assert Path("e.jsonl").read_bytes() == (unbroken[0] / "e.jsonl").read_bytes()


def test_standard_output_goes_on_from_the_checkpoint(cli, data, quick, monkeypatch):
    # Without a header, and so with features by position.
    Path("in.csv").write_bytes(b"".join(data.lines[1:]))
    job = ["stream", "in.csv", *quick, "--exclude", "0,1", "--keep", "0"]
    header, *whole = cli(*job).out.splitlines()
    job += ["--checkpoint", "c", "--checkpoint-every", 1000]
    feed = Prequential.feed

    def fail_at_the_second_part(feeder, *batch):
        if feeder.learner.n_seen >= 1000:
            raise MemoryError
        return feed(feeder, *batch)

    with monkeypatch.context() as patch:
        patch.setattr(Prequential, "feed", fail_at_the_second_part)
        assert cli(*job, status=2).out.splitlines() == [header, *whole[:1000]]
    assert cli(*job).out.splitlines() == [header, *whole[1000:]]


def test_a_finished_job_changes_nothing(cli, job, finished):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in finished.rglob("*")}

    before = stamps()
    assert "Nothing to do" in cli(*job, "--n-threads", 1, "--checkpoint-every", 7).err
    assert stamps() == before


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("--seed 1", "seed=0, but this run has seed=1"),
        ("--exclude x0", "exclude=None"),
        ("--keep id", "keep=None"),
        ("--format csv", "format='parquet'"),
        ("-o out.parquet", "output='folder'"),
        ("-o other/", "holds 0"),
        ("--events other.jsonl", "does not hold the events"),
        ("--checkpoint new.ssc", "already holds"),
        ("--checkpoint m.ssc --model n.ssc", "not a checkpoint"),
        ("--checkpoint e.jsonl --events f.jsonl", "not a streamsc file"),
    ],
)
def test_another_job_is_refused(cli, job, finished, contents, given, message):
    before = contents(finished)
    assert message in cli(*job, *given.split(), status=2).err
    assert contents(finished) == before


def test_other_input_and_missing_parts_are_refused(cli, job, finished, data):
    changed = pa.concat_tables([data.table[:-1], data.table[:1]])
    pq.write_table(changed, "changed.parquet")
    for source in ("changed.parquet", "-"):
        assert "other input" in cli("stream", source, *job[2:], status=2).err
    min(Path("out").iterdir()).unlink()
    assert "3 parts, but out/ holds 2" in cli(*job, status=2).err


def test_two_runs_cannot_share_a_folder(cli, job):
    with open_parts("out"):
        assert "another run" in cli(*job, status=2).err


def test_a_single_file_is_finished_or_started_over(cli, data, quick, contents):
    job = ["stream", data.path, *quick, "-o", "out.csv", "--checkpoint", "c", "--events", "e"]
    assert "saved only then" in cli(*job, "--checkpoint-every", 500).err
    first = contents(Path())
    assert "Nothing to do" in cli(*job).err
    os.remove("out.csv")
    assert "from the first row" in cli(*job).err
    assert contents(Path()) == first


def test_a_job_goes_on_after_a_full_disk(cli, job, unbroken, contents):
    resource = pytest.importorskip("resource")
    limits, folder = resource.getrlimit(resource.RLIMIT_FSIZE), unbroken[0]
    sizes = [(folder / "c.ssc").stat().st_size, min((folder / "out").iterdir()).stat().st_size]
    for size in sorted(sizes):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size * 9 // 10, limits[1]))
        try:
            assert "Cannot write" in cli(*job, status=2).err
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert ids("out") == []
    cli(*job)
    assert contents(Path()) == contents(folder)


@pytest.mark.parametrize("name", ["out.parquet", "out.csv"])
def test_a_signal_leaves_an_earlier_whole_output(cli, data, quick, contents, monkeypatch, name):
    job = ["stream", data.path, *quick, "-o", name, "--model", "m", "--checkpoint", "c"]
    cli(*job[:-2])
    before, feed = contents(Path()), Prequential.feed

    def feed_then_signal(feeder, *batch):
        yield from feed(feeder, *batch)
        if feeder.learner.n_seen == 600:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("streamsc.io.convert.buffers.BATCH_ROWS", 30)
    monkeypatch.setattr(Prequential, "feed", feed_then_signal)
    assert "No unfinished file" in cli(*job, status=143).err
    assert contents(Path()) == before
