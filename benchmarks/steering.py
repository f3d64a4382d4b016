"""Hints, probabilities and the outlier rate."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.semi_supervised import LabelSpreading

import streamsc
from benchmarks import peers
from benchmarks.datasets import KINDS, ORDINARY_ROWS, load, ordinary
from benchmarks.measure import strict_accuracy, table

HINTED = [
    "banking77",
    "hwu64",
    "stackoverflow",
    "usps",
    "mnist",
    "pendigits",
    "yaleb",
    "dry_bean",
    "news20",
]
HELD_OUT, RATE = ("mnist", "banking77", "pendigits", "dry_bean"), 0.05
SEEDS, HINTS, WRONG = 3, 5, 0.1


def named_right(model, X, y):
    return 100 * np.mean(np.array(model.assign(X)["name"].to_pylist()) == y.astype(str))


def hint_trial(data: Path, name: str, seed: int) -> dict[str, float]:
    X, y = ordinary(data, name, seed)
    classes, y = np.unique(y, return_inverse=True)
    rng, k = np.random.default_rng(seed), len(classes)
    given = np.concatenate([rng.permutation(np.flatnonzero(y == c))[:HINTS] for c in range(k)])
    rest = np.setdiff1d(np.arange(len(y)), given)

    def fit(rows, names):
        return streamsc.fit(X, hints=dict(zip(rows.tolist(), names, strict=True)), seed=seed)

    spoilt, wrong = y[given], rng.permutation(len(given))[: round(WRONG * len(given))]
    spoilt[wrong] = (spoilt[wrong] + rng.integers(1, k, len(wrong))) % k
    misled = fit(given, spoilt)
    doubted = np.isin(given, [hint["row"] for hint in misled.choices["doubtful_hints"]])
    known = np.isin(y, rng.permutation(k)[: k // 2])
    half = fit(given[known[given]], y[given[known[given]]])
    others = X[np.flatnonzero(~known)], y[~known]
    found = half.predict(others[0])
    prepared = peers.prepared(X, KINDS[name])
    partial = np.where(np.isin(np.arange(len(y)), given), y, -1)
    spread = LabelSpreading("knn", n_neighbors=10, alpha=0.9, max_iter=100).fit(prepared, partial)
    rivals = {
        "nearest hint": KNeighborsClassifier(1),
        "logistic regression": LogisticRegression(max_iter=500),
    }
    return {
        "streamsc": named_right(fit(given, y[given]), X[rest], y[rest]),
        **{
            rival: 100 * method.fit(prepared[given], y[given]).score(prepared[rest], y[rest])
            for rival, method in rivals.items()
        },
        "LabelSpreading": 100 * np.mean(spread.transduction_[rest] == y[rest]),
        "a tenth wrong": named_right(misled, X[rest], y[rest]),
        "wrong hints doubted": 100 * doubted[wrong].mean(),
        "right hints doubted": 100 * np.delete(doubted, wrong).mean(),
        "others, no hints": strict_accuracy(
            others[1], streamsc.fit(X, seed=seed).predict(others[0])
        ),
        "others, half hinted": strict_accuracy(others[1], found),
        "others, given a name": 100 * np.isin(found, list(half.names)).mean(),
    }


def held_out_trial(data: Path, name: str, seed: int) -> dict[str, float]:
    X, y = load(data, name)
    first, fresh = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
    model = streamsc.fit(X[first], outlier_rate=RATE, seed=seed)
    unseen = np.flatnonzero(y == np.unique(y)[seed])
    blind = streamsc.fit(X[np.setdiff1d(first, unseen)], outlier_rate=RATE, seed=seed)
    hints = [row for c in np.unique(y) for row in np.flatnonzero(y[first] == c)[:HINTS]]
    named = streamsc.fit(X[first], hints={row: y[first[row]] for row in hints}, seed=seed)
    return {
        "fresh rows flagged": 100 * np.mean(model.score(X[fresh]) > 1),
        "an unseen class flagged": 100 * np.mean(blind.score(X[unseen]) > 1),
        "mean probability": 100 * named.predict_proba(X[fresh]).max(axis=1).mean(),
        "named right": named_right(named, X[fresh], y[fresh]),
    }


def means(trial, data, names, *groups):
    """A table of the means over the seeds for each group of columns."""
    runs = {name: [trial(data, name, seed) for seed in range(SEEDS)] for name in names}
    runs["**mean**"] = [run for own in runs.values() for run in own]
    keys = list(runs["**mean**"][0])
    return [
        table(
            ["", *keys[group]],
            [
                [name, *(f"{np.mean([r[key] for r in own]):.1f}" for key in keys[group])]
                for name, own in runs.items()
            ],
        )
        for group in groups
    ]


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    every, wrong, half = means(hint_trial, data, HINTED, slice(4), slice(4, 7), slice(7, None))
    rate, odds = means(held_out_trial, data, HELD_OUT, slice(2), slice(2, None))
    return f"""Per cent; mean of {SEEDS} seeds. The rules for hints were developed on these sets, \
with other seeds.

{HINTS} random rows of each class are hints, among at most {ORDINARY_ROWS:,} rows, and no count is \
given. The figure is the share of the other rows that get their class's name, with no matching; a \
row in an unnamed cluster is wrong. The peers get the usual preparation for the kind of data, and \
LabelSpreading has 10 neighbours and α = 0.9.

{every}

A tenth of the hints get another class's name.

{wrong}

Half of the classes have hints. The figures are for the rows of the other classes: their accuracy \
under the best matching, and the share of them that is in a named cluster.

{half}

A fit on half of the rows with `outlier_rate={RATE}` judges the other half, and a class that was \
left out of the fit.

{rate}

A fit on half of the rows, with {HINTS} hints a class, gives the other half probabilities. They \
are calibrated against the sample's clusters, so they do not count the rows that the \
clustering itself gets wrong.

{odds}"""
