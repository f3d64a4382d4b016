"""Speed beside peers, on one and on two threads."""

import json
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
from benchmarks.datasets import load
from benchmarks.measure import best_time, in_turns, table, timed
from benchmarks.processes import COMMAND, run_on_cores
from tests.synthetic import draw, random_bases, subspaces

ROUNDS, BATCH, STREAM_ROWS, FILE_ROWS = 5, 1000, 1_000_000, 10_000_000
# Rows after which the default sample is full and fitted, for k up to 80.
WARM_ROWS = 10_000


def one_by_one(data, name, k, n_peer):
    """Our time for a row over that of river's KMeans: once settled, and from the first row."""
    X = np.random.default_rng(0).permutation(load(data, name)[0])
    records = [{f"x{i}": value for i, value in enumerate(row)} for row in X.tolist()]

    def per_row(model, some):
        start = time.perf_counter()
        for x in some:
            model.predict_one(x)
            model.learn_one(x)
        return (time.perf_counter() - start) / len(some)

    def ours(seed):
        model = streamsc.SubspaceClusterer(k, seed=seed)
        whole = per_row(model, records)
        return None, (per_row(model, records), whole)

    def peer(seed):
        return None, per_row(cluster.KMeans(k, seed=seed), records[:n_peer])

    return ratio(in_turns(ours, peer, ROUNDS))


def one_prediction(data, k):
    """A Model's time for a dictionary over that of river's KMeans with as many clusters."""
    frame = pq.read_table(data / "tables" / "nsl_kdd.parquet").drop_columns("label").to_pandas()
    model = streamsc.fit(numbers := frame.select_dtypes("number"), k)
    records, peer = numbers.to_dict("records"), cluster.KMeans(len(model.cluster_ids), seed=0)
    for x in records:
        peer.learn_one(x)

    def side(predictor):
        return lambda _: timed(lambda: list(map(predictor.predict_one, records)))

    return ratio(in_turns(side(model), side(peer), ROUNDS))


def in_batches(X, k, settled_from, rounds=ROUNDS):
    """For us and MiniBatchKMeans: the ids and seconds from that row on, and the seconds in all."""
    batches, first = np.split(X, len(X) // BATCH), settled_from // BATCH

    def run(predict, learn):
        steps = [timed(lambda: learn(batches[0]))]
        steps += [timed(lambda b=b: (predict(b), learn(b))[0]) for b in batches[1:]]
        ids, seconds = zip(*steps, strict=True)
        return np.concatenate(ids[first:]), (sum(seconds[first:]), sum(seconds))

    def ours(seed):
        model = streamsc.SubspaceClusterer(k, seed=seed)
        return run(model.predict_many, model.learn_many)

    def peer(seed):
        model = MiniBatchKMeans(k, random_state=seed)
        return run(model.predict, model.partial_fit)

    return in_turns(ours, peer, rounds)


def ratio(sides):
    return sides[0][1] / sides[1][1]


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
    narrow = subspaces(STREAM_ROWS, 10, 64, 5, 0.1)[0].astype(np.float32)
    return [
        *one_by_one(data, "pendigits", 10, None),
        *one_by_one(data, "banking77", 77, 500),
        one_prediction(data, None),
        one_prediction(data, 5),
        *ratio(in_batches(narrow, 10, WARM_ROWS)),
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


def whole_processes(folder, threads):
    big, small, out, model = (
        folder / n for n in ("big.parquet", "small.parquet", "o.parquet", "m")
    )
    peer = run_on_cores([sys.executable, "-m", "benchmarks.k_means_script", big, out, 10], threads)[
        1
    ]
    ours = run_on_cores([*COMMAND, "cluster", big, "-k", 10, "-o", out, "--model", model], threads)[
        1
    ]
    commands = (
        [*COMMAND, "assign", model, small, "-o", out],
        [sys.executable, "-c", "import numba, pyarrow.parquet"],
    )
    assign, imports = (
        min(run_on_cores(command, threads)[1] for _ in range(5)) for command in commands
    )
    return ours / peer, assign / imports


def main(data: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_rows(folder / "big.parquet", FILE_ROWS)
        write_rows(folder / "small.parquet", 5000)
        child = [sys.executable, "-m", "benchmarks.speed", data]
        one, two = (
            [*json.loads(run_on_cores(child, n)[0]), *whole_processes(folder, n)] for n in (1, 2)
        )
    one[9], two[9] = 1, two[9] / one[9]
    titles = [
        ("`predict_one` + `learn_one`, pendigits, settled", "time over river's KMeans's"),
        ("the same, from the first row", ""),
        ("`predict_one` + `learn_one`, banking77, settled", ""),
        ("the same, from the first row", ""),
        ("`Model.predict_one`, nsl_kdd's 38 numbers, nothing set", ""),
        ("the same with 5 clusters", ""),
        ("`predict_many` + `learn_many`, 64 columns, settled", "time over MiniBatchKMeans's"),
        ("the same, from the first row", ""),
        ("`Model.predict`, banking77", "share of the float32 matrix-product peak"),
        ("the same", "rate over that on one thread"),
        ("`streamsc cluster`, 10 million rows", "time over a MiniBatchKMeans script's"),
        ("`streamsc assign`, 5,000 rows", "time over importing numba and pyarrow.parquet"),
    ]
    rows = [[*title, f"{a:.2f}", f"{b:.2f}"] for title, a, b in zip(titles, one, two, strict=True)]
    return f"""Each ratio compares two programs in the same run, both held to one core or to two, \
and with the same number of clusters. Streams and single predictions take turns with their peer, \
and their times are medians of {ROUNDS} rounds. "Settled" is after the sample has filled: a second \
pass over the real sets, and all but the first {WARM_ROWS:,} of a million synthetic rows in \
batches of {BATCH:,}. "From the first row" includes the fits of the young stream. The needed \
operations of `Model.predict` are its projection and the table of its coder, which there is \
`subspace`. The files have 16 columns and 10 clusters, and the script is \
`benchmarks/k_means_script.py`.

{table(["work", "ratio", "one thread", "two threads"], rows)}"""


if __name__ == "__main__":
    print(json.dumps([float(value) for value in in_process(Path(sys.argv[1]))]))
