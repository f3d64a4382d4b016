"""Seven sets with the count given, beside peers."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans, SpectralClustering
from sklearn.neighbors import KNeighborsClassifier

import streamsc
from benchmarks.datasets import load
from benchmarks.measure import accuracy, table, timed

MAIN = ("pendigits", "yaleb", "coil20", "usps", "mnist", "salinas_a", "banking77")
SEEDS = 3
# The graph-based peers cluster this many rows, and the rest take their nearest neighbour's label.
PEER_ROWS = 4000


def on_a_sample(cluster, X, seed):
    """The labels of all rows, and the seconds that clustering the sample took."""
    sample = X[np.random.default_rng(seed).permutation(X.shape[0])[:PEER_ROWS]]
    labels, seconds = timed(lambda: cluster(sample))
    return KNeighborsClassifier(1).fit(sample, labels).predict(X), seconds


def spectral(X, k, seed):
    model = SpectralClustering(k, affinity="nearest_neighbors", random_state=seed)
    return on_a_sample(model.fit_predict, X, seed)


def umap_k_means(X, k, seed):
    from umap import UMAP

    # Unseeded, because a seed would hold UMAP to one thread.
    cut = KMeans(k, n_init=10, random_state=seed).fit_predict
    return on_a_sample(lambda rows: cut(UMAP().fit_transform(rows)), X, seed)


def ours(X, k, seed, **settings):
    model, seconds = timed(lambda: streamsc.fit(X, k, seed=seed, **settings))
    return model.predict(X), seconds


METHODS = {
    "k-means": lambda X, k, seed: timed(lambda: KMeans(k, random_state=seed).fit_predict(X)),
    "MiniBatchKMeans": lambda X, k, seed: timed(
        lambda: MiniBatchKMeans(k, random_state=seed).fit_predict(X)
    ),
    "kNN spectral": spectral,
    "UMAP + k-means": umap_k_means,
    "streamsc": ours,
}


def measure(X, y, seeds, methods=METHODS):
    """For each method, the accuracy with each seed and the mean time."""
    results = {}
    for name, method in methods.items():
        runs = [method(X, len(np.unique(y)), seed) for seed in range(seeds)]
        results[name] = [100 * accuracy(y, run[0]) for run in runs], np.mean([r[1] for r in runs])
    return results


def main_table(data):
    results = {name: measure(*load(data, name), SEEDS) for name in MAIN}
    means = {m: [np.mean(results[name][m][0]) for name in MAIN] for m in METHODS}
    means["best peer"] = np.max([means[m] for m in METHODS if m != "streamsc"], axis=0)
    means["streamsc"] = means.pop("streamsc")
    means["streamsc, worst seed"] = [min(results[name]["streamsc"][0]) for name in MAIN]
    rows = [[m, *(f"{v:.1f}" for v in [*values, np.mean(values)])] for m, values in means.items()]
    seconds = {m: sum(results[name][m][1] for name in MAIN) for m in METHODS}
    times = [[m, f"{s:.1f}", f"{s / seconds['UMAP + k-means']:.2f}"] for m, s in seconds.items()]
    return table(["", *MAIN, "mean"], rows), table(["", "seconds", "ratio to UMAP"], times)


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    X, y = load(data, "pendigits")
    measure(X[:3000], y[:3000], 1)  # Compiles UMAP and streamsc.
    scores, times = main_table(data)
    return f"""Accuracy in per cent over all rows, under the best one-to-one matching of clusters \
to classes; mean of {SEEDS} seeds. Every method is told the true k and otherwise runs at its \
defaults: ours is `streamsc.fit(X, k)`. Spectral clustering and UMAP run on {PEER_ROWS:,} rows, \
and the other rows take the label of their nearest neighbour. The defaults were developed on these \
sets and subsets of them, so expect smaller gains elsewhere.

{scores}

Fitting time, summed over the seven sets, on all cores and already compiled. The nearest-neighbour \
step is not counted.

{times}"""
