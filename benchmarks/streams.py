"""Streams: births, returns, rotation, stability and real data."""

import itertools
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from river import cluster
from scipy import sparse
from sklearn.cluster import MiniBatchKMeans

from benchmarks.datasets import load
from benchmarks.measure import accuracy, table
from streamsc import StreamscWarning, SubspaceClusterer
from tests.synthetic import draw, random_bases, topics

WIDTH, DIMENSION, NOISE, OUTLIERS = 64, 5, 0.1, 0.02
BATCH, REAL_BATCH = 1000, 100
# Rows after a change that the synthetic score leaves out.
GRACE = 5000
# River's clusterers take up to milliseconds a row, so they see this many rows of a stream at most.
RIVER_ROWS = 12_000
# Seconds between the rows of a live stream, and its rows.
PACE, PACED_ROWS = 0.005, 8000
NAMES = 200


class MiniBatch:
    def __init__(self, k, seed=0):
        self.model, self.held = MiniBatchKMeans(k, random_state=seed), []

    def predict_many(self, X):
        fitted = hasattr(self.model, "cluster_centers_")
        return self.model.predict(X) if fitted else np.full(X.shape[0], -1)

    def learn_many(self, X):
        if not hasattr(self.model, "cluster_centers_"):  # The first batch must have k rows.
            self.held.append(X)
            X = (sparse.vstack if sparse.issparse(X) else np.vstack)(self.held)
            if X.shape[0] < self.model.n_clusters:
                return
        self.model.partial_fit(X)


class River:
    def __init__(self, model):
        self.model = model

    def predict_many(self, X):
        if not self.model.centers:
            return np.full(len(X), -1)
        return np.array([self.model.predict_one(dict(enumerate(x))) for x in X.tolist()])

    def learn_many(self, X):
        for x in X.tolist():
            self.model.learn_one(dict(enumerate(x)))


def peers(k, seed=0):
    return {
        "MiniBatchKMeans": MiniBatch(k, seed),
        "river KMeans": River(cluster.KMeans(k, seed=seed)),
        "river STREAMKMeans": River(cluster.STREAMKMeans(n_clusters=k, seed=seed)),
    }


def run(model, X, batch):
    """The cluster of each row, predicted before its batch is learned."""
    found = []
    for start in range(0, len(X), batch):
        found.append(model.predict_many(X[start : start + batch]))
        model.learn_many(X[start : start + batch])
    return np.concatenate(found)


def score(model, X, y, counted, batch):
    """Per cent under one mapping of ids to classes. An unassigned row is an error."""
    if isinstance(model, River) and len(X) > RIVER_ROWS:
        X, y, counted = (part[:: len(X) // RIVER_ROWS + 1] for part in (X, y, counted))
    found, y = run(model, X, batch)[counted], y[counted]
    return 100 * accuracy(y[found >= 0], found[found >= 0]) * np.mean(found >= 0)


def with_outliers(X, y, rng):
    wild = rng.random(len(X)) < OUTLIERS
    X[wild] = rng.standard_normal((wild.sum(), WIDTH)) / np.sqrt(WIDTH)
    return X.astype(np.float32), np.where(wild, -1, y)


def kinds(model):
    counts = Counter(event.kind for event in model.events if event.kind != "ready")
    return ", ".join(f"{n} {kind}" for kind, n in counts.items()) or "none"


def coming_and_going():
    rng = np.random.default_rng(0)
    phases = [(range(4), 300_000), (range(5), 100_000), (range(1, 5), 300_000), (range(5), 100_000)]
    y = np.concatenate([rng.choice(present, n) for present, n in phases])
    X, y = with_outliers(draw(random_bases(5, WIDTH, DIMENSION, rng), y, rng, NOISE), y, rng)
    changes = np.cumsum([0] + [n for _, n in phases[:-1]])
    counted = y >= 0
    for change in changes:
        counted[change : change + GRACE] = False
    ours = {
        "streamsc, `n_clusters=4, max_clusters=8`": SubspaceClusterer(4, max_clusters=8),
        "streamsc, no count": SubspaceClusterer(),
    }
    rows = []
    for name, model in (ours | peers(5)).items():
        percent = score(model, X, y, counted, BATCH)
        story = [
            f"{e.kind} {e.cluster} after {e.row - changes[changes <= e.row][-1]:,} rows"
            for e in getattr(model, "events", [])
            if e.cluster is not None
        ]
        rows.append([name, f"{percent:.1f}", "; ".join(story)])
    return table(["", "accuracy", "announced, and how long after the change"], rows)


def rotation():
    rng = np.random.default_rng(1)
    start, end = (random_bases(4, WIDTH, DIMENSION, rng) for _ in range(2))
    y = rng.integers(4, size=300_000)
    angles = np.linspace(0, np.pi / 2, len(y) // BATCH).tolist()
    end = 0.5 * end + np.roll(start, 1, axis=0) * 0.75**0.5
    X = np.vstack(
        [
            draw(np.cos(angle) * start + np.sin(angle) * end, labels, rng, NOISE)
            for angle, labels in zip(angles, y.reshape(-1, BATCH), strict=True)
        ]
    )
    X, y = with_outliers(X, y, rng)
    ours = {
        "streamsc": SubspaceClusterer(4),
        "streamsc, `max_clusters=8`": SubspaceClusterer(4, max_clusters=8),
        'streamsc, `refresh="never"`': SubspaceClusterer(4, refresh="never"),
    }
    rows = [
        [name, f"{score(model, X, y, y >= 0, BATCH):.1f}", kinds(model) if name in ours else ""]
        for name, model in (ours | peers(4)).items()
    ]
    return table(["", "accuracy", "events"], rows)


def stationary():
    rows = []
    for settings in (
        *({"n_clusters": k} for k in (2, 3, 4, 5, 8)),
        {"n_clusters": 5, "max_clusters": 10},
        {},
    ):
        rng = np.random.default_rng(2)
        bases = random_bases(5, WIDTH, DIMENSION, rng)
        probes = draw(bases, np.arange(1000) % 5, rng, NOISE)
        model, first, moved = SubspaceClusterer(**settings), None, np.zeros(len(probes), bool)
        for _ in range(1000):
            y = rng.integers(5, size=BATCH)
            model.learn_many(with_outliers(draw(bases, y, rng, NOISE), y, rng)[0])
            ids = model.predict_many(probes)
            first = ids if first is None else first
            moved |= ids != first
        events = model.events
        late = sum(e.kind == "reclustered" and e.detail != "growth" for e in events)
        name = ", ".join(f"{key}={value}" for key, value in settings.items()) or "no count"
        kinds = (sum(e.kind == kind for e in events) for kind in ("drift", "born"))
        rows.append([name, *kinds, late, moved.sum()])
    return table(
        ["", "drifts", "births", "reclusters once the sample is full", "probes that moved"], rows
    )


def gradual():
    births, onsets, others = [], [], 0
    for seed in range(10):
        rng, model = np.random.default_rng(seed), SubspaceClusterer(seed=seed)
        share = np.interp(np.arange(60_000), [20_000, 60_000], [0, 0.2])
        y = np.where(rng.random(len(share)) < share, 4, rng.integers(4, size=len(share)))
        bases = random_bases(5, WIDTH, DIMENSION, rng)
        model.learn_many(with_outliers(draw(bases, y, rng, NOISE), y, rng)[0])
        newcomer = model.predict_many(bases[4, :1])[0]
        born = [event for event in model.events if event.kind == "born"]
        births += [event.row for event in born if event.cluster == newcomer]
        onsets += [e.first_seen for e in born if e.cluster == newcomer]
        others += sum(event.cluster != newcomer for event in born)
    row = [len(births), *(f"{np.median(rows):,.0f}" for rows in (births, onsets)), others]
    return table(["announced", "at row, median", "`first_seen`, median", "other births"], [row])


def two_phases(X, y, seed):
    """Half the rows of six classes, then their other half mixed with half the rows of two more."""
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.unique(y))
    early = rng.random(len(y)) < 0.5
    first = rng.permutation(np.flatnonzero(np.isin(y, classes[:6]) & early))
    second = rng.permutation(np.flatnonzero(np.isin(y, classes[:8]) & ~early))
    counted = np.concatenate([np.arange(len(part)) >= len(part) / 2 for part in (first, second)])
    order = np.concatenate([first, second])
    return X[order], y[order], counted


def new_classes(data):
    rows = []
    for name in ("pendigits", "usps"):
        X, y = load(data, name)
        scores, births = {}, []
        for seed in range(5):
            ours = SubspaceClusterer(6, max_clusters=12, seed=seed)
            for method, model in ({"streamsc": ours} | peers(8, seed)).items():
                percent = score(model, *two_phases(X, y, seed), REAL_BATCH)
                scores.setdefault(method, []).append(percent)
            births.append(str(sum(event.kind == "born" for event in ours.events)))
        rows.append([name, *(f"{np.mean(v):.1f}" for v in scores.values()), ", ".join(births)])
    return table(["", *scores, "births in each run"], rows)


def latency(data):
    rows = []
    for name in ("pendigits", "usps"):
        X = np.random.default_rng(0).permutation(load(data, name)[0])
        records = itertools.cycle([dict(enumerate(row)) for row in X[:1000].tolist()])
        model = SubspaceClusterer(10, refresh=4096, background=True)

        def delay(model=model, records=records):
            x, start = next(records), time.perf_counter()
            model.predict_one(x)
            return 1e6 * (time.perf_counter() - start)

        idle, busy = [], []
        for start in range(0, 8192, 256):
            model.learn_many(X[start : start + 256])
            worker, began = model._learner.engine.worker, time.perf_counter()
            while worker and not worker.done:
                busy.append(delay())
            took = time.perf_counter() - began
            idle += [delay() for _ in range(2000)]
            model.close()
        calm, during = np.quantile(idle, 0.99), np.quantile(busy, 0.99)
        figures = calm, during, during / calm, max(busy) / 1000, took
        rows.append([name, *(f"{figure:.1f}" for figure in figures)])
    header = [
        "",
        "idle p99, µs",
        "p99 in a recluster",
        "ratio",
        "longest stall, ms",
        "recluster, s",
    ]
    return table(header, rows)


def paced(data):
    rows = []
    for name in ("pendigits", "hwu64"):
        X = np.random.default_rng(0).permutation(load(data, name)[0])[:PACED_ROWS]
        slow, quick = (SubspaceClusterer(background=True) for _ in range(2))
        quick.learn_many(X)
        delays, due = [], time.perf_counter()
        for row in X:
            time.sleep(max(due - time.perf_counter(), 0))
            ready, start = slow.model is not None, time.perf_counter()
            slow.learn_one({"vector": row})
            delays += [1000 * (time.perf_counter() - start)] * ready
            due = start + PACE
        refits = sum(event.kind == "reclustered" for event in slow.events)
        same = [(e.headline, e.size) for e in slow.events] == [
            (e.headline, e.size) for e in quick.events
        ]
        figures = (f"{figure:.1f}" for figure in (np.quantile(delays, 0.999), max(delays)))
        rows.append([name, refits, *figures, "yes" if same else "no"])
    return table(["", "refits", "p99.9, ms", "longest, ms", "events as in a replay"], rows)


def many_names():
    rows = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        y = rng.integers(NAMES, size=PACED_ROWS)
        hints = np.where(rng.random(len(y)) < 0.2, y.astype(str), None)
        X, model, kinds = topics(y, 128, 0.7), SubspaceClusterer(seed=seed), Counter()
        model.on_event = lambda event, kinds=kinds: kinds.update([event.kind])
        model.learn_many(X, hints)
        right = np.mean(np.array(model.assign(X)["name"].to_pylist()) == y.astype(str))
        counts = len(model.model.cluster_ids), kinds["born"], kinds["retired"]
        rows.append([seed, *counts, f"{100 * right:.1f}"])
    return table(["seed", "clusters at the end", "births", "retirements", "named right"], rows)


def main(data: Path) -> str:
    warnings.simplefilter("ignore", StreamscWarning)
    return f"""Each batch is predicted and then learned. Accuracy is in per cent under one mapping \
of ids to classes for the whole stream, and a row predicted before the first model is an error. \
Synthetic rows lie near {DIMENSION}-dimensional subspaces of {WIDTH} dimensions, with noise of \
length {NOISE} and {OUTLIERS:.0%} scattered outliers, which are not scored. Peers are told the \
final count. River's clusterers are slow, so they get every n-th row of a stream that is longer \
than {RIVER_ROWS:,}.

Four subspaces for 300,000 rows; a fifth joins; 100,000 rows later one leaves for 300,000 rows and \
returns. The first {GRACE:,} rows of each phase are not scored.

{coming_and_going()}

Four subspaces that each turn by a right angle over 300,000 rows, towards a place 30° from where \
another began.

{rotation()}

A million stationary rows from five subspaces, with 1,000 probe rows predicted after each batch.

{stationary()}

Six classes and then two more, with `n_clusters=6, max_clusters=12`: the second half of each \
phase, mean of five random choices of classes.

{new_classes(data)}

A fifth subspace whose share rises from nothing at row 20,000 to a fifth at row 60,000; nothing \
set, ten seeds.

{gradual()}

`predict_one`, called without pause, while `background=True` reclusters on a schedule.

{latency(data)}

`learn_one` after the first Model, with `background=True`, nothing else set and a row each \
{1000 * PACE:.0f} ms, over {PACED_ROWS:,} rows. The replay gets all rows in one batch.

{paced(data)}

{PACED_ROWS:,} rows of {NAMES} synthetic topics, of which one in five comes with its name.

{many_names()}"""
