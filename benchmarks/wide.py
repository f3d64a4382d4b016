"""Speed on embeddings and text, and how it grows."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans

import streamsc
from benchmarks.datasets import load
from benchmarks.measure import in_turns, strict_accuracy, table, timed
from benchmarks.peers import prepared
from benchmarks.speed import BATCH, ROUNDS, in_batches

STREAM_ROWS, NOISE = 200_000, 0.2
# Rows, columns and clusters of the long stream, and then with one enlarged at a time.
SHAPES = (
    (STREAM_ROWS, 384, 77),
    (STREAM_ROWS, 1536, 77),
    (STREAM_ROWS, 384, 500),
    (10 * STREAM_ROWS, 384, 77),
)


def race(ours, peer, rounds=ROUNDS):
    """Each side's last result and median seconds. They take turns, and each is given a seed."""
    return in_turns(*(lambda seed, f=f: timed(lambda: f(seed)) for f in (ours, peer)), rounds)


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


def streaming(X, k, rounds=ROUNDS):
    """Both sides over the second half of the rows, and over all. The ids are of that half."""
    sides = in_batches(X, k, len(X) // 2, rounds)
    return [[(ids, seconds[part]) for ids, seconds in sides] for part in range(2)]


def redrawn(data, n=STREAM_ROWS, width=384, k=77):
    """Rows of banking77, each with noise of its own so that none is a copy.

    More columns or classes come from copies of the set, each turned at random into the new space.
    """
    rng, (X, y) = np.random.default_rng(0), load(data, "banking77")
    if (width, k) != (384, 77):
        turns = [np.linalg.qr(rng.normal(size=(width, 384)))[0] for _ in range(0, k, 77)]
        X = np.vstack([X @ turn.T for turn in turns])
        y = np.concatenate([y + first for first in range(0, k, 77)])
    which = rng.choice(np.flatnonzero(y < k), n)
    rows = X.astype(np.float32)[which]
    for some in np.split(rows, n // BATCH):
        some += NOISE / width**0.5 * rng.standard_normal(some.shape, np.float32)
        some /= np.linalg.norm(some, axis=1, keepdims=True)
    return rows, y[which]


def real(data):
    rows = []
    for name in ("banking77", "hwu64", "tweets_stream_emb"):
        X, y = load(data, name)
        sides = nothing_set(X.astype(np.float32))
        rows.append(line(f"fit and predict with nothing set, {name}", "EVoC", y, sides))
    for name in ("news20", "reuters"):
        X, y = load(data, name)
        sides = text(X, len(np.unique(y)))
        rows.append(line(f"fit and predict with k, {name}", "TF-IDF, SVD, k-means", y, sides))
    X, y = redrawn(data)
    peer, late = "MiniBatchKMeans", y[len(y) // 2 :]
    settled, whole = streaming(X, 77)
    return [
        *rows,
        line(f"predict {STREAM_ROWS:,} rows, k = 77", peer, y, predicting(X, 77)),
        line("predict and learn them in batches, settled", peer, late, settled),
        line("the same from the first row", peer, late, whole),
    ]


def grown(data, n, width, k):
    X, y = redrawn(data, n, width, k)
    fit = race(
        lambda seed: streamsc.fit(X, k, seed=seed).predict(X),
        lambda seed: MiniBatchKMeans(k, random_state=seed).fit_predict(X),
        rounds=1,
    )
    free, seconds = timed(lambda: streamsc.fit(X).predict(X))
    works = fit, predicting(X, k), *streaming(X, k, rounds=1)
    cells = [f"{ours[1]:.2f} ({ours[1] / peer[1]:.2f})" for ours, peer in works]
    scores = " / ".join(f"{strict_accuracy(y, ids):.0f}" for ids in (free, fit[0][0], fit[1][0]))
    return [f"{n:,} × {width:,}", k, len(np.unique(free)), f"{seconds:.2f}", *cells, scores]


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    header = ["work", "peer", "our seconds", "the peer's", "ratio", "our accuracy", "the peer's"]
    growth = ["rows", "clusters", "found", "fit, nothing set", "fit with k", "predict", "settled"]
    growth += ["from the first row", "accuracy: nothing set / with k / peer"]
    return f"""Both sides run on two threads, in one process, in turns and after a warm-up; a time \
is the median of at least {ROUNDS} runs, and an accuracy that of the last. The peers are at their \
defaults, and the SVD keeps 100 components. The long stream draws rows of banking77 (384 columns, \
float32) at random, and adds noise of length {NOISE} to each. Its batches have {BATCH:,} rows, and \
"settled" is its second half, with every review that falls there.

{table(header, real(data))}

The same stream with one size enlarged at a time; further columns and classes come from copies of \
the set that are turned at random. Each cell has our seconds and, in brackets, their ratio to \
MiniBatchKMeans's. Fits and streams run once, and a fit includes labelling all rows.

{table(growth, [grown(data, *shape) for shape in SHAPES])}"""
