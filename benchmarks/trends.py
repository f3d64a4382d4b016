"""A topic that triples, a stream that stays as it is, and the size of its history."""

import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import streamsc
from benchmarks import CACHE
from benchmarks.datasets import load
from benchmarks.judge.training import judges
from benchmarks.left_out import without
from benchmarks.measure import table
from streamsc.report.facts import describe
from streamsc.report.subject import Subject
from streamsc.summary.periods import DAY
from streamsc.threads import thread_count

SETS, SEEDS = ("hwu64", "banking77"), range(5)
DAYS, EACH_DAY, START = 60, 400, np.datetime64("2026-03-02T00:00:00")
# The topic's share, the day from which its weight is so many times as large, and the days allowed.
SHARE, CHANGE, FACTOR, WITHIN = 0.02, 50, 3, 3
# In the weekly rhythm a third of the topics are so many times as common at weekends, a third as
# much rarer, and weekends have half the rows.
WEEKEND = 3
CASES = TRIPLES, STEADY, WEEKLY = "triples", "steady", "weekly"


def days_of(X, y, seed: int, case: str, days: int = DAYS):
    """Each day's table, drawn anew, and which of its rows are the topic's."""
    rng, (classes, y) = np.random.default_rng(seed), np.unique(y, return_inverse=True)
    sizes, topic = np.bincount(y), int(rng.integers(len(classes)))
    usual = sizes * (1 - SHARE) / (sizes.sum() - sizes[topic])
    usual[topic], weekend = SHARE, float(WEEKEND) ** rng.integers(-1, 2, len(classes))
    for day in range(days):
        rests, shares = case == WEEKLY and day % 7 >= 5, usual.copy()
        shares[topic] *= FACTOR if case == TRIPLES and day >= CHANGE else 1
        weights = (shares * weekend**rests / sizes)[y]
        rows = rng.choice(len(y), EACH_DAY // (1 + rests), p=weights / weights.sum())
        times = START + day * DAY + np.sort(rng.integers(DAY, size=len(rows)))
        vectors = pa.FixedSizeListArray.from_arrays(X[rows].ravel(), X.shape[1])
        yield pa.table({"time": times, "vector": vectors}), y[rows] == topic


def shifts_of(clusterer) -> list:
    return [event for event in clusterer.events if event.kind in ("growing", "shrinking")]


def run(data: Path, task: tuple[str, int, str]) -> dict:
    (name, seed, case), found, recent = task, {}, []
    X, y = load(data, name)
    clusterer = streamsc.SubspaceClusterer(time="time", seed=seed, n_threads=1)
    with without(data, name), warnings.catch_warnings(action="ignore"):
        for day, (rows, of_topic) in enumerate(days_of(X, y, seed, case)):
            clusterer.learn_many(rows)
            if case != TRIPLES or day < CHANGE:
                continue
            # The topic's clusters are those that hold a third of its rows since the change.
            recent.append(rows.filter(of_topic))
            ids = clusterer.model.predict(pa.concat_tables(recent))
            homes = np.flatnonzero(np.bincount(ids) >= len(ids) / 3)
            heirs = clusterer.model.successors
            for event in shifts_of(clusterer):
                hours = (event.time.timestamp() - START.astype(int) - CHANGE * DAY) / 3600
                if event.kind == "growing" and heirs.get(event.cluster, event.cluster) in homes:
                    found |= {"hours": hours} if hours > 0 and "hours" not in found else {}
            if day == CHANGE + WITHIN - 1:
                growing = describe(Subject.of(clusterer._learner))["stream"]["growing"]
                found["first"] = bool(growing) and growing[0]["cluster"] in homes
    return found | {"events": len(shifts_of(clusterer))}


def sizes(data: Path) -> list:
    """The saved state, and the periods in it, after 60 and 600 days."""
    clusterer, found = streamsc.SubspaceClusterer(time="time"), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for day, (rows, _) in enumerate(days_of(*load(data, SETS[0]), 0, STEADY, 10 * DAYS), 1):
            clusterer.learn_many(rows)
            if day in (DAYS, 3 * DAYS, 10 * DAYS):
                clusterer.save(path := Path(folder, "state.ssc"))
                total = sum(clusterer.trends()["rows"].to_pylist())
                periods = len(clusterer._learner.engine.trends.periods.starts)
                size = f"{path.stat().st_size / 2**20:.1f}"
                found.append([day, f"{clusterer.n_seen:,}", f"{total:,}", periods, size])
    return found


def main(data: Path) -> str:
    judges(data, CACHE)
    tasks = [(name, seed, case) for name in SETS for case in CASES for seed in SEEDS]
    with ProcessPoolExecutor(thread_count()) as pool:
        results = dict(zip(tasks, pool.map(partial(run, data), tasks), strict=True))

    def line(name: str) -> list:
        triples, *calm = ([results[name, seed, case] for seed in SEEDS] for case in CASES)
        hours = [own.get("hours", np.inf) for own in triples]
        good = sum(h <= 24 * WITHIN and own["first"] for h, own in zip(hours, triples, strict=True))
        counts = (", ".join(str(own["events"]) for own in runs) for runs in (triples, *calm))
        delays = ", ".join(f"{h:.0f}" if h < np.inf else "never" for h in hours)
        return [name, f"{good} of {len(SEEDS)}", delays, *counts]

    header = ["", f"within {WITHIN} days, and first", "hours until the event", "all events"]
    header += ["events with no change", "with a weekly rhythm"]
    kept = ["days", "rows", "rows in `trends`", "periods kept", "saved state, MiB"]
    return f"""Sentence embeddings, drawn at random at {EACH_DAY} rows a day for {DAYS} days, with \
only `time` set and a judge that was trained without the set. A random topic has {SHARE:.0%} of \
the rows, and {FACTOR} times that weight from day {CHANGE} on. It counts as reported by a \
`growing` event for a cluster that holds a third of its rows, and as first if that cluster leads \
the growing ones of `inspect` and the report {WITHIN} days after the change. In the weekly \
rhythm, weekends have half the rows; a third of the topics are then {WEEKEND} times as common, and \
a third as much rarer. Events are `growing` and `shrinking`, for each of {len(SEEDS)} seeds.

{table(header, list(map(line, SETS)))}

The steady stream of {SETS[0]}, continued. Its sample grows with its count of clusters:

{table(kept, sizes(data))}"""
