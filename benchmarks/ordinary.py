"""Twenty-four ordinary sets, with nothing set and with the count."""

import warnings
from pathlib import Path

import numpy as np

import streamsc
from benchmarks import peers
from benchmarks.datasets import KINDS, ORDINARY_ROWS, ordinary
from benchmarks.measure import strict_accuracy, table

SEEDS = 3
HELD_OUT = ("hwu64", "letter", "insects", "segment", "tr41", "news20", "sc_pollen")


def measure(data: Path, name: str):
    """The mean accuracy of each method, the counts that we found, and the true one."""
    runs, counts = [], []
    for seed in range(SEEDS):
        X, y = ordinary(data, name, seed)
        k = len(np.unique(y))
        free, told = (streamsc.fit(X, count, seed=seed) for count in (None, k))
        ours = {
            "free": strict_accuracy(y, free.predict(X)),
            "told": strict_accuracy(y, told.predict(X)),
        }
        runs.append(ours | peers.scores(data, name, seed))
        counts.append(len(free.cluster_ids))
    return {method: [run[method] for run in runs] for method in runs[0]}, counts, k


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    results = {name: measure(data, name) for name in KINDS}
    methods = ["free", *peers.NOT_TOLD, "told", *peers.TOLD_K]

    def cells(names):
        return [f"{np.mean([results[name][0][m] for name in names]):.1f}" for m in methods]

    rows = [
        [name + " \\*" * (name in HELD_OUT), k, f"{min(counts)}–{max(counts)}", *cells([name])]
        for name, (_, counts, k) in results.items()
    ]
    developed = [name for name in KINDS if name not in HELD_OUT]
    for title, names in {"developed on": developed, "held out \\*": HELD_OUT, "all": KINDS}.items():
        rows.append([f"**mean, {title}**", "", "", *cells(names)])
    means = (np.mean([results[name][0][m] for name in KINDS], axis=0) for m in methods)
    rows.append(["by seed", "", "", *(f"{own.min():.1f}–{own.max():.1f}" for own in means)])
    header = ["", "classes", "found", "streamsc", *peers.NOT_TOLD]
    header += [f"{name}, told k" for name in ("streamsc", *peers.TOLD_K)]
    return f"""Accuracy in per cent under the best one-to-one matching of clusters to classes, \
where cluster -1 is wrong; mean of {SEEDS} seeds, each on at most {ORDINARY_ROWS:,} random rows. \
Ours is `streamsc.fit(X)` or `streamsc.fit(X, k)` on the raw values. The peers get the usual \
preparation for the kind of data: standardised columns for mixed units, TF-IDF and an SVD for \
words, and logarithms and PCA for cells (`benchmarks/peers.py`). "Found" is the range of our \
counts.

The rules and their constants were chosen by labelled scores on the sets without a star. The \
starred ones are not untouched: they informed the rules for mixed units, for counts on embeddings, \
for the `means` coder and for the cut at a given count. "By seed" is the range of a seed's mean.

{table(header, rows)}"""
