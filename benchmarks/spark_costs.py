"""The costs of a micro-batch on Spark, and the rate of 100 executors."""

import collections
import contextlib
import math
import pickle
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import streamsc
from benchmarks.measure import best_time, table, timed
from benchmarks.spark import apart, texts, vectors
from streamsc.spark import frames
from streamsc.spark.driver import Driver
from streamsc.spark.folder import Folder
from tests.local_spark import add_files, drain, files_stream, session

CORES, BATCHES, FILES = 2, 4, 20
EXECUTORS, CORES_EACH, INTERVALS = 100, 4, (15, 60)
# For each kind of row: its width or 0 for text, its clusters, and a small and a large batch.
KINDS = {
    "16 numbers": (16, 10, 20_000, 1_000_000),
    "384 numbers": (384, 77, 20_000, 120_000),
    "text, with `embed`": (0, None, 100, 1000),
}
STEPS = {Driver: ("take", "_pass", "_write"), frames: ("partition_sizes",), Folder: ("publish",)}


class Costs(NamedTuple):
    """In seconds, and then in bytes."""

    row: float
    row_alone: float
    jobs: float
    driver: float
    file: float
    merge: float
    fit: float
    summary_size: int
    row_size: float


@contextlib.contextmanager
def stopwatch():
    """The result and the seconds of each call, for some steps of the driver."""
    calls = collections.defaultdict(list)

    def watched(name, function):
        def call(*arguments):
            calls[name].append(timed(lambda: function(*arguments)))
            return calls[name][-1][0]

        return call

    with contextlib.ExitStack() as stack:
        for owner, name in ((owner, name) for owner, names in STEPS.items() for name in names):
            stack.enter_context(mock.patch.object(owner, name, watched(name, getattr(owner, name))))
        yield calls


def batch_costs(spark, parent: Path, rows, n: int, partitions: int, settings):
    """The median seconds of Spark's jobs, of the driver and of moving files; and a summary."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    add_files(folder / "in", rows, [n // partitions] * partitions * BATCHES)
    with stopwatch() as calls:
        drain(files_stream(spark, folder / "in", partitions), folder, **settings)
    spent = {name: np.array([seconds for _, seconds in own[1:]]) for name, own in calls.items()}
    jobs = spent["partition_sizes"] + spent["_pass"] + spent["_write"]
    driver = spent["take"] - jobs - spent["publish"]
    return *map(np.median, (jobs, driver, spent["publish"])), calls["_pass"][-1][0][1]


def measured(folder: Path, data: Path, width: int, k, small: int, large: int) -> Costs:
    warnings.simplefilter("ignore")
    embed, used = None if width else True, BATCHES * large
    rows = vectors(used + (BATCHES + 1) * small, width, k) if width else texts(data)
    later = rows[used:]  # No text may come twice, or it would not be embedded again.
    model, fit = timed(lambda: streamsc.fit(later[-max(small, 1000) :], k, embed=embed))
    settings = {"init": model, "embed": embed, "keep": "id", "n_clusters": k, "refresh": "never"}
    with session(folder, f"local[{CORES}]", spark_driver_memory="8g") as spark:
        many, driver, _, summary = batch_costs(spark, folder, rows, large, CORES, settings)
        few = batch_costs(spark, folder, later, small, CORES, settings)[0]
        moving = batch_costs(spark, folder, later, FILES, FILES, settings)[2]
    row, parcel = CORES * (many - few) / (large - small), pickle.dumps(summary)
    alone = rows[:used] if width else later[BATCHES * small :][:large]
    seconds = timed(lambda: streamsc.run(alone, f"{folder}/alone/", **settings))[1]
    return Costs(
        row,
        CORES * seconds / len(alone),
        few - small * row / CORES,
        driver,
        moving / FILES,
        best_time(lambda: summary.merge(pickle.loads(parcel))),
        fit,
        len(parcel),
        rows.nbytes / len(rows),
    )


def figures(costs: Costs) -> dict[str, str]:
    return {
        "a row on Spark, µs of one core": f"{1e6 * costs.row:,.1f}",
        "a row in `streamsc.run` on two cores, µs of one": f"{1e6 * costs.row_alone:,.1f}",
        "Spark's jobs for a batch, beyond its rows, s": f"{costs.jobs:.2f}",
        "the driver learns a summary and saves, s": f"{costs.driver:.2f}",
        "the driver moves a file, ms": f"{1e3 * costs.file:.1f}",
        "merging one summary, ms": f"{1e3 * costs.merge:.0f}",
        "a summary, MB": f"{costs.summary_size / 1e6:.1f}",
        "a fit, s": f"{costs.fit:.1f}",
    }


def worked_out(costs: Costs) -> dict[str, str]:
    tasks = EXECUTORS * CORES_EACH
    levels = math.ceil(math.log(tasks, frames.FAN_IN))
    fixed = {
        "Spark's jobs": costs.jobs * (levels + 2) / 3,
        "merging": 2 * frames.FAN_IN * levels * costs.merge,
        "the driver's learning": costs.driver,
        "moving files": 2 * tasks * costs.file,
    }
    serial, ceiling = sum(fixed.values()), tasks / costs.row
    lines = {"rows a second if the executors never waited": _rounded(ceiling)}
    lines["they wait in each batch, s"] = f"{serial:.1f}, most for {max(fixed, key=fixed.get)}"
    for interval in INTERVALS:
        rate = ceiling * max(1 - serial / interval, 0)
        limit = "the waits" if 2 * serial > interval else "the executors"
        lines[f"rows a second, in batches of {interval} s"] = (
            f"**{_rounded(rate)}**, limited by {limit}"
        )
    return lines | {"the source must then give, MB/s": f"{rate * costs.row_size / 1e6:,.0f}"}


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.0f}"


def main(data: Path) -> str:
    narrow, wide, text = (apart(measured, data, *case) for case in KINDS.values())
    text = wide._replace(row=text.row, row_alone=text.row_alone, row_size=text.row_size)

    def by_kind(lines_of) -> str:
        columns = [lines_of(costs) for costs in (narrow, wide, text)]
        return table(["", *KINDS], [[name, *(own[name] for own in columns)] for name in columns[0]])

    return f"""A settled stream from Parquet files to a folder of ids and results, on a local \
Spark with {CORES} cores. The vectors are synthetic and the texts are news items. A row's cost \
is the slope between a small batch and a large one, each the median of {BATCHES - 1} after a \
first. Text takes its costs for each batch from the 384 numbers, as wide as its vectors.

{by_kind(figures)}

## {EXECUTORS} executors

Worked out, not measured. Each has {CORES_EACH} such cores, and a batch has a partition for each \
core. They wait for the fixed part of Spark's jobs, which grows with the levels of the tree; for \
the fullest task of each level, taken to merge {2 * frames.FAN_IN} summaries; for the driver to \
learn and save; and for it to move each file twice, once for Spark and once for streamsc. A batch \
in which a refit is due waits for that too. The network, the scheduling of tasks and slow \
executors are left out. On an object store a move is a copy and takes far longer, so give a \
function as the output there.

{by_kind(worked_out)}"""
