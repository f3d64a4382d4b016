"""The ssc solver against a loop over LassoLars."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoLars
from threadpoolctl import threadpool_limits

from benchmarks.datasets import load
from benchmarks.measure import best_time, table, timed
from streamsc.threads import limit_threads
from streamsc_solvers.ssc import SSC

# The sample sizes and principal components of the paper's experiments.
CASES = {"yaleb": (1212, 114), "pendigits": (1000, None)}
LEAST_SPEEDUP = 20
MOST_EXCESS = 0.01


def draw_sample(rows: np.ndarray, p: int, components: int | None) -> np.ndarray:
    X = rows[np.random.default_rng(0).choice(len(rows), p, replace=False)]
    if components:
        X = X @ np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[2][:components].T
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def lars_codes(X: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    p, m = X.shape
    C = np.zeros((p, p))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for i in range(p):
            others = np.arange(p) != i
            lars = LassoLars(alpha=penalties[i] / m, fit_intercept=False, fit_path=False)
            C[i, others] = lars.fit(X[others].T, X[i]).coef_
    return C


def objective(X: np.ndarray, C: np.ndarray, penalties: np.ndarray) -> float:
    return 0.5 * ((X - C @ X) ** 2).sum() + penalties @ np.abs(C).sum(axis=1)


def compare(X: np.ndarray) -> list[str]:
    solver = SSC()
    correlations = np.abs(X @ X.T)
    np.fill_diagonal(correlations, 0)
    penalties = correlations.max(axis=1) / solver.alpha
    with threadpool_limits(1), limit_threads(1):
        ours = solver.represent(X).toarray()
        our_time = best_time(lambda: solver.represent(X))
        theirs, their_time = timed(lambda: lars_codes(X, penalties))
    speedup = their_time / our_time
    ratio = objective(X, ours, penalties) / objective(X, theirs, penalties)
    met = speedup >= LEAST_SPEEDUP and ratio <= 1 + MOST_EXCESS
    return [
        f"{X.shape[0]} × {X.shape[1]}",
        f"{our_time:.3f}",
        f"{their_time:.2f}",
        f"{speedup:.0f}×",
        f"{ratio:.6f}",
        "yes" if met else "no",
    ]


def main(data: Path) -> str:
    method = (
        "Every row of a sample is coded over the others, by `ssc` at its defaults and by "
        "scikit-learn's `LassoLars` with the same penalties, both on one thread. The target is "
        f"{LEAST_SPEEDUP} times the speed, at an objective within {MOST_EXCESS:.0%}."
    )
    header = ["data", "p × m", "ssc, s", "LassoLars, s", "speed-up", "objective ratio", "met"]
    rows = [
        [name, *compare(draw_sample(load(data, name)[0], *case))] for name, case in CASES.items()
    ]
    return f"{method}\n\n{table(header, rows)}"
