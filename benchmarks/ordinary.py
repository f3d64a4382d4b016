"""Thirty-one ordinary sets and fourteen shapes, each with a judge that never saw it."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans

from benchmarks import CACHE, peers
from benchmarks.datasets import KINDS, ORDINARY_ROWS, SHAPES, ordinary
from benchmarks.judge.tasks import FOLDS
from benchmarks.judge.training import judges
from benchmarks.left_out import free_and_told, score
from benchmarks.measure import table
from streamsc.threads import thread_count

SEEDS = 3
# The faces' trial has so many pictures of each person.
PICTURES = (10, 12, 14)


def run(data: Path, task: tuple[str, int]) -> dict:
    """The scores of each method on one set with one seed."""
    name, seed = task
    X, y = ordinary(data, name, seed)
    found = dict(zip(("free", "told"), free_and_told(data, name, X, y, seed), strict=True))
    found["classes"] = k = len(np.unique(y[y >= 0]))
    if name in SHAPES:
        found["HDBSCAN"] = score(y, HDBSCAN(peers.SMALLEST, copy=True).fit_predict(X))
        found["k-means"] = score(y, KMeans(k, n_init=10, random_state=seed).fit_predict(X))
    return found


def few_faces(data: Path, task: tuple[int, int]) -> dict:
    pictures, seed = task
    X, y = ordinary(data, "yaleb", seed)
    rng = np.random.default_rng(seed)
    rows = np.concatenate([rng.permutation(np.flatnonzero(y == j))[:pictures] for j in set(y)])
    free, told = free_and_told(data, "yaleb", X[rows], y[rows], seed)
    return {"free": free, "told": told, "classes": len(set(y))}


def cells(results: dict, names, methods) -> list[str]:
    """Accuracy, and in brackets the adjusted Rand index where it is known."""
    found = []
    for method in methods:
        mean = np.mean([[run[method] for run in results[name]] for name in names], axis=(0, 1))
        found.append(f"{mean[0]:.1f} ({mean[1]:.1f})" if mean.ndim else f"{mean:.1f}")
    return found


def accuracies(results: dict, method: str) -> np.ndarray:
    """A row for each set, and a column for each seed."""
    return np.array([[np.ravel(run[method])[0] for run in runs] for runs in results.values()])


def summary(results: dict, not_told, told, first: str = "") -> str:
    methods, rows = ["free", *not_told, "told", *told], []
    for name, runs in results.items():
        counts = [run["free"].count for run in runs]
        head = str(name).rpartition("/")[2], runs[0]["classes"], f"{min(counts)}–{max(counts)}"
        rows.append([*head, *cells(results, [name], methods)])
    rows.append(["**mean**", "", "", *cells(results, results, methods)])
    by_seed = (accuracies(results, method).mean(axis=0) for method in methods)
    rows.append(["by seed", "", "", *(f"{means.min():.1f}–{means.max():.1f}" for means in by_seed)])
    header = [first, "classes", "found", "streamsc", *not_told]
    return table(header + [f"{name}, told k" for name in ("streamsc", *told)], rows)


def worst(results: dict, ours: str, peer: str) -> str:
    leads = (accuracies(results, ours) - accuracies(results, peer)).mean(axis=1)
    return f"{-leads.min():.1f} points, on {list(results)[leads.argmin()]}"


def main(data: Path) -> str:
    judges(data, CACHE)
    with ProcessPoolExecutor(thread_count()) as pool:

        def all_runs(work, names) -> dict:
            runs = pool.map(
                partial(work, data), [(n, seed) for n in names for seed in range(SEEDS)]
            )
            return {name: [next(runs) for _ in range(SEEDS)] for name in names}

        sets, shapes, faces = (
            all_runs(run, KINDS),
            all_runs(run, SHAPES),
            all_runs(few_faces, PICTURES),
        )
    for name, runs in sets.items():
        for seed, found in enumerate(runs):
            found |= peers.scores(data, name, seed)
    return f"""Accuracy in per cent under the best one-to-one matching of clusters to classes, \
where cluster -1 is wrong, and in brackets the adjusted Rand index; mean of {SEEDS} seeds, each on \
at most {ORDINARY_ROWS:,} random rows. Ours is `streamsc.fit(X)` or `streamsc.fit(X, k)` on the \
raw values, and then `predict`. The peers get the usual preparation for the kind of data: \
standardised columns for mixed units, TF-IDF and an SVD for words, and logarithms and PCA for \
cells (`benchmarks/peers.py`). "Found" is the range of our counts, and "by seed" that of a \
seed's mean.

**What is left out.** The sets are dealt into {FOLDS} folds, and each is fitted with a \
[judge](../how-it-works.md#the-judge) that was trained without its fold: without the set, its \
subsets and its relatives. The judge that ships has seen them all. What is not left out is the \
design: the preparation of columns, the graph and the linkage were developed on 24 of the sets, \
and the judge's measurements and threshold were picked by left-out means over all tasks.

{summary(sets, peers.NOT_TOLD, peers.TOLD_K)}

The furthest that we fall behind Leiden with nothing set is {worst(sets, "free", "Leiden")}. \
Told k, the furthest behind k-means is {worst(sets, "told", "k-means")}.

## Shapes

Classic sets in two or three dimensions. Their noise is not scored. HDBSCAN's smallest cluster has \
{peers.SMALLEST} rows.

{summary(shapes, ["HDBSCAN"], ["k-means"])}

## Faces with few pictures

Random pictures of each person in yaleb.

{summary(faces, [], [], "pictures")}"""
