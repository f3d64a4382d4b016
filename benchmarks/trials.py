"""Real streams with nothing set: classes that join, and sets in their own order."""

import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from river import cluster
from scipy import sparse

import streamsc
from benchmarks.datasets import load
from benchmarks.measure import strict_accuracy, table
from benchmarks.streams import MiniBatch

JOINING = (
    "banking77",
    "hwu64",
    "stackoverflow",
    "pendigits",
    "usps",
    "mnist",
    "salinas_a",
    "dry_bean",
    "bbc",
)
OWN_ORDER = ("tweets_stream_emb", "kdd99", "outdoor", "gas_drift", "insects")
SEEDS, BATCH = 3, 100
# Seconds that DBSTREAM gets for a stream. It is stopped as soon as it is far behind.
PATIENCE = 10


class DBStream:
    """At its defaults, which assume standardised columns."""

    def __init__(self):
        self.model = cluster.DBSTREAM()

    def predict_many(self, X):
        return np.array([self.model.predict_one(dict(enumerate(x))) for x in X.tolist()])

    def learn_many(self, X):
        for x in X.tolist():
            self.model.learn_one(dict(enumerate(x)))


def stream(data: Path, name: str, seed: int):
    X, y = load(data, name)
    order = slice(None) if name in OWN_ORDER else joining_order(y, seed)
    return X[order], y[order]


def joining_order(y, seed: int):
    """Half of the classes are there at once, and the others begin from 25% to 70% of the time."""
    rng = np.random.default_rng(seed)
    classes, index = np.unique(y, return_inverse=True)
    late = rng.permutation(len(classes))[: len(classes) // 2]
    begins = np.zeros(len(classes))
    begins[late] = np.linspace(0.25, 0.7, len(late))
    return np.argsort(rng.uniform(begins[index], 1))


def score(model, X, y, patience=np.inf):
    """Per cent right after the first fifth, under one mapping of ids; NaN if it takes too long."""
    found, started = [], time.perf_counter()
    for start in range(0, len(y), BATCH):
        found.append(model.predict_many(X[start : start + BATCH]))
        model.learn_many(X[start : start + BATCH])
        if time.perf_counter() - started > patience * min(2 * (start + BATCH) / len(y), 1):
            return np.nan
    return strict_accuracy(y[len(y) // 5 :], np.concatenate(found)[len(y) // 5 :])


def ours(X, y, seed: int):
    """The accuracy, the ids that were ever used, and those left at the end."""
    used = set()
    model = streamsc.SubspaceClusterer(
        seed=seed,
        on_event=lambda _: used.update(model.model.cluster_ids.tolist() if model.model else ()),
    )
    return score(model, X, y), len(used), len(model.model.cluster_ids)


def measure(data: Path, name: str, seed: int):
    warnings.simplefilter("ignore")
    X, y = stream(data, name, seed)
    batch = strict_accuracy(y[len(y) // 5 :], streamsc.fit(X, seed=seed).predict(X)[len(y) // 5 :])
    rows, density = X, np.nan
    if sparse.issparse(X):
        rows = sparse.csr_matrix(
            (X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape
        )
    elif not seed:
        density = score(DBStream(), (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-12), y, PATIENCE)
    return *ours(X, y, seed), batch, score(MiniBatch(len(np.unique(y)), seed), rows, y), density


def trial(data: Path, names) -> str:
    tasks = (delayed(measure)(data, name, seed) for name in names for seed in range(SEEDS))
    runs = np.reshape(Parallel(-1)(tasks), (len(names), SEEDS, -1))
    means = np.column_stack([runs[:, :, :5].mean(axis=1), runs[:, 0, 5]])
    rows = [
        [
            name,
            f"{own:.1f}",
            f"{batch:.1f}",
            f"{peer:.1f}",
            "" if np.isnan(density) else f"{density:.1f}",
            f"{left:.0f}",
            f"{used / left:.2f}",
        ]
        for name, (own, used, left, batch, peer, density) in zip(
            [*names, "**mean**"], [*means, means.mean(axis=0)], strict=True
        )
    ]
    rows[-1][-2:] = "", f"{np.mean(means[:, 1] / means[:, 2]):.2f}"
    header = [
        "",
        "streamsc",
        "batch fit",
        "MiniBatchKMeans, told k",
        "DBSTREAM",
        "clusters at the end",
        "ids used for each",
    ]
    return table(header, rows)


def warm_start(data: Path) -> str:
    X, y = load(data, "hwu64")
    rows = []
    for seed in range(SEEDS):
        first, second = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
        today = streamsc.fit(X[first], seed=seed)
        warm, cold = (streamsc.fit(X[second], seed=seed, init=init) for init in (today, None))
        kept = (
            100 * np.mean(m.predict(X[second]) == today.predict(X[second])) for m in (warm, cold)
        )
        right = (strict_accuracy(y[second], m.predict(X[second])) for m in (warm, cold))
        rows.append([seed, *(f"{value:.1f}" for value in (*kept, *right))])
    return table(
        ["seed", "same id with `init`", "without", "accuracy with `init`", "without"], rows
    )


def in_order_of_class(data: Path) -> str:
    rows = []
    for name in ("pendigits", "dry_bean"):
        X, y = load(data, name)
        X, y, k = X[np.argsort(y, kind="stable")], np.sort(y), len(np.unique(y))
        scores = []
        for seed in range(SEEDS):
            (model := streamsc.SubspaceClusterer(k, seed=seed)).learn_many(X)
            scores.append(
                [
                    strict_accuracy(y, m.predict(X))
                    for m in (model.model, streamsc.fit(X, k, seed=seed))
                ]
            )
        rows.append([name, *(f"{value:.1f}" for value in np.mean(scores, axis=0))])
    return table(["", "the stream's last Model", "batch fit"], rows)


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    return f"""Each batch of {BATCH} rows is predicted and then learned. Accuracy is in per \
cent after the first fifth, under one mapping of ids to classes; mean of {SEEDS} seeds. streamsc \
has nothing set, and the batch fit is `streamsc.fit` on all the rows. MiniBatchKMeans gets the raw \
values. DBSTREAM gets standardised columns and one seed, and is blank where it needs over \
{PATIENCE} seconds. The engine's rules were developed on these streams.

Half of the classes are there from the start, and the others begin at even steps from 25% to 70% \
of the time.

{trial(data, JOINING)}

Streams in their own order.

{trial(data, OWN_ORDER)}

Rows sorted by class, with the count given: accuracy on all rows at the end.

{in_order_of_class(data)}

A fit on a random half of hwu64, and then one on the other half. Per cent of that half's rows.

{warm_start(data)}"""
