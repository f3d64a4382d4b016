"""Streams on Spark: accuracy, cores and the driver's memory."""

import multiprocessing
import os
import resource
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streamsc
from benchmarks.datasets import classes
from benchmarks.measure import table, timed
from benchmarks.trials import JOINING, joining_order, score
from tests.local_spark import add_files, drain, files_stream, session
from tests.synthetic import draw, random_bases

SEEDS, PARTITIONS = 2, 4
# The rows of a micro-batch, and the settings. The second kind outgrows what travels whole.
BATCHES = ((500, {}), (2500, {"sample_size": 1000}))
TEXTS, TEXT_BATCH = "texts/agnews", 2000
WIDTH, ROWS, MEMORY_BATCH, HEAP = 64, (200_000, 2_000_000), 100_000, "512m"


def apart(work, *arguments):
    """Call a function in a new process, with a folder of its own."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
        return pool.submit(work, Path(folder), *arguments).result()


def as_batches(folder: Path, rows: pa.Table, batch: int) -> None:
    each = batch // PARTITIONS
    add_files(folder / "in", rows, [each] * -(-len(rows) // each))


def vectors(n: int, width: int, k: int) -> pa.Table:
    rng = np.random.default_rng(0)
    X = draw(random_bases(k, width, min(8, width // 5), rng), rng.integers(k, size=n), rng)
    column = pa.FixedSizeListArray.from_arrays(X.astype(np.float32).ravel(), width)
    return pa.table({"id": np.arange(n), "v": column})


def texts(data: Path) -> pa.Table:
    column = pq.read_table(data / f"{TEXTS}.parquet")["text"].unique()
    order = np.random.default_rng(0).permutation(len(column))
    return pa.table({"id": np.arange(len(order)), "text": column.take(order)})


def joining_scores(folder: Path, data: Path):
    """By set, seed and kind of batch: the accuracy on Spark and on one machine."""
    warnings.simplefilter("ignore")
    scores = np.zeros((len(JOINING), SEEDS, len(BATCHES), 2))
    with session(folder) as spark:
        for index in np.ndindex(scores.shape[:3]):
            name, seed, (batch, settings) = JOINING[index[0]], index[1], BATCHES[index[2]]
            rows = pq.read_table(data / f"{name}.parquet")
            rows = rows.take(joining_order(classes(rows), seed))
            y, own = classes(rows), Path(tempfile.mkdtemp(dir=folder))
            rows = rows.select(
                [c for c in rows.column_names if c in ("features", "indices", "values")]
            )
            if "features" in rows.column_names:  # Spark cannot read float16.
                rows = rows.cast(pa.schema({"features": pa.list_(pa.float32())}))
            as_batches(own, rows.append_column("id", [np.arange(len(y))]), batch)
            drain(files_stream(spark, own / "in"), own, keep="id", seed=seed, **settings)
            found = pq.read_table(own / "out").sort_by("id")["cluster"].to_numpy()
            peer, alone = streamsc.SubspaceClusterer(seed=seed, **settings), []
            for start in range(0, len(y), batch):
                before = peer.model
                peer.learn_many(some := rows[start : start + batch])
                alone.append((before or peer.model).predict(some))
            scores[index] = score(y, found)[0], score(y, np.concatenate(alone))[0]
    return scores


def joining(data: Path) -> str:
    means = apart(joining_scores, data).mean(axis=1).reshape(len(JOINING), -1)
    lines = zip([*JOINING, "**mean**"], [*means, means.mean(axis=0)], strict=True)
    header = [text for batch, _ in BATCHES for text in (f"Spark, {batch:,} rows", "one machine")]
    return table(["", *header], [[name, *(f"{v:.1f}" for v in own)] for name, own in lines])


def embedding_seconds(folder: Path, data: Path, cores: int, on_spark: bool) -> list[float]:
    """From the call to the last row and, on Spark, for the batches after the first."""
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    as_batches(folder, texts(data), TEXT_BATCH)
    if not on_spark:
        return [timed(lambda: streamsc.run(folder / "in", f"{folder}/out/", embed=True))[1]]
    with session(folder, f"local[{cores}]") as spark:
        frame = files_stream(spark, folder / "in")
        query, whole = timed(lambda: drain(frame, folder, embed=True))
        later = (batch["durationMs"]["triggerExecution"] for batch in query.recentProgress[1:])
        return [whole, sum(later) / 1000]


def embedding(data: Path) -> str:
    cases = {"Spark, one core": (1, True), "Spark, two": (2, True), "no Spark, two": (2, False)}
    seconds = {name: apart(embedding_seconds, data, *case) for name, case in cases.items()}
    first = next(iter(seconds.values()))
    rows = [
        [name, *(f"{t:.0f} ({one / t:.2f}×)" for t, one in zip(times, first, strict=False)), ""][:3]
        for name, times in seconds.items()
    ]
    return table(["seconds (speed)", "from the call", "after the first batch"], rows)


def driver_memory(folder: Path, files: Path, batch: int) -> list[float]:
    warnings.simplefilter("ignore")
    with session(folder, "local-cluster[2,1,2048]", spark_driver_memory=HEAP) as spark:
        drain(files_stream(spark, files, batch * PARTITIONS // MEMORY_BATCH), folder, keep="id")
        (runtime := spark._jvm.Runtime.getRuntime()).gc()
        java = runtime.totalMemory() - runtime.freeMemory()
    return [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10, java / 2**20]


def write_vectors(_: Path, folder: Path, n: int) -> None:
    as_batches(folder, vectors(n, WIDTH, 10), MEMORY_BATCH)


def memory() -> str:
    rows = []
    for n in ROWS:
        with tempfile.TemporaryDirectory() as name:
            apart(write_vectors, Path(name), n)  # A child's peak starts at that of its parent.
            for batch in MEMORY_BATCH, n:
                figures = apart(driver_memory, Path(name) / "in", batch)
                rows.append([f"{n:,}", f"{batch:,}", *(f"{own:.0f}" for own in figures)])
    return table(["rows", "in a batch", "Python's peak, MiB", "Java's heap at the end, MiB"], rows)


def main(data: Path) -> str:
    return f"""[The joining streams](trials.md) come from files in micro-batches of {PARTITIONS} \
partitions, and one machine gets the same batches. Accuracy is in per cent after the first fifth, \
the mean of {SEEDS} seeds, with the judge that ships. The larger batches have \
`sample_size={BATCHES[1][1]["sample_size"]}`, so that most of their rows come only as a summary.

{joining(data)}

{len(texts(data)):,} different news items with `embed=True`, in micro-batches of {TEXT_BATCH:,}, \
with every process held to so many cores. The time from the call has all fits, and the warm-up of \
Java and of the Python workers, which a second core hardly shortens. Spark's own start is left out.

{embedding(data)}

The driver's memory, with two executor processes and vectors of {WIDTH} numbers. Its Java heap is \
limited to {HEAP[:-1]} MiB and read after a collection.

{memory()}"""
