"""The count, recutting, and the memory of a large sample."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import streamsc
from benchmarks import ROOT
from benchmarks.datasets import load, ordinary
from benchmarks.measure import strict_accuracy, table, timed
from tests.synthetic import subspaces

COUNTS, SEEDS = range(2, 26), 3
# Ambient dimension, subspace dimension, and the length of the noise on rows of length one.
SHAPES = ((30, 3, 0.1), (64, 5, 0.3), (100, 10, 0.5))
LARGE_FIT = """
import resource, streamsc
from tests.synthetic import subspaces
X, _ = subspaces(20_000, k={k}, width={width}, dim=8, noise=1.0)
assert len(streamsc.fit(X, {k}, sample_size=20_000).sample) == 20_000
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def synthetic():
    rows = []
    for width, dim, noise in SHAPES:
        found = {
            k: len(streamsc.fit(subspaces(150 * k, k, width, dim, noise, k)[0]).cluster_ids)
            for k in COUNTS
        }
        wrong = ", ".join(f"{count} for {k}" for k, count in found.items() if count != k)
        exact = sum(count == k for k, count in found.items())
        rows.append([f"{dim} of {width}", noise, f"{exact} of {len(found)}", wrong or "none"])
    return table(["dimensions", "noise", "exact", "misses"], rows)


def steadiness(data):
    rows = []
    for name in ("banking77", "hwu64", "tweet89"):
        X = load(data, name)[0]
        counts = [len(streamsc.fit(X, seed=seed).cluster_ids) for seed in range(5)]
        rows.append([name, ", ".join(map(str, counts)), f"{min(counts) / max(counts):.2f}"])
    return table(["", "counts", "least over greatest"], rows)


def recutting(data):
    rows = []
    for name in ("banking77", "hwu64", "pendigits", "usps", "mnist", "coil20", "yaleb", "dry_bean"):
        runs = []
        for seed in range(SEEDS):
            X, y = ordinary(data, name, seed)
            k, model = len(np.unique(y)), streamsc.fit(X, seed=seed)
            fitted, fitting = timed(partial(streamsc.fit, X, k, seed=seed))
            cut, cutting = timed(partial(model.recut, k))
            scores = (strict_accuracy(y, own.predict(X)) for own in (fitted, cut))
            runs.append([*scores, cutting / fitting])
        rows.append([name, *np.mean(runs, axis=0)])
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    cells = [[name, f"{a:.1f}", f"{b:.1f}", f"{ratio:.2f}"] for name, a, b, ratio in rows]
    return table(["", "fit at k", "recut to k", "time of recut over fit"], cells)


def memory():
    rows = []
    for k, width in ((10, 1024), (200, 384)):
        command = [sys.executable, "-W", "ignore", "-c", LARGE_FIT.format(k=k, width=width)]
        peak = int(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)
        rows.append([width, k, f"{peak * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f}"])
    return table(["dimensions", "k", "peak GB"], rows)


def main(data: Path) -> str:
    warnings.simplefilter("ignore", streamsc.StreamscWarning)
    peaks = memory()  # First, since a child's peak starts at its parent's size.
    return f"""`streamsc.fit(X)` on random subspaces with 150 rows each, for every k from \
{COUNTS[0]} to {COUNTS[-1]}. Noise is its length on rows of length one.

{synthetic()}

The count on whole sets of embeddings, with five seeds.

{steadiness(data)}

`fit(X).recut(k)` beside `fit(X, k)`, at the true k: accuracy in per cent, mean of {SEEDS} seeds.

{recutting(data)}

Peak memory of a whole process that makes 20,000 rows and fits all of them.

{peaks}"""
