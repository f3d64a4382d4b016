"""Speed on embeddings and text, and how it grows."""

import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans

import streamsc
from benchmarks.datasets import load
from benchmarks.measure import strict_accuracy, table, timed
from benchmarks.peers import prepared

ROUNDS, BATCH = 3, 1000
STREAM_ROWS, NOISE = 200_000, 0.01
# Rows, columns and clusters of the synthetic embeddings: the plain case, then each enlarged.
SHAPES = ((50_000, 384, 77), (50_000, 1536, 77), (50_000, 384, 500), (500_000, 384, 77))
# The directions that they have in all, and those in which each cluster is wide.
LATENT, OWN = 96, 6


def race(ours, peer, rounds=ROUNDS):
    """Each side's last result and median seconds. They take turns, and each is given a seed."""
    runs = []
    for seed in range(rounds):
        for side in (ours, peer):
            time.sleep(0.3)  # BLAS's threads spin for a while after their work.
            runs.append(timed(lambda side=side, seed=seed: side(seed)))
    return [(own[-1][0], np.median([run[1] for run in own])) for own in (runs[::2], runs[1::2])]


def line(work, peer, y, sides):
    (ours, seconds), (theirs, peer_seconds) = sides
    scores = (f"{strict_accuracy(y, ids):.1f}" for ids in (ours, theirs))
    times = f"{seconds:.2f}", f"{peer_seconds:.2f}", f"**{seconds / peer_seconds:.2f}**"
    return [work, peer, *times, *scores]


def nothing_set(X):
    from evoc import EVoC

    sides = (lambda seed: streamsc.fit(X, seed=seed).predict(X), lambda _: EVoC().fit_predict(X))
    race(*sides, rounds=1)
    return race(*sides)


def text(X, k):
    sides = (
        lambda seed: streamsc.fit(X, k, seed=seed).predict(X),
        lambda seed: KMeans(k, random_state=seed).fit_predict(prepared(X, "words")),
    )
    race(*sides, rounds=1)
    return race(*sides)


def predicting(X, k):
    ours, peer = streamsc.fit(X, k), MiniBatchKMeans(k, random_state=0).fit(X)
    return race(lambda _: ours.predict(X), lambda _: peer.predict(X), rounds=7)


def streaming(X, k):
    """Both sides over the second half of the rows, and over all. The ids are of that half."""
    batches, half = np.split(X, len(X) // BATCH), len(X) // BATCH // 2

    def run(predict, learn):
        seconds = [timed(lambda: learn(batches[0]))[1]]
        steps = [timed(lambda b=b: (predict(b), learn(b))[0]) for b in batches[1:]]
        seconds += [step[1] for step in steps]
        ids = np.concatenate([step[0] for step in steps[half - 1 :]])
        return ids, sum(seconds[half:]), sum(seconds)

    runs = []
    for seed in range(ROUNDS):
        ours, peer = streamsc.SubspaceClusterer(k, seed=seed), MiniBatchKMeans(k, random_state=seed)
        for side in ((ours.predict_many, ours.learn_many), (peer.predict, peer.partial_fit)):
            time.sleep(0.3)
            runs.append(run(*side))
    sides = runs[::2], runs[1::2]
    return [[(own[-1][0], np.median([run[i] for run in own])) for own in sides] for i in (1, 2)]


def redrawn(X, y):
    """A long stream of a set's rows, each with noise of its own so that none is a copy."""
    rng = np.random.default_rng(0)
    which = rng.integers(len(X), size=STREAM_ROWS)
    rows = X[which] + NOISE * rng.standard_normal((STREAM_ROWS, X.shape[1]), np.float32)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), y[which]


def embeddings(n, width, k):
    """Unit rows around k centres that share a few dozen directions, as sentence embeddings do."""
    rng = np.random.default_rng(0)
    y = rng.integers(k, size=n)
    latent = rng.standard_normal((k, LATENT))[y] + 0.7 * rng.standard_normal((n, LATENT))
    for j in range(k):
        own = np.flatnonzero(y == j)
        latent[own] += rng.standard_normal((len(own), OWN)) @ rng.normal(0, 0.4, (OWN, LATENT))
    frame = np.linalg.qr(rng.standard_normal((width, LATENT)))[0] / np.arange(1, LATENT + 1) ** 0.4
    rows = latent.astype(np.float32) @ frame.T.astype(np.float32)
    rows += rng.standard_normal((n, width), np.float32) * np.float32(2 / width**0.5)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), y


def real(data):
    rows = []
    for name in ("banking77", "hwu64"):
        X, y = load(data, name)
        sides = nothing_set(X.astype(np.float32))
        rows.append(line(f"fit and predict with nothing set, {name}", "EVoC", y, sides))
    for name in ("news20", "reuters"):
        X, y = load(data, name)
        sides = text(X, len(np.unique(y)))
        rows.append(line(f"fit and predict with k, {name}", "TF-IDF, SVD, k-means", y, sides))
    X, y = load(data, "banking77")
    X, y = redrawn(X.astype(np.float32), y)
    peer, late = "MiniBatchKMeans", y[len(y) // 2 :]
    settled, whole = streaming(X, 77)
    return [
        *rows,
        line(f"predict {STREAM_ROWS:,} rows, k = 77", peer, y, predicting(X, 77)),
        line("predict and learn them in batches, settled", peer, late, settled),
        line("the same from the first row", peer, late, whole),
    ]


def grown(n, width, k):
    X, y = embeddings(n, width, k)
    fit = race(
        lambda seed: streamsc.fit(X, k, seed=seed).predict(X),
        lambda seed: MiniBatchKMeans(k, random_state=seed).fit_predict(X),
    )
    free, seconds = timed(lambda: streamsc.fit(X).predict(X))
    works = fit, predicting(X, k), *streaming(X, k)
    cells = [f"{ours[1]:.2f} ({ours[1] / peer[1]:.1f})" for ours, peer in works]
    scores = " / ".join(f"{strict_accuracy(y, ids):.0f}" for ids in (free, fit[0][0], fit[1][0]))
    return [f"{n:,} × {width:,}", k, f"{seconds:.2f}", *cells, scores]


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    header = ["work", "peer", "our seconds", "the peer's", "ratio", "our accuracy", "the peer's"]
    growth = ["rows", "clusters", "fit, nothing set", "fit with k", "predict", "settled"]
    growth += ["from the first row", "accuracy: nothing set / with k / peer"]
    return f"""Both sides run on two threads, in one process, in turns and after a warm-up; a time \
is the median of at least {ROUNDS} runs, and an accuracy that of the last. The peers are at their \
defaults, and the SVD keeps 100 components. The long stream draws rows of banking77 (384 columns, \
float32) at random, and adds noise of {NOISE} to each cell. Its batches have {BATCH:,} rows, and \
"settled" is its second half, with every review that falls there.

{table(header, real(data))}

On synthetic embeddings, with one size enlarged at a time. Each cell has our seconds and, in \
brackets, their ratio to MiniBatchKMeans's. A fit includes labelling all rows.

{table(growth, [grown(*shape) for shape in SHAPES])}"""
