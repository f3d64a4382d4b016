"""Scaling out on Dask."""

import dataclasses
import math
import pickle
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streamsc
from benchmarks.measure import best_time, table, timed
from streamsc import dask
from streamsc.io.features.extras import Extras
from streamsc.io.sources.opener import open_source
from streamsc.labelling import sampling
from streamsc.labelling.results import Columns
from streamsc.scale_out import passes, pieces
from streamsc.settings import Settings
from tests.synthetic import draw, random_bases

# Rows, features, clusters, and the dimension of each cluster.
CASES = ((6_000_000, 16, 10, 3), (320_000, 384, 77, 8))
FILES, REPEATS = 8, 2
# Tasks of a few rows each, whose cost is all overhead.
TINY_TASKS = 400
BILLION, WORKERS = 10**9, 100
# Not measured: what shared storage might deliver to all workers together, in bytes a second.
STORAGE_RATE = 10e9


@dataclasses.dataclass
class Case:
    name: str
    n: int
    rows: Path
    settings: object
    # Seconds for the sampling pass and the assigning pass, by number of workers; 0 is no Dask.
    passes: dict = dataclasses.field(default_factory=dict)
    model: object = None
    fit: float = 0
    footer: float = 0
    bytes_out: int = 0


def write_case(folder: Path, n: int, width: int, k: int, dim: int) -> Case:
    rng, rows, each = np.random.default_rng(0), folder / f"rows{width}", n // FILES
    bases = random_bases(k, width, dim, rng)
    rows.mkdir()
    for i in range(FILES):
        X = draw(bases, rng.integers(k, size=each), rng).astype(np.float32)
        vectors = pa.FixedSizeListArray.from_arrays(X.ravel(), width)
        pq.write_table(
            pa.table({"id": i * each + np.arange(each), "v": vectors}),
            rows / f"{i}.parquet",
            row_group_size=dask.ROWS_PER_TASK,
            use_dictionary=False,
            compression="none",
        )
    settings = Settings(k)
    return Case(f"{width} features, k={k}", each * FILES, rows, settings)


def size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def run_alone(case: Case, out: Path) -> None:
    def sample():
        return sampling.draw(case.rows, case.settings, Extras())

    def assign():
        labelled = case.model._labeller.changed(n_threads=1).label(open_source(case.rows).batches())
        pieces.write_all(labelled, str(out / "all.parquet"), Columns("id"), "parquet")

    drawn = sample()
    case.model, case.fit = timed(lambda: streamsc.Model(drawn.fit(case.settings)))
    case.footer = best_time(lambda: open_source(case.rows).pieces()) / FILES
    out.mkdir()
    case.passes[0] = best_time(sample, REPEATS), best_time(assign, REPEATS)
    case.bytes_out = size(out)
    shutil.rmtree(out)


def run_passes(case: Case, rows: Path, out: Path, client, per_task=dask.ROWS_PER_TASK, repeats=1):
    def sample():
        passes.draw(open_source(rows), case.settings, client, Extras(), per_task)

    def assign():
        dask.assign(case.model, rows, out, client=client, keep="id", rows_per_task=per_task)

    seconds = best_time(sample, repeats), best_time(assign, repeats)
    shutil.rmtree(out)
    return seconds


def scheduling_cost(case: Case, folder: Path, client) -> float:
    """Processor seconds of this process, which holds scheduler and client, for a task of a pass."""
    head = next(pq.ParquetFile(case.rows / "0.parquet").iter_batches(TINY_TASKS))
    pq.write_table(pa.table(head), tiny := folder / "tiny.parquet", row_group_size=1)
    start = time.process_time()
    run_passes(case, tiny, folder / "out", client, per_task=1)
    return (time.process_time() - start) / (2 * TINY_TASKS)


def measured(case: Case) -> list[list[str]]:
    def line(workers: int, name: str) -> list[str]:
        sample, assign = case.passes[workers]
        ratios = (f"{sum(case.passes[peer]) / (sample + assign):.2f}×" for peer in (0, 1))
        return [f"{case.n:,} rows, {case.name}", name, f"{sample:.2f}", f"{assign:.2f}", *ratios]

    return [line(0, "no Dask"), line(1, "1 worker"), line(2, "2 workers")]


def projected(case: Case, per_task: float) -> dict[str, str]:
    scale, tasks = BILLION / case.n, math.ceil(BILLION / dask.ROWS_PER_TASK)
    working = 2 * sum(case.passes[2]) * scale / WORKERS
    moved = (2 * size(case.rows) + case.bytes_out) * scale
    files = tasks * dask.ROWS_PER_TASK // 1_000_000
    serial = {"the fit": case.fit, "reading footers": 2 * files * case.footer}
    parallel = {"the workers": working, "the scheduler": 2 * tasks * per_task}
    stored = parallel | {"storage": moved / STORAGE_RATE}

    def outcome(overlapping: dict[str, float]) -> str:
        costs = serial | overlapping
        total = sum(serial.values()) + max(overlapping.values())
        return f"**{total:.0f}**, limited by {max(costs, key=costs.get)}"

    sample_bytes = len(case.model.sample) * len(case.model.feature_names) * 4
    return {
        f"footers of {files:,} files, read twice by the client, s": (
            f"{serial['reading footers']:.1f}"
        ),
        "the fit, on the client, s": f"{case.fit:.1f}",
        "both passes on the workers, s": f"{working:.1f}",
        f"scheduling {2 * tasks:,} tasks meanwhile, s": f"{parallel['the scheduler']:.1f}",
        "read and written, GB": f"{moved / 1e9:,.0f}",
        "storage that keeps the workers busy, GB/s": f"{moved / working / 1e9:.0f}",
        "samples merged among the workers, at most, GB": f"{tasks * sample_bytes / 1e9:.1f}",
        "the Model, to each worker, MB": f"{len(pickle.dumps(case.model)) / 1e6:.1f}",
        "in all, if storage keeps up, s": outcome(parallel),
        f"in all, with storage of {STORAGE_RATE / 1e9:.0f} GB/s, s": outcome(stored),
    }


def main(data: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases, out = [write_case(folder, *case) for case in CASES], folder / "out"
        for case in cases:
            run_alone(case, out)
        for workers in (1, 2):
            start = time.perf_counter()
            with dask.connect("local", n_workers=workers) as client:
                start_up = time.perf_counter() - start
                for case in cases:
                    case.passes[workers] = run_passes(case, case.rows, out, client, repeats=REPEATS)
                if workers == 2:
                    per_task = scheduling_cost(cases[0], folder, client)
        columns = [projected(case, per_task) for case in cases]
    method = (
        f"Synthetic float32 vectors in {FILES} uncompressed Parquet files, held in the page cache. "
        "One pass draws the sample; the other assigns every row and writes its id and results. "
        f"Each worker, and the run without Dask, has one thread. Times are the best of {REPEATS}. "
        f"They leave out the fit, which is the same for all, and the {start_up:.1f} s that two "
        "workers take to start. Scheduler and client share the machine with the workers."
    )
    header = ["input", "on", "sample, s", "assign, s", "speed against no Dask", "against 1 worker"]
    projection = (
        f"## A billion rows on {WORKERS} workers\n\nWorked out, not measured. A worker has one "
        "thread, and its cost for each row is that of the run on two workers, which errs high: "
        "that run's fixed costs are spread over few rows. A task takes "
        f"{dask.ROWS_PER_TASK:,} rows, and cost scheduler and client {per_task * 1e3:.1f} ms of "
        f"processor time in passes of {TINY_TASKS} tiny tasks. Footers and the fit come first or "
        "between the passes; workers, scheduler and storage overlap, so the slowest of them "
        "counts. Network latency and slow workers are left out."
    )
    lines = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return "\n\n".join(
        [
            method,
            table(header, [line for case in cases for line in measured(case)]),
            projection,
            table(["", *(case.name for case in cases)], lines),
        ]
    )
