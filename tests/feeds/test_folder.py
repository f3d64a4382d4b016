import errno
import gc
import itertools
import json
import logging
import os
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamsc import FeedOptions, StreamscWarning
from streamsc.errors import InputError, OutputError
from streamsc.feeds import folder, listing
from streamsc.io.sinks.parts import Parts
from streamsc.io.sources import decoding
from streamsc.jobs import health
from streamsc.jobs.checkpoint import Checkpoint
from streamsc.testing import check_source
from streamsc_cli import console
from streamsc_cli.app import invoke


def text(rows):
    return "".join((row if isinstance(row, str) else json.dumps(row)) + "\n" for row in rows)


def drop(name, rows):
    (path := Path("in", name)).parent.mkdir(exist_ok=True)
    path.write_text(text(rows))


def test_the_folder_conforms():
    names = itertools.count(9, -1)
    check_source(
        folder.Folder, "in", lambda batch: pq.write_table(pa.table(batch), f"in/{next(names)}")
    )


def test_each_file_is_taken_once_whatever_its_name(job, records):
    drop("m.jsonl", records[:300])
    with job.running("in") as until:
        until(lambda: len(job.ids()) == 300)
        drop("a", records[300:310])
        drop("b.jsonl.tmp", records[310:320])
        drop("deep/z.json", records[320:330])
        until(lambda: len(job.ids()) == 320)
        os.rename("in/b.jsonl.tmp", "in/b.jsonl")
        os.rename("in/a", "in/deep/a.done")
        os.remove("in/m.jsonl")
        until(lambda: len(job.ids()) == 330)
        drop("m.jsonl", records[330:340])
        until(lambda: len(job.ids()) == 340)
    drop("0.jsonl", records[340:350])
    os.rename("in/b.jsonl", "in/renamed while nothing ran")
    assert [job.run("in").tally.n_rows for _ in range(2)] == [10, 0]
    assert job.ids() == list(range(350))


def test_a_finished_run_over_a_folder_can_take_more(job, records):
    drop("b.jsonl", records[:300])
    job.run("in")
    assert job.run("in").tally is None
    drop("a.jsonl", records[300:320])
    job.run("in")
    assert job.ids() == list(range(320))


def test_files_that_are_passed_over_are_not_news(job, records):
    drop("a.jsonl", records[:300])
    drop("b.copying", records[300:320])
    np.savez("in/centres.npz", np.ones((3, 8)))
    for name in ("_SUCCESS", ".hidden", "README", "notes.md", "a.jsonl.md5", "c.part"):
        drop(name, ["no rows"])
    Path("in/empty.jsonl").touch()
    with pytest.warns(StreamscWarning, match="other files are tables: centres.npz"):
        job.run("in")
    assert job.run("in").tally is None
    os.rename("in/b.copying", "in/b.jsonl")
    assert job.run("in").tally.n_rows == 20
    assert job.ids() == list(range(320))


def test_a_few_rows_come_out_without_more(job, records):
    with job.running("in") as until:
        drop("a.jsonl", records[:30])
        until(lambda: job.ids() == list(range(30)))
    assert min(pq.read_table("out")["cluster"].to_pylist()) >= 0


def test_files_that_are_being_written_are_waited_for(job, records):
    pq.write_table(pa.Table.from_pylist(records[300:400]), "whole.parquet")
    data = Path("whole.parquet").read_bytes()
    with job.running("in") as until, open("in/slow.jsonl", "w") as slow:
        slow.write(text(records[:10] if sys.platform == "linux" else []))
        slow.flush()
        Path("in/half.parquet").write_bytes(data[:1000])
        drop("quick.jsonl", records[20:300])
        until(lambda: len(job.ids()) >= 280)
        time.sleep(2 * folder.LONG_REST)
        assert job.ids() == list(range(20, 300))
        slow.write(text(records[10 if sys.platform == "linux" else 0 : 20]))
        slow.close()
        Path("in/half.parquet").write_bytes(data)
        until(lambda: job.ids() == list(range(400)))


def test_a_poll_touches_few_of_many_files(monkeypatch):
    monkeypatch.setattr(listing, "_COARSE_NS", 0)
    monkeypatch.setattr(folder, "RECHECKED", 10)
    for i in range(300):
        Path("in", str(i)).write_text("1\n")
    position = folder.Folder("in", FeedOptions()).position_after([f"in/{i}" for i in range(300)])
    assert position["ledger"].nbytes == 80 * 300
    ticks, calls = folder.Folder("in", FeedOptions(watch=True)).read(position), []
    assert next(ticks) is None

    def counted(real):
        return lambda path: calls.append(real.__name__) or real(path)

    for real in (os.stat, os.listdir):
        monkeypatch.setattr(os, real.__name__, counted(real))
    while not calls:
        assert next(ticks) is None
    monkeypatch.undo()
    assert calls == ["stat"] * len(calls)
    assert len(calls) <= 2 * folder.RECHECKED + 1


def spoilt(records):
    """Lines of which every fiftieth is bad in one of four ways."""
    faults = [
        lambda row: json.dumps(row)[:-9],
        lambda row: row | {"v": row["v"][:3]},
        lambda row: row | {"v": "none"},
        lambda row: json.dumps(row) + "\0",
    ]
    return [faults[row["id"] // 50 % 4](row) if row["id"] % 50 == 0 else row for row in records]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("source", ["folder://in", "in/*"])
@pytest.mark.parametrize(
    "step", [(Parts, "seal"), (Checkpoint, "save"), (Parts, "publish")], ids=lambda step: step[1]
)
def test_rows_and_rejects_come_once_whatever_step_a_kill_hits(
    job, records, monkeypatch, source, step
):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 30_000)
    for start in range(0, 1500, 500):
        drop(f"{start}.jsonl", spoilt(records[start : start + 500]))
    real, calls = getattr(*step), itertools.count(1)

    def deadly(*arguments):
        if next(calls) in (2, 5):
            raise Killed
        real(*arguments)

    monkeypatch.setattr(*step, deadly)
    for _ in range(2):
        with pytest.raises(Killed):
            job.run(source, rejects="bad", checkpoint_every=200)
    assert job.run(source, rejects="bad", checkpoint_every=200).n_rejects == 30
    assert job.ids() == [i for i in range(1500) if i % 50]
    assert sorted(int(own["record"][7:].split(",")[0]) for own in job.rejects()) == list(
        range(0, 1500, 50)
    )
    assert pq.read_table("out")["v"].type == pa.list_(pa.float64())


def test_rejects_have_their_place_and_reason(job, records):
    lines = [
        "id,a,b,c",
        *(f"{i},{r['v'][0]},{r['v'][1]},{r['v'][2]}" for i, r in enumerate(records[:300])),
    ]
    drop("a.csv", [*lines[:5], "7,8", *lines[5:], '300,1,2,"3'])
    drop("b.csv", ["id,x", "1,2.5"])
    Path("in/c.pdf").write_text("%PDF-1.7\n")
    with pytest.raises(InputError, match=r"Line 6 has 2 cells|quote that opens"):
        job.run("folder://in")
    job.run("folder://in", rejects="bad")
    found = {own["place"]: (own["reason"], own["record"]) for own in job.rejects()}
    assert sorted(found) == [
        "in/a.csv, line 303",
        "in/a.csv, line 6",
        "in/b.csv, row 0",
        "in/c.pdf, from row 0 on",
    ]
    assert found["in/a.csv, line 6"][1] == "7,8"
    assert "lacks the columns a, b, c" in found["in/b.csv, row 0"][0]
    assert job.ids() == list(range(300))


@pytest.mark.parametrize("good", [20, 300], ids=["warming up", "with a Model"])
def test_many_bad_files_stop_the_job_and_the_same_command_goes_on(job, records, monkeypatch, good):
    monkeypatch.setattr(health, "LATEST_RECORDS", 300)
    drop("a.jsonl", records[:good])
    for name in "bcd":
        drop(f"{name}.jsonl", ["{" + name] * 150)
    drop("e.jsonl", records[good : good + 10])
    with pytest.raises(InputError, match=r"of the latest 300.*not valid JSON"):
        job.run("in", rejects="bad")
    assert job.run("in", rejects="bad").n_rejects == len(job.rejects()) == 450
    assert job.ids() == list(range(good + 10))


def test_a_job_that_ends_with_nothing_but_rejects_fails_until_rows_come(job, records):
    drop("a.jsonl", ["{"] * 200)
    with pytest.raises(InputError, match=r"Nearly all records \(200 of 200\)"):
        job.run("in", rejects="bad")
    drop("b.jsonl", records[:20])
    warns = pytest.warns(StreamscWarning, match="Nearly all records so far")
    with warns, job.running("in", rejects="bad") as until:
        until(job.ids)
    assert (job.ids(), len(job.rejects())) == (list(range(20)), 200)


def test_a_header_over_nothing_but_rejects(job):
    drop("a.csv", ["a,b", "1,2\0", "3,\0"])
    with pytest.raises(InputError, match=r"Nearly all records \(2 of 2\)"):
        job.run("in/a.csv", rejects="bad")
    assert [own["record"] for own in job.rejects()] == ["1,2\0", "3,\0"]


def test_parts_and_journals_may_be_moved_away(job, records):
    drop("a.jsonl", spoilt(records[1:300]))
    job.run("folder://in", rejects="bad", events="e")
    for path in (*Path("out").iterdir(), Path("bad"), Path("e")):
        path.unlink()
    drop("b.jsonl", spoilt(records[300:400]))
    job.run("in", rejects="bad", events="e")
    assert (len(job.ids()), len(job.rejects())) == (98, 2)


def test_mistakes(job, records):
    drop("a.jsonl", records[:300])
    with pytest.raises(OutputError, match="lies in the input"):
        job.run("folder://in", rejects="in/bad.jsonl")
    with pytest.raises(InputError, match="one local folder"):
        job.run("in/a.jsonl", watch=True)
    job.run("folder://in")
    os.mkdir("other")
    with pytest.raises(InputError, match="from other input"):
        job.run("other", watch=True)


def test_the_metrics_equal_the_output_over_two_runs(job, records, caplog):
    caplog.set_level(logging.INFO, "streamsc")
    odd = [{"id": 5000, "v": None}, {"id": 5001, "v": [1, -1] * 4}]
    drop("a.jsonl", spoilt(records[1:300]) + odd)
    job.run("folder://in", rejects="bad")

    def scraped():
        [url] = [line.split()[-1] for line in caplog.messages if "metrics" in line]
        assert url.startswith("http://127.0.0.1:")
        page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read()
        families = text_string_to_metric_families(page.decode())
        return {own.name[9:]: own.value for family in families for own in family.samples}

    with job.running("in", rejects="bad", metrics=0) as until:
        drop("b.jsonl", spoilt(records[300:900]) + odd)
        until(lambda: len(job.ids()) > 800 and scraped()["rows_total"] == len(job.ids()))
        found, table = scraped(), pq.read_table("out").to_pydict()
    assert found["invalid_rows_total"] == table["cluster"].count(-1) == 2
    assert found["outlier_rows_total"] == sum(table["outlier"]) >= 2
    assert found["rejected_rows_total"] == len(job.rejects()) == 17
    assert (found["clusters"], found["lag"]) == (3, 0)
    assert (
        min(found[name] for name in ("rows_per_second", "outlier_share", "checkpoint_age_seconds"))
        > 0
    )


def test_the_command_logs_progress_in_plain_lines(records, monkeypatch, capfd):
    monkeypatch.setattr(console, "LINE_SECONDS", 0)
    drop("a.jsonl", spoilt(records[1:300]))
    assert invoke(["stream", "folder://in", "-k", "3", "-o", "out/", "--rejects", "bad"]) == 0
    said = capfd.readouterr().err
    assert "\nStreaming: 294 rows, " in said
    assert "Set 5 records aside in bad" in said


@pytest.mark.parametrize("step", ["stat", "read"])
def test_a_failing_disk_stops_the_job_and_costs_no_row(job, records, monkeypatch, step):
    def failing(real):
        def call(first, *more, **named):
            if step == "read" or str(first).endswith("a.jsonl"):
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return real(first, *more, **named)

        return call

    drop("a.jsonl", records[:300])
    with monkeypatch.context() as patch:
        owner, name = (os, "stat") if step == "stat" else (decoding.Text, "read_more")
        patch.setattr(owner, name, failing(getattr(owner, name)))
        with pytest.raises(InputError, match="Input/output error"):
            job.run("in", rejects="bad", watch=False)
    job.run("in", rejects="bad", watch=False)
    assert job.ids() == list(range(300))


def test_no_array_of_a_checkpoint_waits_for_the_collector(job, records):
    drop("a.jsonl", records[:1000])
    job.run("in")
    drop("b.jsonl", records[1000:])
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        job.run("in", checkpoint_every=100)
        gc.collect()
        trees = [own for own in gc.get_referents(*gc.garbage) if isinstance(own, dict)]
        arrays = [key for own in trees for key in own if isinstance(own[key], np.ndarray)]
        assert not [key for key in arrays if str(key).endswith(".npy")]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
