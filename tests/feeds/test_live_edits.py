import json
import threading
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc.jobs.checkpoint import Checkpoint, claimed, in_turn
from streamsc.jobs.editing import Edits, edit
from streamsc.jobs.mailbox import Mailbox
from streamsc.jobs.metrics import SERIES, Figures
from streamsc.jobs.stream_job import Position
from streamsc.storage.archive import read_archive
from streamsc_cli.app import invoke


class Killed(BaseException):
    pass


def drop(name, records):
    pq.write_table(pa.Table.from_pylist(records), f"in/{name}.parquet")


def kinds():
    return [json.loads(line)["kind"] for line in Path("events").read_text().splitlines()]


@pytest.mark.parametrize(("extra", "column"), [({}, "name"), ({"name": "x"}, "cluster_name")])
def test_a_running_job_applies_an_edit_or_says_why_not(job, records, capsys, extra, column):
    drop("a", [record | extra for record in records[:600]])
    with job.running("in", events="events", features="v") as until:
        until(lambda: len(job.ids()) == 600)
        assert invoke(["edit", "c", "--merge", "0,1", "--rename", "7=x"]) == 2
        assert "there is no cluster 7" in capsys.readouterr().err
        assert invoke(["edit", "c", "-o", "c", "--merge", "0,1", "--rename", "0=both"]) == 0
        assert "has the edit now" in capsys.readouterr().err
        assert streamsc.Model.load("c").names == {0: "both"}
        drop("b", [record | extra for record in records[600:900]])
        until(lambda: len(job.ids()) == 900)
    late = pq.read_table("out")[600:]
    assert set(zip(*late.select(["cluster", column]).to_pydict().values(), strict=True)) == {
        (0, "both"),
        (2, None),
    }
    assert (kinds().count("retired"), kinds().count("named")) == (1, 1)


@pytest.mark.parametrize("step", [(Checkpoint, "save"), (Mailbox, "remove")])
def test_an_edit_counts_once_whatever_step_a_kill_hits(job, records, monkeypatch, step):
    drop("a", records[:600])
    job.run("in", events="events")
    Mailbox("c").post(Edits(splits=[("0", 2)]))
    drop("b", records[600:900])

    def deadly(*_):
        raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(*step, deadly)
        with pytest.raises(Killed):
            job.run("in", events="events")
    drop("c", records[900:1000])
    job.run("in", events="events")
    assert (kinds().count("born"), Mailbox("c").tickets) == (1, [])
    assert job.ids() == list(range(1000))
    assert sum(streamsc.SubspaceClusterer.load("c").trends()["rows"].to_pylist()) == 1000


def test_the_command_takes_over_from_a_job_that_ends_without_an_answer(job, records, capsys):
    drop("a", records[:600])
    job.run("in")
    with claimed("c"):
        assert invoke(["edit", "c", "--rename", "0=first", "--wait", "0"]) == 0
        assert "not answered yet" in capsys.readouterr().err
        command = threading.Thread(target=edit, args=("c", "c", Edits(merges=[["1", "first"]]), 60))
        command.start()
        while len(Mailbox("c").tickets) < 2:
            time.sleep(0.01)
    command.join()
    model = streamsc.Model.load("c")
    assert (model.names, model.successors, Mailbox("c").tickets) == ({1: "first"}, {0: 1}, [])


def test_a_job_that_starts_during_an_edit_waits_for_it(job, records):
    drop("a", records[:600])
    starting = threading.Thread(target=job.run, args=("in",))
    with in_turn("c"), claimed("c"):
        starting.start()
        starting.join(0.5)
        assert starting.is_alive()
    starting.join()
    assert len(job.ids()) == 600


def test_prometheus_gets_the_rows_of_the_largest_clusters(job, records):
    drop("a", records[:600])
    tally = job.run("in").tally
    with read_archive("c") as tree:
        position = Position(**tree["job"]["position"])
    assert position.cluster_rows == {str(c): n for c, n in tally.counts.items()}
    many = Position(cluster_rows={str(c): c for c in range(500)})
    figures = Figures((0, many), names={499: "largest"})
    [series] = [own.samples for own in figures.collect() if own.name == "streamsc_cluster_rows"]
    assert len(series) == SERIES
    assert (series[0].labels, series[0].value) == ({"cluster": "499", "name": "largest"}, 499)


def test_a_job_may_add_its_column_of_times_later(job, records):
    dated = [record | {"day": "2026-03-02"} for record in records]
    drop("a", dated[:600])
    job.run("in")
    drop("b", dated[600:1000])
    job.run("in", time="day")
    trends = streamsc.SubspaceClusterer.load("c").trends().to_pandas()
    assert trends.groupby(trends["start"].isna())["rows"].sum().to_dict() == {True: 600, False: 400}
    with pytest.raises(streamsc.InputError, match="was made with time='day'"):
        job.run("in")
