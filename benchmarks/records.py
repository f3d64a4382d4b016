"""Tables with categories, raw text and log lines, as they come and beside their usual tools."""

import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import streamsc
from benchmarks import CACHE
from benchmarks.datasets import (
    EMBEDDED,
    LOGS,
    TABLE_ROWS,
    TABLES,
    TEXT_ROWS,
    TEXTS,
    load,
    log,
    records,
)
from benchmarks.judge.training import judges
from benchmarks.left_out import free_and_told, score
from benchmarks.measure import table
from benchmarks.ordinary import SEEDS, cells, summary
from benchmarks.rivals import strings as rivals
from streamsc.threads import thread_count

# A log's new templates count from this row on.
SETTLED = 300
ENCODER = "all-MiniLM-L6-v2"
PEERS = Path(__file__).with_name("records_peers.json")


def of_table(data: Path, task: tuple[str, int]) -> dict:
    name, seed = task
    rows, y = records(data, name, seed)
    free, told = free_and_told(data, name, rows, y, seed, on_invalid="fill")
    return {"free": free, "told": told, "classes": len(set(y)), "one cluster": score(y, 0 * y)}


def of_text(data: Path, task: tuple[str, int]) -> dict:
    name, seed = task
    rows, y = records(data, name, seed)
    free, told = free_and_told(data, name, rows, y, seed)
    return {"free": free, "told": told, "classes": len(set(y))}


def embedded(data: Path, name: str, seed: int) -> dict:
    rows, y = records(data, name, seed)
    ready = load(data, name)[0]
    ready = ready[np.random.default_rng(seed).permutation(len(ready))[:TEXT_ROWS]]
    scores = (
        *free_and_told(data, name, rows, y, seed, embed=ENCODER),
        *free_and_told(data, name, ready, y, seed),
    )
    return dict(zip(("free", "told", "ready", "ready, told"), scores, strict=True))


def of_log(data: Path, task: tuple[str, int]) -> dict:
    name, seed = task
    rows, y = log(data, name, seed)
    with warnings.catch_warnings(action="ignore"):
        batch = streamsc.fit(rows, seed=seed, n_threads=1).predict(rows)
        stream, flagged = streamsc.SubspaceClusterer(seed=seed, n_threads=1), []
        for row in rows.to_pylist():
            flagged.append(stream.score_one(row) > 1)
            stream.learn_one(row)
    first = np.isin(np.arange(len(y)), np.unique(y, return_index=True)[1])[SETTLED:]
    flagged = np.array(flagged[SETTLED:])
    return {
        "batch": score(y, batch),
        "stream": score(y, stream.model.predict(rows)),
        "Drain3": score(y, rivals.drain(rows["text"].to_pylist())),
        "classes": len(set(y)),
        "flags": [flagged[first].sum(), first.sum(), flagged[~first].sum(), (~first).sum()],
    }


def with_peers(data: Path, results: dict, peers) -> dict:
    """The peers do not change with our code, and k-prototypes is slow, so their scores are kept."""
    kept = json.loads(PEERS.read_text()) if PEERS.exists() else {}
    for name, runs in results.items():
        for seed, found in enumerate(runs):
            if (key := f"{name} {seed}") not in kept:
                rows, y = records(data, name, seed)
                ids = peers(rows, len(set(y)), seed)
                kept[key] = {p: np.round(score(y, own)[:2], 2).tolist() for p, own in ids.items()}
            found |= kept[key]
    lines = (f" {json.dumps(key)}: {json.dumps(kept[key])}" for key in sorted(kept))
    PEERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return results


def log_table(logs: dict) -> str:
    def line(title: str, names) -> list:
        flags = np.sum([run["flags"] for name in names for run in logs[name]], axis=0)
        shares = f"{100 * flags[0] / max(flags[1], 1):.0f}", f"{100 * flags[2] / flags[3]:.2f}"
        return [title, *cells(logs, names, ["batch", "Drain3", "stream"]), *shares]

    rows = [line(f"{name[5:]}, {runs[0]['classes']}", [name]) for name, runs in logs.items()]
    header = ["log, templates", "streamsc", "Drain3", "streamsc, a stream's last Model"]
    header += ["first lines flagged, %", "other lines flagged, %"]
    return table(header, [*rows, line("**mean**", logs)])


def main(data: Path) -> str:
    judges(data, CACHE)
    with ProcessPoolExecutor(thread_count()) as pool:

        def all_runs(work, names) -> dict:
            tasks = [(name, seed) for name in names for seed in range(SEEDS)]
            runs = pool.map(partial(work, data), tasks)
            return {name: [next(runs) for _ in range(SEEDS)] for name in names}

        tables, texts = all_runs(of_table, TABLES), all_runs(of_text, (*TEXTS, *EMBEDDED))
        logs = all_runs(of_log, LOGS)
    tables, texts = with_peers(data, tables, rivals.tables), with_peers(data, texts, rivals.texts)
    both = {name: [embedded(data, name, seed) for seed in range(SEEDS)] for name in EMBEDDED}
    methods = "free", "ready", "told", "ready, told"
    header = ["", "`embed=`", "ready-made", "`embed=`, told k", "ready-made, told k"]
    return f"""Accuracy in per cent, and in brackets the adjusted Rand index; mean of {SEEDS} \
seeds. The method is that of the [ordinary sets](ordinary.md): each table and text is fitted with \
a judge that was trained without it. The encoders and their constants were developed on these sets.

## Tables

At most {TABLE_ROWS:,} random rows, with `on_invalid="fill"`. The peers get standardised numbers \
with the median for a missing one, and a missing category as a value of its own.

{summary(tables, ["one cluster"], ["k-prototypes", "k-means on indicators"])}

## Texts

{TEXT_ROWS:,} random rows. The peers get TF-IDF on 100 singular vectors, of words or, for Chinese, \
of characters and their pairs.

{summary(texts, ["Leiden"], ["k-means"])}

With `embed="{ENCODER}"`, beside the same rows' ready-made embeddings:

{table(header, [[name, *cells(both, [name], methods)] for name in both])}

## Logs

Each has 2,000 lines with their level or component, and a random `pid`. Nothing is set, and Drain3 \
has its defaults. No judge takes part. A stream gets the rows one at a time, and a line is flagged \
if `score_one` is over 1 before it is learned; lines count from row {SETTLED} on.

{log_table(logs)}"""
