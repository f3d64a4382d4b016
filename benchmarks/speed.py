"""Speed beside peers, on one and on two threads."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from river import cluster
from sklearn.cluster import MiniBatchKMeans

import streamsc
from benchmarks import ROOT
from benchmarks.datasets import load
from benchmarks.measure import best_time, table, timed
from tests.synthetic import draw, random_bases, subspaces

BATCH, STREAM_ROWS, FILE_ROWS = 1000, 1_000_000, 10_000_000
# Rows after which the default sample is full and fitted, for k up to 80.
WARM_ROWS = 10_000
STREAMSC = [sys.executable, "-m", "streamsc_cli"]


def one_by_one(data, name, k, n_peer):
    """How many times faster than river's KMeans: once settled, and from the first row."""
    X = np.random.default_rng(0).permutation(load(data, name)[0])
    records = [{f"x{i}": value for i, value in enumerate(row)} for row in X.tolist()]

    def per_row(model, some):
        start = time.perf_counter()
        for x in some:
            model.predict_one(x)
            model.learn_one(x)
        return (time.perf_counter() - start) / len(some)

    peer = min(per_row(cluster.KMeans(k, seed=0), records[:n_peer]) for _ in range(2))
    ours = streamsc.SubspaceClusterer(k)
    whole = per_row(ours, records)
    return peer / per_row(ours, records), peer / whole


def in_batches():
    """Our rate over MiniBatchKMeans's: once the sample is fitted, and from the first row."""
    X = subspaces(STREAM_ROWS, 10, 64, 5, 0.1)[0].astype(np.float32)
    batches, warm = np.split(X, STREAM_ROWS // BATCH), WARM_ROWS // BATCH

    def seconds(predict, learn):
        learned = timed(lambda: learn(batches[0]))[1]
        rest = [timed(lambda b=b: (predict(b), learn(b)))[1] for b in batches[1:]]
        return sum(rest[warm:]), learned + sum(rest)

    peer, ours = [], []
    for _ in range(3):
        rival, model = MiniBatchKMeans(10, random_state=0), streamsc.SubspaceClusterer(10)
        peer.append(seconds(rival.predict, rival.partial_fit))
        ours.append(seconds(model.predict_many, model.learn_many))
    return np.min(peer, axis=0) / np.min(ours, axis=0)


def share_of_peak(data):
    """The rate of needed multiplications over that of a large product, and rows a second."""
    X = load(data, "banking77")[0].astype(np.float32)
    model, X = streamsc.fit(X, 77, coder="subspace"), np.tile(X, (8, 1))
    fitted = model._fitted
    needed = fitted.projection.basis.size + fitted.tables.weights.size
    a = np.random.default_rng(0).random((3000, 3000), np.float32)
    peak = 3000**3 / best_time(lambda: a @ a, 4)
    time.sleep(1)  # BLAS's threads spin for a while after their work.
    rate = len(X) / best_time(lambda: model.predict(X), 5)
    return rate * needed / peak, rate


def in_process(data):
    warnings.simplefilter("ignore", streamsc.StreamscWarning)
    streamsc.SubspaceClusterer(10).learn_many(load(data, "pendigits")[0])  # Loads all code.
    return [
        *one_by_one(data, "pendigits", 10, 10_000),
        *one_by_one(data, "banking77", 77, 500),
        *in_batches(),
        *share_of_peak(data),
    ]


def write_rows(path, n):
    rng = np.random.default_rng(0)
    bases, schema = (
        random_bases(10, 16, 3, rng),
        pa.schema({"features": pa.list_(pa.float32(), 16)}),
    )
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for start in range(0, n, 250_000):
            X = draw(bases, rng.integers(10, size=min(250_000, n - start)), rng, 0.1)
            column = pa.FixedSizeListArray.from_arrays(X.astype(np.float32).ravel(), 16)
            writer.write_table(pa.table([column], schema))


def run(command, threads, **environment):
    """The output and seconds of a process that is held to this many cores."""
    cores = sorted(os.sched_getaffinity(0))[:threads]
    return timed(
        lambda: (
            subprocess.run(
                [str(part) for part in command],
                cwd=ROOT,
                env=os.environ | {"OMP_NUM_THREADS": str(threads)} | environment,
                preexec_fn=lambda: os.sched_setaffinity(0, cores),
                capture_output=True,
                check=True,
            ).stdout
        )
    )


def whole_processes(folder, threads):
    big, small, out, model = (
        folder / n for n in ("big.parquet", "small.parquet", "o.parquet", "m")
    )
    peer = run([sys.executable, "-m", "benchmarks.k_means_script", big, out, 10], threads)[1]
    ours = run([*STREAMSC, "cluster", big, "-k", 10, "-o", out, "--model", model], threads)[1]
    commands = (
        [*STREAMSC, "assign", model, small, "-o", out],
        [sys.executable, "-c", "import numba, pyarrow.parquet"],
    )
    assign, imports = (min(run(command, threads)[1] for _ in range(5)) for command in commands)
    return ours / peer, assign / imports


def first_runs(folder):
    small, out, model = folder / "small.parquet", folder / "o.parquet", folder / "m"
    commands = {
        "cluster": ["cluster", small, "-k", 10],
        "assign": ["assign", model, small],
        "stream": ["stream", small, "-k", 10],
    }
    rows = []
    for name, command in commands.items():
        cache = {"NUMBA_CACHE_DIR": str(folder / name)}
        seconds = [run([*STREAMSC, *command, "-o", out], 2, **cache)[1] for _ in range(2)]
        rows.append([f"`streamsc {name}`", *(f"{s:.1f}" for s in seconds)])
    return table(["", "first run, seconds", "later runs"], rows)


def main(data: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_rows(folder / "big.parquet", FILE_ROWS)
        write_rows(folder / "small.parquet", 5000)
        child = [sys.executable, "-m", "benchmarks.speed", data]
        one, two = ([*json.loads(run(child, n)[0]), *whole_processes(folder, n)] for n in (1, 2))
        compiling = first_runs(folder)
    one[7], two[7] = 1, two[7] / one[7]
    titles = [
        ("`predict_one` + `learn_one`, pendigits", "times faster than river's KMeans"),
        ("the same, from the first row", ""),
        ("`predict_one` + `learn_one`, banking77", "times faster than river's KMeans"),
        ("the same, from the first row", ""),
        ("`predict_many` + `learn_many`, 64 dimensions", "rate over MiniBatchKMeans's"),
        ("the same, from the first row", ""),
        ("`Model.predict`, banking77", "share of the float32 matrix-product peak"),
        ("the same", "rate over that on one thread"),
        ("`streamsc cluster`, 10 million rows", "time over a MiniBatchKMeans script's"),
        ("`streamsc assign`, 5,000 rows", "time over importing numba and pyarrow.parquet"),
    ]
    rows = [[*title, f"{a:.2f}", f"{b:.2f}"] for title, a, b in zip(titles, one, two, strict=True)]
    return f"""Each ratio compares two programs in the same run, both held to one core or to two. \
Ours are at their defaults, with k given. A stream's first line is its settled rate, after the \
sample has filled: a second pass over the real sets, and all but the first {WARM_ROWS:,} of a \
million synthetic rows in batches of {BATCH:,}. "From the first row" includes the fits of the cold \
start. The needed operations of `Model.predict` are its projection and the table of its coder, \
which there is `subspace`. The files have 16 columns and 10 clusters, and the script is \
`benchmarks/k_means_script.py`.

{table(["work", "ratio", "one thread", "two threads"], rows)}

Numba compiles on the first run and keeps the result on disk. On 5,000 rows:

{compiling}"""


if __name__ == "__main__":
    print(json.dumps([float(value) for value in in_process(Path(sys.argv[1]))]))
