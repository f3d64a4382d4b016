"""Memory and time as the input grows, and streams that are killed."""

import hashlib
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import table
from benchmarks.processes import COMMAND, measured
from tests.synthetic import draw, random_bases

SMALL, LARGE, WIDTH, K, DIMENSION = 400_000, 4_000_000, 64, 10, 4
GROUP_ROWS = 50_000
MOST_MEMORY, MOST_TIME = 1.15, 11
KILLS, KILLED_ROWS, CHECKPOINT_ROWS = 50, 600_000, 20_000
# A run adds up to this many parts, and is then killed within as many checkpoint intervals.
KILL_INTERVALS = 2


def main(data: Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        return f"{growth(Path(folder))}\n\n{kills(Path(folder))}"


def write_rows(path: Path, n: int, group_rows: int, newcomers: int = 0) -> None:
    """Rows near K subspaces, of which the last `newcomers` join half way."""
    rng = np.random.default_rng(0)
    bases = random_bases(K, WIDTH, DIMENSION, rng)

    def block(start: int) -> pa.Table:
        ids = np.arange(start, min(start + GROUP_ROWS, n))
        rows = draw(bases, rng.integers(K - newcomers * (ids < n // 2)), rng).astype(np.float32)
        return pa.table({"id": ids, "x": pa.FixedSizeListArray.from_arrays(rows.ravel(), WIDTH)})

    rows = pa.concat_tables(map(block, range(0, n, GROUP_ROWS)))
    pq.write_table(rows, path, group_rows, use_dictionary=False, compression="none")
    assert pq.read_metadata(path).num_row_groups == -(-n // group_rows)


def growth(folder: Path, small: int = SMALL, large: int = LARGE) -> str:
    source, output, lines = folder / "in.parquet", folder / "out.parquet", []
    commands = ("cluster", "stream")
    write_rows(source, GROUP_ROWS, GROUP_ROWS)
    for command in commands:  # Compiling is no part of the measurement.
        measured(command, source, "-k", K, "-o", output)
    for layout in ("many", "one"):
        found = {}
        for n in (small, large):
            write_rows(source, n, GROUP_ROWS if layout == "many" else n)
            for command in commands:
                found[command, n] = measured(command, source, "-k", K, "-o", output)
                assert pq.read_metadata(output).num_rows == n
                output.unlink()
        for command in commands:
            (m0, t0), (m1, t1) = found[command, small], found[command, large]
            memory = [f"{m0:.0f} → {m1:.0f}", f"{m1 / m0:.2f}"]
            seconds = [f"{t0:.1f} → {t1:.1f}", f"{t1 / t0:.1f}"]
            holds = m1 <= MOST_MEMORY * m0 and t1 <= MOST_TIME * t0
            lines.append([f"`{command}`", layout, *memory, *seconds, "yes" if holds else "**no**"])
    header = ["command", "row groups", "peak MiB", "ratio", "seconds", "ratio", "within the aim"]
    return (
        f"## From {small:,} to {large:,} rows\n\nSynthetic rows of {WIDTH} dimensions, k={K}, "
        "Parquet to Parquet, with default settings. Each figure is for a whole process. The aim is "
        f"at most {MOST_MEMORY} times the memory and {MOST_TIME} times the time.\n\n"
        + table(header, lines)
    )


class Job:
    """A stream with parts, a checkpoint and events, in a folder of its own."""

    def __init__(self, folder: Path, source: Path) -> None:
        folder.mkdir()
        self.folder, self.parts, self.events = folder, folder / "out", folder / "events.jsonl"
        self.command = [*COMMAND, "stream", source, "-k", str(K - 1), "--max-clusters", str(2 * K)]
        self.command += ["-o", f"{self.parts}/", "--events", self.events]
        self.command += ["--checkpoint", folder / "c.ssc", f"--checkpoint-every={CHECKPOINT_ROWS}"]

    def start(self, parts: int) -> subprocess.Popen:
        """Start a run, and wait until it is writing and has added these parts, or has ended."""
        stale = set(self.parts.glob(".*.tmp"))
        parts += len(list(self.parts.glob("part-*")))
        child = subprocess.Popen(self.command, stderr=subprocess.DEVNULL)
        while child.poll() is None and (
            set(self.parts.glob(".*.tmp")) <= stale or len(list(self.parts.glob("part-*"))) < parts
        ):
            time.sleep(0.002)
        return child

    def finish(self) -> None:
        subprocess.run(self.command, check=True, capture_output=True)

    def ids(self) -> np.ndarray:
        """Read the folder whole, as a user would."""
        rows = pq.read_table(self.parts)
        return rows["id"].to_numpy() if rows.num_rows else np.zeros(0, int)

    def files(self) -> dict[Path, bytes]:
        """A digest of every file but the checkpoint, hidden ones included."""
        paths = (p for p in self.folder.rglob("*") if p.is_file() and p.name != "c.ssc")
        return {p.relative_to(self.folder): hashlib.sha256(p.read_bytes()).digest() for p in paths}


def kills(folder: Path, n_kills: int = KILLS, n: int = KILLED_ROWS) -> str:
    source, rng = folder / "drifting.parquet", np.random.default_rng(0)
    write_rows(source, n, GROUP_ROWS, newcomers=1)
    unbroken = Job(folder / "unbroken", source)
    unbroken.finish()
    times = sorted(os.path.getmtime(part) for part in unbroken.parts.iterdir())
    interval, expected = (times[-1] - times[0]) / (len(times) - 1), unbroken.files()
    stops, jobs, readable, identical, lost, doubled = [], 0, 0, 0, 0, 0
    while len(stops) < n_kills:
        jobs += 1
        job, written = Job(folder / f"job{jobs}", source), 0
        while len(stops) < n_kills and written < n:
            with job.start(rng.integers(KILL_INTERVALS + 1)) as child:
                time.sleep(rng.uniform(0, KILL_INTERVALS * interval))
                child.kill()
            if child.returncode not in (0, -signal.SIGKILL):
                raise RuntimeError(f"a resumed run ended with status {child.returncode}")
            written = len(ids := job.ids())
            if written < n:  # A kill that came after the last part does not count.
                stops.append(written)
                readable += np.array_equal(ids, np.arange(written))
        job.finish()
        counts = np.bincount(job.ids(), minlength=n)
        lost, doubled = lost + (counts == 0).sum(), doubled + (counts > 1).sum()
        identical += job.files() == expected
    born = unbroken.events.read_text().count('"born"')
    lines = [
        ["clusters born in the unbroken run", born],
        ["kills while rows were still to be written", len(stops)],
        ["different checkpoints at which they fell", len(set(stops))],
        ["folder readable after the kill, with the first rows in order", f"{readable} times"],
        ["rows lost", lost],
        ["rows doubled", doubled],
        [
            "jobs with the same bytes in parts and events as an unbroken run",
            f"{identical} of {jobs}",
        ],
    ]
    return (
        f"## Kills\n\n`stream` over {n:,} rows in which a subspace joins, with `-o DIR/`, "
        f"`--events` and a checkpoint every {CHECKPOINT_ROWS:,} rows. Once a run is writing and "
        f"has added from 0 to {KILL_INTERVALS} parts, it gets SIGKILL at a random moment within "
        f"{KILL_INTERVALS} checkpoint intervals. The same command is run until the job is done.\n\n"
        + table(["", "result"], lines)
    )
