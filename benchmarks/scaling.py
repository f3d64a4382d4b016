"""How cost grows with rows, dimensions, clusters and the sample."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import MiniBatchKMeans

import streamsc
from benchmarks.measure import best_time, save_plot, table, timed
from tests.synthetic import subspaces

BASE = {"n": 100_000, "m": 64, "k": 10, "p": 5000}
STEPS = {
    "n": (10_000, 100_000, 1_000_000, 4_000_000),
    "m": (32, 64, 256, 1024),
    "k": (3, 10, 30, 100),
    "p": (1250, 5000, 10_000, 20_000),
}
SERIES = ("streamsc fit", "streamsc predict", "MiniBatchKMeans fit", "MiniBatchKMeans predict")


def seconds(n, m, k, p):
    X = subspaces(min(n, BASE["n"]), k, m, 5, 0.5)[0].astype(np.float32)
    X = np.tile(X, (n // len(X), 1))
    model, fit = timed(lambda: streamsc.fit(X, k, sample_size=p))
    ours = best_time(lambda: model.predict(X))
    peer, peer_fit = timed(lambda: MiniBatchKMeans(k, random_state=0).fit(X))
    return fit, ours, peer_fit, best_time(lambda: peer.predict(X))


def main(data: Path) -> str:
    warnings.simplefilter("ignore", streamsc.StreamscWarning)
    seconds(**BASE)
    figure, rows = Figure((11, 3), layout="constrained"), []
    for axes, (name, steps) in zip(figure.subplots(1, 4, sharey=True), STEPS.items(), strict=True):
        times = np.array([seconds(**BASE | {name: step}) for step in steps])
        for series, style, values in zip(
            SERIES, ("C0-", "C0--", "C1-", "C1--"), times.T, strict=True
        ):
            axes.loglog(steps, values, style, marker=".", label=series)
        axes.set_xlabel(name)
        rows += [
            [
                f"{name} = {step:,}",
                f"{fit:.2f}",
                f"{fit / peer_fit:.2g}",
                f"{ours:.3f}",
                f"{ours / peer:.1f}",
            ]
            for step, (fit, ours, peer_fit, peer) in zip(steps, times, strict=True)
        ]
    figure.axes[0].set_ylabel("seconds")
    figure.legend(figure.axes[0].lines, SERIES, loc="outside upper center", ncols=4)
    base = ", ".join(f"{name} = {value:,}" for name, value in BASE.items())
    header = ["", "fit, seconds", "over the peer's", "predict, seconds", "over the peer's"]
    return f"""One size varies at a time from {base}: rows, dimensions, clusters and sample size. \
The rows are noisy 5-dimensional subspaces in memory, and the peer is MiniBatchKMeans. Such clean \
clusters end the search early, so real data takes longer to fit: see [quality](quality.md).

{save_plot(figure, "scaling", "Seconds against n, m, k and p")}

{table(header, rows)}"""
