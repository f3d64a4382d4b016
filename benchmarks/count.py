"""Estimating the number of clusters, and the memory of a large sample."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import normalized_mutual_info_score

import streamsc
from benchmarks import ROOT
from benchmarks.datasets import load
from benchmarks.measure import nmi, table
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


def real(data):
    rows = []
    for name in ("pendigits", "yaleb", "usps", "coil20", "mnist", "salinas_a", "banking77"):
        X, y = load(data, name)
        k, seeds = len(np.unique(y)), range(SEEDS if len(rows) < 3 else 1)
        told, free = ([streamsc.fit(X, n, seed=seed) for seed in seeds] for n in (k, None))
        row = [name, k, ", ".join(str(len(model.cluster_ids)) for model in free)]
        for score in (normalized_mutual_info_score, nmi):
            a, b = (100 * np.mean([score(y, m.predict(X)) for m in some]) for some in (told, free))
            row += [f"{a:.1f}", f"{b - a:+.1f}"]
        rows.append(row)
    return table(["", "classes", "estimates", "NMI", "change", "strict NMI", "change"], rows)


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

Real data, with a seed for each estimate shown. NMI is in per cent, for the run that was told \
k, followed by its change in the run that was not. The first is scikit-learn's default. The strict \
one divides by the larger entropy, as the paper does, and so penalises a wrong count more.

{real(data)}

Peak memory of a whole process that makes 20,000 rows and fits all of them.

{peaks}"""
