"""What an operator does to a job: edits, second runs, moved parts, flushes and scrapes."""

import json
import logging
import os
import re
import signal
import sys
import threading
import time
import urllib.request
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamsc
from streamsc.errors import OutputError, SettingError
from streamsc.feeds import folder
from streamsc.io import atomic
from streamsc.io.sinks.parts import open_parts
from streamsc.jobs import outputs
from streamsc.jobs.checkpoint import Checkpoint
from streamsc.jobs.metrics import Figures, serving
from streamsc_cli.app import invoke
from streamsc_cli.listener import Terminal

pytestmark = pytest.mark.usefixtures("no_rest")
needs_locks = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such locks")


@pytest.fixture
def drop(records):
    def write(start, stop, **more):
        rows = [record | more for record in records[start:stop]]
        pq.write_table(pa.Table.from_pylist(rows), "in/.next")
        os.rename("in/.next", f"in/{start}.parquet")

    return write


def edit(*flags, output="c"):
    return invoke(["edit", "c", "-o", output, *flags])


@needs_locks
def test_a_running_job_is_the_only_writer_of_its_files(job, drop, capfd):
    drop(0, 300)
    with job.running("in", rejects="bad") as until:
        until(job.ids)
        os.symlink("c", "link")
        for change in ({"checkpoint": "link"}, {"checkpoint": "d", "rejects": "bad"}):
            with pytest.raises(OutputError, match="another run"):
                job.run("in", output="other/", **change)
        with pytest.raises(OutputError, match="another run"):
            streamsc.Model.load("c").save("c")
        assert edit("--rename", "0=x", output="copy") == 0
        assert invoke(["edit", "copy", "-o", "c", "--rename", "0=y"]) == 2
        assert "Stop that run first" in capfd.readouterr().err
        drop(300, 310)
        until(lambda: len(job.ids()) == 310)
    assert (os.listdir("other"), list(Path().glob(".*"))) == ([], [])
    assert edit("--rename", "0=x") == 0


def test_a_checkpoint_that_is_replaced_under_a_job_is_not_overwritten(job, drop):
    drop(0, 300)
    with pytest.raises(OutputError, match="changed while this job ran"):  # noqa: PT012, SIM117
        with job.running("in") as until:
            until(job.ids)
            edit("--rename", "0=x", output="copy")
            os.replace("copy", "c")
            drop(300, 310)
            until(lambda: False)
    job.run("in")
    assert (job.ids(), streamsc.Model.load("c").names) == (list(range(310)), {0: "x"})


@needs_locks
def test_a_sweep_spares_live_writers_and_other_files():
    first, second = "n" * 60 + "1", "n" * 60 + "2"
    for name in (first, second):
        Path(atomic._temporary(name)).touch()
    with atomic.atomic_write(first) as file:
        file.write(b"whole")
        atomic.sweep(first)
    assert Path(first).read_bytes() == b"whole"
    assert len(list(Path().glob(".*"))) == 1
    atomic.sweep(second)
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("source", ["in", "in/0.parquet"])
def test_edits_reach_the_events_file_once(job, drop, source):
    drop(0, 300)
    job.run(source, events="e")
    before = Path("e").read_text()
    edit("--merge", "0,1")
    edit("--rename", "2=rest")
    for _ in range(2):
        job.run(source, events="e")
    events = map(json.loads, Path("e").read_text().removeprefix(before).splitlines())
    assert [(e["kind"], e["cluster"]) for e in events] == [("retired", 1), ("named", 2)]


def test_names_go_beside_a_name_column_of_the_input(job, drop):
    drop(0, 300, name="Ann")
    job.run("in")
    edit("--rename", "0=first")
    for start in (300, 400):
        drop(start, start + 100, name="Bob")
        job.run("in")
    table = pq.read_table("out")
    assert table["name"].to_pylist() == ["Ann"] * 300 + ["Bob"] * 200
    assert set(table["cluster_name"][300:].to_pylist()) == {"first", None}


@pytest.mark.parametrize("can_swap", [True, False])
@pytest.mark.parametrize("moment", range(1, 5))
def test_a_part_that_is_moved_during_a_rewrite_stays_away(monkeypatch, moment, can_swap):
    def taking(_):
        if next(syncs) == moment:
            os.rename("out/part-000000000000001.parquet", "taken.parquet")

    if not can_swap:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    with open_parts("out") as parts:
        for number in range(3):
            parts.write(pa.record_batch({"id": [number]}))
            parts.seal()
            parts.publish()
        syncs = iter(range(100))
        monkeypatch.setattr(os, "fsync", taking)
        parts.write(pa.record_batch({"id": [3], "late": ["x"]}))
    assert pq.read_table("out").to_pydict() == {"id": [0, 2, 3], "late": [None, None, "x"]}
    assert len(os.listdir("out")) == 3


def test_the_parts_that_are_left_share_a_schema_though_the_latest_is_gone():
    with open_parts("out") as parts:
        for number in range(2):
            parts.write(pa.record_batch({"id": [number]}))
            parts.seal()
        parts.publish()
        os.remove("out/part-000000000000001.parquet")
        parts.write(pa.record_batch({"id": [2.5]}))
    assert pq.read_table("out")["id"].to_pylist() == [0, 2.5]


def test_flush_every_gathers_files_into_one_part(job, drop):
    fitted = threading.Event()
    with job.running("in", flush_every=3600, on_event=lambda _: fitted.set()) as until:
        drop(0, 100)
        time.sleep(6 * outputs.FEED_SECONDS)
        drop(100, 300)
        until(fitted.is_set)
        time.sleep(6 * outputs.FEED_SECONDS)
        assert job.ids() == []
    assert (len(os.listdir("out")), job.ids()) == (1, list(range(300)))


def test_flush_every_can_shorten_the_wait(job, drop, monkeypatch):
    monkeypatch.setattr(outputs, "FEED_SECONDS", 3600)
    with job.running("in", flush_every=0.01) as until:
        drop(0, 30)
        until(lambda: job.ids() == list(range(30)))


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "3", True])
def test_flush_every_is_a_positive_number(job, seconds):
    with pytest.raises(SettingError, match="positive number of seconds"):
        job.run("in", flush_every=seconds)


def test_the_flag_needs_something_to_flush(capfd):
    assert invoke(["stream", "in", "--watch", "--flush-every", "5"]) == 2
    assert "-o DIR/" in capfd.readouterr().err


def test_a_signal_ends_a_watched_job_with_its_rows_written(job, drop, monkeypatch):
    def poll(feed):
        if not feed.options.stopped() and fitted.is_set():
            fitted.clear()
            os.kill(os.getpid(), signal.SIGTERM)

    fitted = threading.Event()
    monkeypatch.setattr(folder.Folder, "_poll", poll)
    monkeypatch.setattr(Terminal, "event", lambda *_: fitted.set())
    drop(0, 300)
    flags = "--watch -k 3 --sample-size 200 -o out/ --checkpoint c --flush-every 3600"
    assert invoke(["stream", "in", *flags.split()]) == 0
    assert (job.ids(), streamsc.SubspaceClusterer.load("c").n_seen) == (list(range(300)), 300)


def test_a_folders_job_goes_on_after_a_full_disk(job, drop):
    resource = pytest.importorskip("resource")
    drop(0, 300)
    job.run("in")
    drop(300, 400)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("c") // 2, limits[1]))
    try:
        with pytest.raises(OutputError, match="Cannot write c"):
            job.run("in")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(job.ids()) == 300
    job.run("in")
    assert job.ids() == list(range(400))


@pytest.mark.filterwarnings("ignore:solver trr")
def test_a_job_outlives_a_failed_recluster(job, drop, monkeypatch):
    drop(0, 300)
    job.run("in", events="e", refresh=512)
    monkeypatch.setattr("streamsc_solvers.trr.TRR.represent", lambda *_: 1 / 0)
    drop(300, 1200)
    end = job.run("in", events="e", refresh=512)
    assert '"failed"' in Path("e").read_text()
    assert (end.tally.n_rows, end.tally.n_invalid) == (900, 0)


def test_without_its_checkpoint_a_job_reads_all_again_and_init_keeps_the_ids(job, drop):
    drop(0, 300)
    job.run("in", model="m")
    os.remove("c")
    with pytest.raises(OutputError, match="already holds"):
        job.run("in")
    job.run("in", output="new/", init="m", seed=7)
    first, second = (pq.read_table(name).to_pydict() for name in ("out", "new"))
    assert first["id"] == second["id"]
    assert np.mean(np.equal(first["cluster"], second["cluster"])) > 0.95


def test_a_journal_may_be_emptied_after_a_stop(job, drop):
    drop(0, 300)
    job.run("in", events="e")
    Path("e").write_text("")
    edit("--rename", "0=x")
    job.run("in", events="e")
    assert json.loads(Path("e").read_text())["name"] == "x"


def samples(families):
    return {
        " ".join([sample.name[9:], *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.mark.parametrize("output", ["out/", os.devnull])
def test_no_counter_falls_when_a_job_is_killed_and_started(job, drop, monkeypatch, caplog, output):
    def scrape():
        url = re.findall(r"http://127\.0\.0\.1:\d+/metrics", caplog.text)[-1]
        page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read()
        found = samples(text_string_to_metric_families(page.decode()))
        pages.append({name: value for name, value in found.items() if "_total" in name})

    def save(*arguments):
        scrape()
        if len(pages) == 3:
            raise KeyboardInterrupt
        real_save(*arguments)

    def note(self, *lines):
        real_note(self, *lines)
        if "Serving metrics" in lines[0]:
            scrape()

    caplog.set_level(logging.INFO, "streamsc")
    quiet = streamsc.fronts.service._Quiet
    pages, real_save, real_note = [], Checkpoint.save, quiet.note
    monkeypatch.setattr(Checkpoint, "save", save)
    monkeypatch.setattr(quiet, "note", note)
    drop(0, 700)
    options = {"output": output, "metrics": 0, "checkpoint_every": 300}
    with pytest.raises(KeyboardInterrupt):
        job.run("in", **options)
    job.run("in", **options)
    assert [page["rows_total"] for page in pages] == [0, 0, 300, 300, 300, 600]
    assert pages[2] == pages[3]
    assert (pages[0]["events_total failed"], pages[3]["events_total ready"]) == (0, 1)
    by_cluster = {name: n for name, n in pages[-1].items() if name.startswith("cluster_rows")}
    assert sum(by_cluster.values()) == 600
    assert pages[0].keys() == pages[-1].keys() - by_cluster.keys()


def test_an_outage_shows_in_the_metrics():
    figures = Figures(feed=(feed := folder.Folder("in", streamsc.FeedOptions())), topic=feed)
    for feed.reachable in (True, False):
        found = samples(figures.collect())
        assert found["source_up"] == found["output_up"] == feed.reachable


@pytest.mark.parametrize(("address", "host"), [(0, "127.0.0.1"), ("localhost:0", "localhost")])
def test_metrics_are_served_where_they_are_asked_for(address, host):
    with serving(address, Figures()) as url:
        assert url.startswith(f"http://{host}:")


def test_the_rates_are_those_of_the_last_minute_and_the_checkpoint_ages(monkeypatch):
    figures, start = Figures(saved_at=time.time()), time.monotonic()
    for seconds, rows, outliers in [(0, 9000, 9000), (100, 600, 60)]:
        clock = mock.Mock(monotonic=lambda s=seconds: start + s, time=lambda: time.time() + 100)
        monkeypatch.setattr("streamsc.jobs.metrics.time", clock)
        figures.count(rows, outliers)
    found = samples(figures.collect())
    assert (found["rows_per_second"], found["outlier_share"]) == (10, 0.1)
    assert found["checkpoint_age_seconds"] >= 100
