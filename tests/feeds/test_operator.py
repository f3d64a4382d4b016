"""Random operator actions on a folder's job, against a plain list of the rows that were put in.

STREAMSC_SEQUENCES=300 plays all the sequences. A kill is played in this process: at one of the
job's renames or syncs its files are copied, and once the job has unwound they are put back.
"""

import bz2
import collections
import contextlib
import gzip
import json
import lzma
import os
import random
import re
import shutil
import threading
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc.errors import OutputError
from streamsc.feeds import folder
from streamsc.io.sources import decoding, formats
from streamsc.jobs.editing import Edits, edit

pytestmark = pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
SEQUENCES, ACTIONS = int(os.environ.get("STREAMSC_SEQUENCES", 4)), 20
SETTINGS = {
    "n_clusters": 2,
    "sample_size": 60,
    "solver": "trr",
    "center": False,
    "coder": "subspace",
    "n_threads": 1,
    "refresh": "never",
}
CODECS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
FIRST_ID = 700_000


class Killed(BaseException):
    pass


class Operator:
    """Fills in/, runs the job in job/, and takes parts and rejects away to taken/."""

    def __init__(self, seed, monkeypatch):
        self.random, self.monkeypatch = random.Random(seed), monkeypatch
        #: The ids that were put in, and those of them that nothing is wrong with.
        self.ids, self.good = [], set()
        self.names, self.log, self.is_clean = 0, [], True
        #: The files that a job has been through since they last changed.
        self.done = set()
        self.renames = []
        self.options = {
            "format": self.random.choice(["parquet", "parquet", "ipc", "csv", "jsonl"]),
            "checkpoint_every": self.random.choice([13, 30, 70, 1000]),
            "checkpoint": "job/c",
            "rejects": "job/bad",
            "events": "job/events",
        }
        for name in ("job", "taken"):
            os.mkdir(name)

    def play(self):
        weights = {
            self.drop: 5,
            self.drop_odd: 2,
            self.rename: 2,
            self.rotate: 2,
            self.compress: 2,
            self.append: 2,
            self.copy: 1,
            self.remove: 1,
            self.take_parts: 2,
            self.take_rejects: 1,
            self.edit: 1,
            self.run: 2,
            self.run_and_meddle: 7,
        }
        if self.random.random() < 0.2:
            self.drop_odd()
        self.drop(n=120)
        self.drop(n=120)
        for action in self.random.choices(list(weights), list(weights.values()), k=ACTIONS):
            self.log.append(action.__name__)
            action()
        self.run()

    # The input

    def rows(self, n=None, *, good=True):
        rows = []
        for _ in range(n or self.random.randint(1, 40)):
            self.ids.append(number := FIRST_ID + len(self.ids))
            self.good |= {number} if good else set()
            size, side = self.random.uniform(1, 9), self.random.choice([-1, 1])
            cells = (size, side * size, size + side * self.random.random())
            rows.append(
                {"id": number} | {k: round(x, 3) for k, x in zip("abc", cells, strict=True)}
            )
        return rows

    def lines(self, kind, n=None):
        """Rows as text, of which some are broken."""
        lines = []
        for row in self.rows(n):
            line = json.dumps(row) if kind == "jsonl" else ",".join(map(str, row.values()))
            if lines and self.random.random() < 0.05:
                line = line + self.random.choice([",1,2", "\0"])
                self.good.remove(row["id"])
            lines.append(line + "\n")
        return "".join(lines)

    def new_name(self, ending):
        self.names += 1
        path = Path("in", self.random.choice(["", "", "deep"]), f"{self.names}{ending}")
        path.parent.mkdir(exist_ok=True)
        return path

    def pick(self, *kinds):
        paths = sorted(p for p in Path("in").rglob("*.*") if not kinds or p.suffix in kinds)
        return self.random.choice(paths) if paths else None

    def drop(self, path=None, n=None):
        path = path or self.new_name(self.random.choice([".csv", ".jsonl", ".parquet"]))
        if path.suffix == ".parquet":
            pq.write_table(pa.Table.from_pylist(self.rows(n)), path)
        else:
            path.write_text("id,a,b,c\n" * (path.suffix == ".csv") + self.lines(path.suffix[1:], n))

    def drop_odd(self):
        """A file that lacks the features, has another column or type, or is no data."""
        kind = self.random.choice(["lacks", "cluster", "name", "late", "type", "junk", "empty"])
        if kind in ("junk", "empty"):
            junk = b"PAR1%bPAR1" % self.random.randbytes(40)
            self.new_name(".bin").write_bytes(junk * (kind == "junk"))
            return
        more = {
            "cluster": {"cluster": 3},
            "name": {"name": "x"},
            "late": {f"note{self.names}": "y"},
            "type": {"ts": self.random.choice([2**60 + 1, 0.5, "noon"])},
        }
        rows = self.rows(self.random.randint(1, 9), good=kind in ("late", "type"))
        rows = [row | more[kind] if kind in more else {"id": row["id"], "q": 0.5} for row in rows]
        pq.write_table(pa.Table.from_pylist(rows), self.new_name(".odd"))

    def rename(self, path=None):
        if path := path or self.pick():
            path.rename(self.new_name("".join(path.suffixes)))
            self.done.discard(path)

    def rotate(self):
        if path := self.pick(".csv", ".jsonl", ".parquet"):
            if self.random.random() < 0.5:
                self.rename(path)
            else:  # As logrotate's copytruncate does.
                shutil.copyfile(path, self.new_name(path.suffix))
                self.done.discard(path)
            self.drop(path)

    def compress(self):
        if path := self.pick(".csv", ".jsonl", ".parquet"):
            ending = self.random.choice(sorted(CODECS))
            if not (packed := Path(f"{path}{ending}")).exists():
                packed.write_bytes(CODECS[ending].compress(path.read_bytes()))
                path.unlink()
        elif path := self.pick(*CODECS):
            path.with_suffix("").write_bytes(CODECS[path.suffix].decompress(path.read_bytes()))
            path.unlink()
        self.done.discard(path)

    def append(self):
        if path := self.pick(".csv", ".jsonl"):
            with path.open("a") as file:
                file.write(self.lines(path.suffix[1:]))
            self.done.discard(path)

    def copy(self):
        """A second delivery of a file that was read."""
        if (path := self.pick(*CODECS)) in self.done:
            shutil.copyfile(path, self.new_name("".join(path.suffixes)))

    def remove(self):
        if (path := self.pick()) in self.done:
            path.unlink()
            self.done.remove(path)

    # The output

    def take_parts(self):
        for part in sorted(Path("job/out").glob("part-*")):
            if self.random.random() < 0.6:
                assert not Path("taken", part.name).exists()
                part.rename(Path("taken", part.name))

    def take_rejects(self):
        if self.is_clean and os.path.exists("job/bad"):
            os.rename("job/bad", f"taken/bad{len(self.log)}")

    def edit(self):
        if os.path.exists("job/c") and (model := streamsc.SubspaceClusterer.load("job/c").model):
            self.renames.append(name := f"name {len(self.log)}")
            edit("job/c", "job/c", Edits(names=[(str(model.cluster_ids[0]), name)]))

    # The job

    def start(self, output="job/out/", **more):
        return streamsc.run("in", output, **SETTINGS | self.options | more)

    def run(self):
        self.start()
        self.is_clean, self.done = True, set(Path("in").rglob("*.*"))

    def run_and_meddle(self):
        """Run the job, and act before some of its writes, of its reads and of its polls."""
        stop, turn = threading.Event(), threading.RLock()
        moves = [self.rename, self.compress, self.rotate, self.append]
        writes = [self.kill] * 5 + [stop.set, self.take_parts, self.take_parts, *moves]
        due = {("write", self.random.randrange(24)): self.random.choice(writes) for _ in range(3)}
        due["read", self.random.randrange(12)] = self.random.choice(moves)
        due["sync", self.random.randrange(30)] = self.intrude
        due |= {("poll", i): self.random.choice([self.drop, *moves]) for i in range(4)}
        due["poll", 6] = stop.set
        counts, acting = collections.Counter(), []

        def meddling(real, *kinds):
            def step(*arguments):
                with turn:
                    for kind in () if acting else kinds:
                        counts[kind] += 1
                        if action := due.get((kind, counts[kind] - 1)):
                            self.log.append(f"{action.__name__} before a {kind}")
                            acting.append(action)
                            action()
                            acting.clear()
                return real(*arguments)

            return step

        self.is_clean = False
        try:
            with self.monkeypatch.context() as patch:
                for owner, name, *kinds in [
                    (os, "replace", "write"),
                    (os, "unlink", "write"),
                    (os, "fsync", "write", "sync"),
                    (formats, "read_file", "read"),
                    (folder.Folder, "_poll", "poll"),
                ]:
                    patch.setattr(owner, name, meddling(getattr(owner, name), *kinds))
                self.start(stop=stop, watch=self.random.random() < 0.4)
        except Killed:
            shutil.rmtree("job")
            os.rename("killed", "job")

    def kill(self):
        shutil.copytree("job", "killed")
        raise Killed

    def intrude(self):
        """A second job and a mistaken edit, while the first job runs."""
        with pytest.raises(OutputError, match="another run"):
            self.start("other/")
        with contextlib.suppress(streamsc.StreamscError):  # There may be no clusters yet.
            assert edit("job/c", "job/c", Edits(names=[("999", "lost")]), 0).model is None

    # The outcome

    def written(self):
        parts = [*Path("job/out").glob("part-*"), *Path("taken").glob("part-*")]
        return [int(i) for part in parts for i in ids_in(part)]

    def rejected(self):
        paths = [Path("job/bad"), *Path("taken").glob("bad*")]
        lines = [line for path in paths for line in path.read_text().splitlines()]
        found = (re.match(r'(?:\{"id": )?"?(\d+)', json.loads(line)["record"]) for line in lines)
        return [int(match[1]) for match in found if match]


def ids_in(part):
    if part.suffix == ".parquet":
        return pq.read_table(part, columns=["id"])["id"].to_pylist()
    if part.suffix == ".arrow":
        return pa.ipc.open_file(part).read_all()["id"].to_pylist()
    lines = part.read_text().splitlines()
    if part.suffix == ".jsonl":
        return [json.loads(line)["id"] for line in lines]
    return [line.split(",")[lines[0].split(",").index("id")] for line in lines[1:]]


@pytest.mark.parametrize("seed", range(SEQUENCES))
def test_every_row_is_in_the_output_or_the_rejects_once(seed, monkeypatch):
    monkeypatch.setattr(folder, "REST", 0)
    monkeypatch.setattr(folder, "LONG_REST", -1)  # A file that changes is left for the next run.
    monkeypatch.setattr(folder, "POLL", 0.001)
    monkeypatch.setattr(folder, "LONGEST_POLL", 0.001)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 700)
    monkeypatch.setattr(os, "fsync", fsync)
    operator = Operator(seed, monkeypatch)
    try:
        operator.play()
    finally:
        print(*operator.log, sep="\n")
    written, rejected = operator.written(), operator.rejected()
    counts = collections.Counter(written + rejected)
    assert {i: counts[i] for i in {*counts, *operator.ids} if counts[i] != 1} == {}
    assert operator.good - set(written) == set()
    events = map(json.loads, Path("job/events").read_text().splitlines())
    assert [event["name"] for event in events if event["kind"] == "named"] == operator.renames
    assert not list(Path("job").rglob(".*"))


def fsync(_):
    """No power is cut here, so nothing needs to wait for the disk."""
