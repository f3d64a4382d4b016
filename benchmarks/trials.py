"""Real streams with nothing set: classes that join, sets in their own order, and latecomers."""

import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from river import cluster
from scipy import sparse

import streamsc
from benchmarks import CACHE
from benchmarks.datasets import load
from benchmarks.judge.training import judges
from benchmarks.left_out import score as scored
from benchmarks.left_out import without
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
SENSORS = ("stream_myo", "stream_pump_faults")
LATECOMERS = ("hwu64", "banking77", "stackoverflow")
SEEDS, BATCH = 3, 100
# The rows of a trial of latecomers, and those of its own within which one must be announced.
TRIAL_ROWS, PROMPT = 8000, 60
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
    order = joining_order(y, seed) if name in JOINING else slice(None)
    return X[order], y[order]


def joining_order(y, seed: int):
    """Half of the classes are there at once, and the others begin from 25% to 70% of the time."""
    rng = np.random.default_rng(seed)
    classes, index = np.unique(y, return_inverse=True)
    late = rng.permutation(len(classes))[: len(classes) // 2]
    begins = np.zeros(len(classes))
    begins[late] = np.linspace(0.25, 0.7, len(late))
    return np.argsort(rng.uniform(begins[index], 1))


def answers(model, X, patience=np.inf):
    """Each row's cluster before its batch is learned, or None if that takes too long."""
    found, n, started = [], X.shape[0], time.perf_counter()
    for start in range(0, n, BATCH):
        found.append(model.predict_many(X[start : start + BATCH]))
        model.learn_many(X[start : start + BATCH])
        if time.perf_counter() - started > patience * min(2 * (start + BATCH) / n, 1):
            return None
    return np.concatenate(found)


def score(y, found):
    """Accuracy and the adjusted Rand index after the first fifth, under one mapping of ids."""
    return (np.nan,) * 2 if found is None else scored(y[len(y) // 5 :], found[len(y) // 5 :])[:2]


def measure(data: Path, name: str, seed: int):
    warnings.simplefilter("ignore")
    X, y = stream(data, name, seed)
    model, rows, density = streamsc.SubspaceClusterer(seed=seed, n_threads=1), X, None
    with without(data, name):
        found, batch = answers(model, X), streamsc.fit(X, seed=seed, n_threads=1).predict(X)
    if sparse.issparse(X):
        rows = sparse.csr_matrix(
            (X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape
        )
    elif not seed:
        density = answers(DBStream(), (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-12), PATIENCE)
    peer = answers(MiniBatch(len(np.unique(y)), seed), rows)
    counts = len(model.model.cluster_ids), len(np.unique(found[found >= 0]))
    return [*(score(y, own) for own in (found, batch, peer, density)), counts]


def trial(data: Path, names) -> str:
    tasks = (delayed(measure)(data, name, seed) for name in names for seed in range(SEEDS))
    runs = np.reshape(Parallel(-1)(tasks), (len(names), SEEDS, -1, 2))
    means = runs.mean(axis=1)
    means[:, 3] = runs[:, 0, 3]

    def cells(scores):
        return ["" if np.isnan(right) else f"{right:.1f} ({rand:.1f})" for right, rand in scores]

    rows = [
        [name, *cells(own[:4]), *(f"{count:.0f}" for count in own[4])]
        for name, own in zip(names, means, strict=True)
    ]
    rows.append(["**mean**", *cells(means.mean(axis=0)[:4]), "", ""])
    peers = ["batch fit", "MiniBatchKMeans, told k", "DBSTREAM"]
    return table(["", "streamsc", *peers, "clusters at the end", "ids used"], rows)


def announcements(data: Path, name: str, seed: int):
    """The latecomers, those announced promptly, and all true and false announcements."""
    warnings.simplefilter("ignore")
    (X, y), rng = load(data, name), np.random.default_rng(seed)
    rows, classes = rng.permutation(len(y))[:TRIAL_ROWS], np.unique(y)
    late = rng.permutation(classes)[: round(len(classes) / 10)]
    rows = rows[np.argsort(rng.uniform(0.6 * np.isin(y[rows], late), 1))]
    X, y, model = X[rows], y[rows], streamsc.SubspaceClusterer(seed=seed, n_threads=1)
    with without(data, name):
        found = answers(model, X)
    prompt, true, false = set(), 0, 0
    for event in (event for event in model.events if event.novel):
        own = y[found == event.cluster]
        if meant := [c for c in late if 2 * np.sum(own == c) > len(own)]:
            prompt |= {c for c in meant if np.sum(y[: event.row] == c) <= PROMPT}
        true, false = true + len(meant), false + (not meant and event.row > 0.4 * len(y))
    return len(late), len(prompt), true, false


def latecomers(data: Path) -> str:
    tasks = (delayed(announcements)(data, n, seed) for n in LATECOMERS for seed in range(SEEDS))
    sums = np.reshape(Parallel(-1)(tasks), (len(LATECOMERS), SEEDS, -1)).sum(axis=1)
    rows = [
        [name, late, f"{prompt} ({prompt / late:.0%})", true, false]
        for name, (late, prompt, true, false) in zip(
            [*LATECOMERS, "**all**"], [*sums, sums.sum(axis=0)], strict=True
        )
    ]
    header = ["", "latecomers", f"announced within {PROMPT} rows", "true announcements", "false"]
    return table(header, rows)


def warm_start(data: Path) -> str:
    rows = []
    for name, k in (("hwu64", None), ("tweet89", 40)):
        (X, y), figures = load(data, name), []
        for seed in range(SEEDS):
            first, second = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
            with without(data, name):
                today = streamsc.fit(X[first], k, seed=seed)
                models = [streamsc.fit(X[second], k, seed=seed, init=i) for i in (today, None)]
            before, *found = (model.predict(X[second]) for model in (today, *models))
            kept = [100 * np.mean(own == before) for own in found]
            figures.append(kept + [strict_accuracy(y[second], own) for own in found])
        least = f"{np.min(figures, axis=0)[0]:.1f}"
        same, *others = (f"{value:.1f}" for value in np.mean(figures, axis=0))
        rows.append([name, k or "", same, least, *others])
    header = ["same id with `init`", "worst seed", "without", "accuracy with `init`", "without"]
    return table(["", "k", *header], rows)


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
    judges(data, CACHE)  # Train them here, or each worker would.
    warnings.simplefilter("ignore")
    return f"""Each batch of {BATCH} rows is predicted and then learned. Accuracy is in per \
cent after the first fifth, under one mapping of ids to classes, and in brackets is the adjusted \
Rand index; mean of {SEEDS} seeds. streamsc has nothing set and a judge that \
[never saw the set](ordinary.md), and the batch fit is `streamsc.fit` on all the rows. \
MiniBatchKMeans gets the raw \
values. DBSTREAM gets standardised columns and one seed, and is blank where it needs over \
{PATIENCE} seconds. The engine's rules were developed on these streams.

Half of the classes are there from the start, and the others begin at even steps from 25% to 70% \
of the time.

{trial(data, JOINING)}

Streams in their own order.

{trial(data, OWN_ORDER)}

Sensors in their own order, where consecutive rows resemble each other. One cluster for all rows \
would be right for 64% of the pump's.

{trial(data, SENSORS)}

Of {TRIAL_ROWS:,} rows, a random tenth of the classes come only in the last two fifths; sums over \
the seeds. A class is announced by a `born` event with `novel`, if most of the rows that then get \
that id are of the class. Any other such event after the first two fifths is false.

{latecomers(data)}

Rows sorted by class, with the count and the judge that ships: accuracy on all rows at the end.

{in_order_of_class(data)}

A fit on a random half, and then one on the other half. Per cent of that half's rows.

{warm_start(data)}"""
