"""A folder's file is known by its content, whatever happens to its name or its packing."""

import errno
import gzip
import json
import logging
import os
import sys
import threading
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsc import FeedOptions, StreamscWarning
from streamsc.errors import InputError
from streamsc.feeds import folder, intake, ledger
from streamsc.io.sources import decoding
from streamsc.storage.archive import read_archive, write_archive

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(folder, "REST", 0)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 300)


def text(ids):
    """A line for each id. A negative one is broken."""
    return "".join(json.dumps({"id": i, "x": i / 2}) + "}" * (i < 0) + "\n" for i in ids)


def put(name, ids, mode="w"):
    (path := Path("in", name)).parent.mkdir(parents=True, exist_ok=True)
    with path.open(mode) as file:
        file.write(text(ids))


def pack(name, codec="gzip", ending=".gz"):
    with pa.CompressedOutputStream(f"in/{name}{ending}", codec) as file:
        file.write(Path("in", name).read_bytes())
    os.remove(f"in/{name}")


class Reader:
    """Runs of the feed alone, each from the position that the last one stored."""

    def __init__(self, tolerant=True):
        self.position, self.ids, self.rejects, self.notes = None, [], [], []
        self.options = FeedOptions(tolerant=tolerant, note=self.notes.append)

    def run(self, deliveries=None):
        done = len(self.ids)
        found = filter(None, folder.Folder("in", self.options).read(self.position))
        for number, delivery in enumerate(found, 1):
            self.ids += delivery.batch["id"].to_pylist() if delivery.batch else []
            self.rejects += delivery.rejects
            write_archive("position", {"position": delivery.position})
            with read_archive("position") as tree:
                self.position = tree["position"]
            if number == deliveries:
                break
        return self.ids[done:]

    def bad_ids(self):
        return [json.loads(reject.record[:-1])["id"] for reject in self.rejects]


MOVES = {
    "renamed": lambda: os.rename("in/a.jsonl", "in/a.jsonl.1"),
    "moved down": lambda: os.renames("in/a.jsonl", "in/state=done/b.jsonl"),
    "touched": lambda: os.utime("in/a.jsonl", (5, 5)),
    "gzip": lambda: pack("a.jsonl"),
    "zstd": lambda: pack("a.jsonl", "zstd", ".zst"),
}


@pytest.mark.parametrize("deliveries", [None, 2], ids=["whole", "half read"])
@pytest.mark.parametrize("move", MOVES)
def test_a_file_is_not_read_again_and_its_successor_is_read(move, deliveries):
    reader, ids = Reader(), [-i if i % 9 == 0 else i for i in range(1, 80)]
    put("a.jsonl", ids)
    assert (len(reader.run(deliveries)) < 40) == bool(deliveries)
    MOVES[move]()
    put("b.jsonl" if move == "touched" else "a.jsonl", range(100, 110))
    reader.run()
    assert sorted(reader.ids) == [i for i in ids if i > 0] + list(range(100, 110))
    assert reader.bad_ids() == [i for i in ids if i < 0]
    assert reader.run() == []


def test_a_file_of_the_same_size_time_and_ends_is_still_another():
    reader = Reader()
    for middle in (5000, 6000):
        put("a.jsonl", [middle + 1, middle + 2, *range(1000, 1400), middle, *range(2000, 2400)])
        os.utime("in/a.jsonl", (5, 5))
        time.sleep(0.02)
        assert middle in reader.run()


@pytest.mark.parametrize("move", ["touched", "renamed", "gzip"])
def test_a_file_that_grows_gives_its_new_rows_and_rejects(move):
    reader = Reader()
    put("a.jsonl", [1, -2, 3])
    reader.run()
    put("a.jsonl", [4, -5], "a")
    assert reader.run() == [4]
    put("a.jsonl", [-6, *range(7, 50)], "a")
    MOVES[move]()
    reader.run(1)
    reader.run()
    assert (reader.ids, reader.bad_ids()) == ([1, 3, 4, *range(7, 50)], [-2, -5, -6])


def test_a_file_that_grows_past_a_copy_of_itself():
    reader = Reader()
    put("a.jsonl", [1, 2])
    reader.run()
    put("b.jsonl", [1, 2, 3])
    os.utime("in/b.jsonl", (5, 5))
    put("a.jsonl", [3, 4], "a")
    assert reader.run() == [3, 4]


def test_a_line_that_was_cut_short_is_read_once_it_is_whole(monkeypatch):
    monkeypatch.setattr(folder, "LONG_REST", 0)
    reader, whole = Reader(), text([1, 2, 3, -4])
    Path("in/a.jsonl").write_text(whole[:30])
    assert reader.run() == [1]
    Path("in/a.jsonl").write_text(whole)
    assert reader.run() == [2, 3]
    assert [reject.place[-6:] for reject in reader.rejects] == ["line 2", "line 4"]


@pytest.mark.parametrize("edited", [[0, 2, 3, 4], [1, 2, 9, 4], [2, 3, 4]])
def test_an_edit_is_told_once_and_later_rows_are_still_read(edited):
    reader = Reader()
    put("a.jsonl", [1, 2, 3, 4])
    reader.run()
    put("a.jsonl", edited)
    with pytest.warns(StreamscWarning, match="Changed after being read.*: a.jsonl"):
        assert reader.run() == []
    assert reader.run() == []
    put("a.jsonl", [5], "a")
    assert reader.run() == [5]


def test_a_file_that_is_repaired_goes_on_where_it_failed():
    reader = Reader(tolerant=False)
    put("a.jsonl", [*range(1, 60), -60, 61])
    with pytest.raises(InputError, match=r"a\.jsonl.*Line 60"):
        reader.run()
    assert reader.ids
    put("a.jsonl", range(1, 62))
    with pytest.warns(StreamscWarning, match="has changed since its first"):
        reader.run()
    assert reader.ids == list(range(1, 62))


def test_a_copy_is_named_and_not_read_unless_it_is_another_partition():
    reader = Reader()
    for name in ("day=1/a.jsonl", "day=1/b.jsonl", "day=2/a.jsonl"):
        put(name, [1, 2])
    with pytest.warns(StreamscWarning, match="Copies.*: day=1/b.jsonl"):
        assert reader.run() == [1, 2, 1, 2]
    assert reader.run() == []


def test_files_are_read_oldest_first():
    for age, name in enumerate("bca"):
        put(name, [age])
        os.utime(f"in/{name}", (age, age))
    assert Reader().run() == [0, 1, 2]


def test_a_removed_file_is_remembered_for_a_day(monkeypatch):
    reader, now = Reader(), time.time()
    for hours, expected in [(0, [1, 2]), (23, []), (48, [1, 2])]:
        monkeypatch.setattr(
            ledger, "time", type("Clock", (), {"time": lambda h=hours: now + 3600 * h})
        )
        put("other", [100 + hours])
        reader.run()
        put(f"{hours}.jsonl", [1, 2])
        assert reader.run() == expected
        os.remove(f"in/{hours}.jsonl")
        reader.run()
    assert reader.notes == ["Read before, under another name: 23.jsonl"]


def test_a_half_read_file_that_is_removed_is_told_and_goes_on_if_it_comes_back():
    reader = Reader()
    put("a.jsonl", range(60))
    count = len(reader.run(1))
    os.rename("in/a.jsonl", "away")
    with pytest.warns(StreamscWarning, match=f"a.jsonl was removed after {count} of its rows"):
        assert reader.run() == []
    os.rename("away", "in/b.jsonl")
    reader.run()
    assert reader.ids == list(range(60))


def test_a_rotation_between_hashing_and_parsing_mixes_nothing_up(monkeypatch):
    reader, steps = Reader(), intake.Intake._steps
    put("a.jsonl", [1, 2])

    def rotated_first(*arguments):
        monkeypatch.setattr(intake.Intake, "_steps", steps)
        os.rename("in/a.jsonl", "in/b.jsonl")
        put("a.jsonl", [3, 4])
        return steps(*arguments)

    monkeypatch.setattr(intake.Intake, "_steps", rotated_first)
    assert sorted(reader.run() + reader.run()) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("name", "data", "wait"),
    [
        ("a.jsonl", text([1]).encode(), "REST"),
        ("a.jsonl", text([1]).encode()[:-1], "LONG_REST"),
        ("a.jsonl.gz", gzip.compress(text([1]).encode())[:-9], "PATIENCE"),
    ],
    ids=["fresh", "no line break", "cut short"],
)
def test_a_file_is_left_until_it_has_rested(monkeypatch, name, data, wait):
    Path("in", name).write_bytes(data)
    monkeypatch.setattr(folder, wait, 60)
    ticks = folder.Folder("in", FeedOptions(tolerant=True, watch=True)).read(None)
    assert [next(ticks) for _ in range(3)] == [None] * 3
    monkeypatch.setattr(folder, "LONG_REST", 0)
    monkeypatch.setattr(folder, wait, 0)
    delivery = next(filter(None, ticks))
    assert delivery.batch or delivery.rejects


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing")
def test_a_first_run_without_watch_leaves_a_file_that_is_open(job, records, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "streamsc")
    monkeypatch.setattr(folder, "LONG_REST", -1)
    pq.write_table(pa.Table.from_pylist(records[:300]), "in/a.parquet")
    with open("in/b.jsonl", "w") as file:
        print(json.dumps(records[300]), file=file, flush=True)
        assert job.run("in").n_seen == 300
        print(json.dumps(records[301]), file=file)
    assert "Left for a later run, as unfinished: b.jsonl" in caplog.messages
    job.run("in")
    assert job.ids() == list(range(302))


def test_a_stopped_first_run_goes_on_to_the_parts_of_an_unbroken_one(job, records, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 20_000)
    Path("in/a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in records[:1500]))
    stop = threading.Event()
    assert job.run("in", checkpoint_every=400, stop=stop, on_event=lambda _: stop.set()).stopped
    assert 0 < len(job.ids()) < 1500
    pack("a.jsonl")
    pq.write_table(pa.Table.from_pylist(records[1500:1600]), "in/0.parquet")
    job.run("in", checkpoint_every=400)
    job.run("in", checkpoint_every=400, output="whole/", checkpoint="other")
    assert pq.read_table("out") == pq.read_table("whole")
    assert [int(path.stem[5:]) for path in sorted(Path("whole").iterdir())] == [0, 400, 800, 1200]


@pytest.mark.parametrize("denied", ["in/b.jsonl", "in/inner"])
def test_what_cannot_be_opened_is_set_aside_once_and_read_when_it_can(monkeypatch, denied):
    def refusing(real):
        def call(path, *more, **named):
            if path == denied:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            return real(path, *more, **named)

        return call

    for number, name in enumerate(["a.jsonl", "b.jsonl", "inner/c.jsonl"]):
        put(name, [number])
    reader = Reader()
    with monkeypatch.context() as patch:
        patch.setattr(intake, "open", refusing(open), raising=False)
        patch.setattr(os, "listdir", refusing(os.listdir))
        with pytest.raises(InputError, match=f"Cannot read {denied}: Permission denied"):
            Reader(tolerant=False).run()
        assert (len(reader.run()), reader.run()) == (2, [])
    assert [reject.place for reject in reader.rejects] == [f"{denied}, from row 0 on"]
    reader.run()
    assert sorted(reader.ids) == [0, 1, 2]


@pytest.mark.parametrize("place", ["in", "in/inner"])
def test_a_delta_table_is_followed_by_its_log(place):
    deltalake = pytest.importorskip("deltalake")

    def append(*ids):
        deltalake.write_deltalake(place, pa.table({"id": ids}), mode="append")

    append(0, 1)
    deltalake.DeltaTable(place).delete("id = 0")
    reader = Reader()
    assert reader.run() == [1]
    append(2, 3)
    append(2, 3)
    pq.write_table(pa.table({"id": [9]}), f"{place}/uncommitted.parquet")
    assert reader.run() == [2, 3, 2, 3]
    deltalake.DeltaTable(place).optimize.compact()
    assert (reader.run(), reader.rejects) == ([], [])
    deltalake.DeltaTable(place).delete("id = 2")
    strict = Reader(tolerant=False)
    strict.position = reader.position
    with pytest.raises(InputError, match="may repeat rows"):
        strict.run()
    append(4)
    assert (reader.run(), reader.run(), len(reader.rejects)) == ([4], [], 1)
