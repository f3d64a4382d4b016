"""Whatever one file or message holds, a job sets it aside or names it, and can go on."""

import itertools
import json
import os
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc import Delivery, Feed, StreamscError, StreamscWarning
from streamsc.feeds import registry
from streamsc.io.sinks.parts import Parts
from streamsc.io.sources import formats
from streamsc.io.sources.jsonl import JsonRecords
from streamsc.io.sources.rejects import refuse
from streamsc.jobs import health
from streamsc.jobs.editing import Edits, edit
from streamsc.storage.archive import read_archive

pytestmark = [
    pytest.mark.usefixtures("no_rest"),
    pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning"),
]
REFUSED_ADVICE = r"with --keep|--(prefix|format|n-clusters|max-clusters|features)|on_invalid"


@pytest.fixture
def drop(records):
    """Write the rows with these ids, with more columns or, for None, fewer."""

    def write(name, ids, **more):
        table = pa.Table.from_pylist([records[i] for i in ids])
        for key, cells in more.items():
            table = table.drop_columns([key] * (key in table.column_names))
            if cells is not None:
                cells = cells if isinstance(cells, list | pa.Array) else [cells] * len(ids)
                table = table.append_column(key, [cells])
        pq.write_table(table, f"in/{name}")
        os.utime(f"in/{name}", (len(os.listdir("in")),) * 2)

    return write


def stray(name, n_rows, first=9000):
    Path("in", name).write_text(
        "id,x,y\n" + "".join(f"{first + i},{i % 7}.5,{i % 5}.25\n" for i in range(n_rows))
    )
    os.utime(f"in/{name}", (len(os.listdir("in")),) * 2)


def tags(n):
    return ["abc"[i % 3] if i % 10 == 0 else None for i in range(n)]


ODD = {
    "a mistyped hint": ({"tag": [None, "A", None]}, {"hints": "tag"}, [301]),
    "no hints": ({"tag": None}, {"hints": "tag"}, [300, 301, 302]),
    "a result's name": ({"Margin": 1}, {}, [300, 301, 302]),
    "a result's name in one row": ({"margin": [None, None, 1]}, {}, [302]),
    "no column to keep": ({"tag": None}, {"keep": "id,tag"}, [300, 301, 302]),
    "no features": ({"v": None}, {}, [300, 301, 302]),
    "a missing cell": ({"v": [[1.0] * 8, None, [2.0] * 8]}, {"on_invalid": "raise"}, [301]),
}


@pytest.mark.parametrize("source", ["in", "in/*"])
@pytest.mark.parametrize("case", ODD)
def test_an_odd_file_is_named_and_then_set_aside(job, drop, case, source):
    odd, options, bad = ODD[case]
    options = options | {"checkpoint_every": 100}
    drop("a.parquet", range(300), tag=tags(300))
    drop("b.parquet", range(300, 303), **{"tag": "a"} | odd)
    drop("c.parquet", range(303, 320), tag="b")
    with pytest.raises(StreamscError, match=r"in/b\.parquet, row.*add --rejects FILE") as caught:
        job.run(source, **options)
    assert not re.search(REFUSED_ADVICE, str(caught.value))
    job.run(source, rejects="bad", **options)
    assert job.ids() == [i for i in range(320) if i not in bad]
    assert [json.loads(reject["record"])["id"] for reject in job.rejects()] == bad
    assert [r["place"] for r in job.rejects()] == [f"in/b.parquet, row {i - 300}" for i in bad]
    assert not re.search(REFUSED_ADVICE, Path("bad").read_text())


def test_advice_is_kept_while_it_can_be_taken(job, drop):
    drop("a.parquet", range(300), margin=1)
    with pytest.raises(StreamscError, match="--prefix"):
        job.run("in")
    assert job.run("in", prefix="new_").n_seen == 300


def test_files_are_resumed_after_rows_that_only_the_clusters_refused(job, drop, monkeypatch):
    drop("a.parquet", range(600), tag=[*tags(350), "A", *tags(249)])
    publish = Parts.publish

    def dying(parts):
        publish(parts)
        assert parts.n_rows < 400

    with monkeypatch.context() as patch:
        patch.setattr(Parts, "publish", dying)
        with pytest.raises(AssertionError):
            job.run("in/a.parquet", hints="tag", rejects="bad", checkpoint_every=100)
    job.run("in/a.parquet", hints="tag", rejects="bad", checkpoint_every=100)
    assert (job.ids(), len(job.rejects())) == ([i for i in range(600) if i != 350], 1)


@pytest.mark.parametrize("source", ["in", "in/*"])
@pytest.mark.parametrize("error", [None, MemoryError, RecursionError, KeyError])
def test_a_file_that_breaks_its_parser_is_one_entry(job, drop, monkeypatch, source, error):
    def read_file(file, *more):
        if file.path.endswith("b.parquet") and error:
            raise error
        yield from real(file, *more)

    real = formats.read_file
    monkeypatch.setattr(formats, "read_file", read_file)
    drop("a.parquet", range(30))
    Path("in/b.parquet").write_bytes(b"PAR1 and nothing more PAR1")
    drop("c.parquet", range(30, 40))
    with pytest.raises(StreamscError, match=r"in/b\.parquet.*add --rejects"):
        job.run(source)
    job.run(source, rejects="bad")
    assert job.ids() == list(range(40))
    assert [reject["place"] for reject in job.rejects()] == ["in/b.parquet, from row 0 on"]


@pytest.mark.parametrize(
    ("cells", "bad"),
    [
        (pa.array([(1, 2, 3)] * 2, pa.month_day_nano_interval()), [30, 31]),
        (pa.array([1, 2**62], pa.timestamp("s")), [31]),
        (pa.array([[2**62], [1]], pa.list_(pa.timestamp("s"))), [30]),
    ],
    ids=["interval", "far time", "far time in a list"],
)
def test_what_the_format_cannot_hold_is_set_aside(job, drop, records, cells, bad):
    drop("a.parquet", range(30))
    views = pa.array(["a", "b"], pa.string_view())  # As Polars writes text.
    table = pa.Table.from_pylist(records[30:32]).append_column("w", views).append_column("t", cells)
    with open("in/b.arrow", "wb") as file, pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)
    job.run("in", rejects="bad")
    assert job.ids() == [i for i in range(32) if i not in bad]
    assert ["cannot be written as" in r["reason"] for r in job.rejects()] == [True] * len(bad)


def test_a_few_unnamed_rows_do_not_win_by_fitting_everything(job, drop):
    drop("a.parquet", range(20))
    Path("in/b.csv").write_text("1,2,3,4,5,6,7,8\n" * 2)
    drop("c.parquet", range(20, 40))
    job.run("in", rejects="bad", keep="")
    assert streamsc.Model.load("c").predict("in/a.parquet").min() >= 0
    with read_archive("c") as tree:
        assert tree["features"]["columns"] == ["v"]


@pytest.mark.parametrize("runs", [1, 2])
def test_a_type_that_would_lose_values_becomes_text(job, drop, runs):
    drop("a.parquet", range(30), ts=2**60 + 1)
    if runs == 2:
        job.run("in")
    drop("b.parquet", range(30, 40), ts=0.5)
    with pytest.warns(StreamscWarning, match="'ts' is written as text"):
        job.run("in")
    assert pq.read_table("out")["ts"].to_pylist() == [str(2**60 + 1)] * 30 + ["0.5"] * 10


def test_a_late_column_starts_a_csv_part_and_is_set_aside_from_one_file(job, drop):
    drop("a.parquet", range(30))
    drop("b.parquet", range(30, 32), note="x")
    drop("c.parquet", range(32, 40))
    job.run("in", format="csv")
    parts = [path.read_text().splitlines() for path in sorted(Path("out").iterdir())]
    assert [(",note," in lines[0], len(lines) - 1) for lines in parts] == [(False, 30), (True, 10)]
    end = job.run("in", output="out.csv", rejects="bad", checkpoint=None)
    assert (end.n_seen, end.n_rejects) == (38, 2)


def test_one_large_odd_file_does_not_stop_the_job(job, drop, monkeypatch):
    monkeypatch.setattr(health, "LATEST_RECORDS", 200)
    drop("a.parquet", range(100))
    job.run("in", rejects="bad")
    stray("b.csv", 3000)
    assert job.run("in", rejects="bad").n_rejects == 3000
    drop("c.parquet", range(100, 110))
    job.run("in", rejects="bad")
    assert job.ids() == list(range(110))


@pytest.mark.parametrize("source", ["in", "in/*"])
@pytest.mark.parametrize("n_stray", [3, 1000, "text"])
def test_a_stray_first_file_is_outvoted(job, drop, source, n_stray):
    stray("a.csv", 0 if n_stray == "text" else n_stray)
    if n_stray == "text":
        Path("in/a.csv").write_text("who,says\nann,hello\nbob,bye\n")
        os.utime("in/a.csv", (0, 0))
    drop("b.parquet", range(150))
    drop("c.parquet", range(150, 200))
    job.run(source.replace("*", "*.*"), rejects="bad")
    assert job.ids() == list(range(200))
    assert {reject["place"].split(",")[0] for reject in job.rejects()} == {"in/a.csv"}


@pytest.mark.parametrize("n_stray", [3, 400])
def test_a_stray_file_that_was_alone_does_not_fix_the_features(job, drop, n_stray):
    stray("a.csv", n_stray)
    job.run("in")
    drop("b.parquet", range(150))
    drop("c.parquet", range(150, 300))
    with pytest.raises(StreamscError, match=r"b\.parquet.*add --rejects"):
        job.run("in")
    with pytest.warns(StreamscWarning, match="Clustering starts anew"):
        end = job.run("in", rejects="bad")
    assert (end.n_seen, end.n_rejects, end.tally.n_invalid) == (n_stray + 300, 0, 0)
    assert job.ids() == [*range(300), *range(9000, 9000 + n_stray)]
    assert min(streamsc.Model.load("c").predict("in/b.parquet")) >= 0


@pytest.mark.parametrize("settled_by", ["files", "an edit"])
def test_features_that_are_settled_stay(job, drop, settled_by):
    drop("a.parquet", range(150))
    if settled_by == "files":
        drop("b.parquet", range(150, 300))
    before = job.run("in").n_seen
    if settled_by == "an edit":
        edit("c", "c", Edits(names=[("0", "kept")]))
    for number in range(3):
        stray(f"{number}.csv", 100, 1000 * number)
    end = job.run("in", rejects="bad")
    assert (end.n_seen, end.n_rejects) == (before, 300)


def test_a_stream_without_a_model_takes_the_settings_that_it_is_told_to_try(job, drop):
    drop("a.parquet", range(50), dead=pa.nulls(50, pa.float64()))
    with pytest.warns(StreamscWarning, match="leave that out with `exclude`"):
        job.run("in", features="v,dead")
    drop("b.parquet", range(50, 350), dead=pa.nulls(300, pa.float64()))
    end = job.run("in", features="v,dead", exclude="dead")
    assert (end.tally.n_invalid, job.ids()) == (0, list(range(350)))


@pytest.mark.parametrize("together", [True, False])
def test_stray_messages_cost_no_other_row(job, records, monkeypatch, together):
    """The first has other keys, and a later one has a result's name."""
    messages = [{"ping": 1.5}, *records[:400], records[400] | {"cluster": 7}, *records[401:500]]
    cuts = [0, 300, 450, 501] if together else [0, 1, 300, 450, 501]

    class Log(Feed):
        scheme, endless = "log", False

        def read(self, position):
            parser = JsonRecords(refuse)
            for start, stop in itertools.pairwise(cuts):
                texts = [json.dumps(message).encode() for message in messages[start:stop]]
                [(batch, _)] = parser.batches(dict(enumerate(texts)))
                yield Delivery(batch, {}, place_of=lambda row, at=start: f"message {at + row}")
                yield None

    monkeypatch.setattr(registry, "_registered", {"log": Log})
    job.run("log://", rejects="bad")
    rows = pq.read_table("out").to_pylist()
    assert [row["id"] for row in rows if row["cluster"] >= 0] == [*range(400), *range(401, 500)]
    assert [reject["place"] for reject in job.rejects()] == ["message 401"]
