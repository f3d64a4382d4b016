"""The ssc solver against a loop over scikit-learn's LassoLars, both on one thread.

python benchmarks/lasso.py --data FOLDER
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoLars
from threadpoolctl import threadpool_limits

from streamsc.threads import limit_threads
from streamsc_solvers.ssc import SSC

# The sample sizes and principal components of the paper's experiments.
CASES = {"yaleb": (1212, 114), "pendigits": (1000, None)}
LEAST_SPEEDUP = 20
MOST_EXCESS = 0.01


def load_sample(path: Path, p: int, components: int | None) -> np.ndarray:
    column = pq.read_table(path, columns=["features"])["features"].combine_chunks()
    rows = column.flatten().to_numpy().reshape(len(column), -1).astype(np.float64)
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


def timed(work, *arguments):
    """The result and the processor time, which other programs on the machine disturb least."""
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def main(data: Path) -> None:
    print("| data | p × m | ssc, s | LassoLars, s | speed-up | objective ratio | target met |")
    print("|---|---|---|---|---|---|---|")
    solver = SSC()
    for name, (p, components) in CASES.items():
        X = load_sample(data / f"{name}.parquet", p, components)
        correlations = np.abs(X @ X.T)
        np.fill_diagonal(correlations, 0)
        penalties = correlations.max(axis=1) / solver.alpha
        with threadpool_limits(1), limit_threads(1):
            solver.represent(X[:50])  # Compile.
            ours, our_time = timed(solver.represent, X)
            theirs, their_time = timed(lars_codes, X, penalties)
        speedup = their_time / our_time
        ratio = objective(X, ours.toarray(), penalties) / objective(X, theirs, penalties)
        met = speedup >= LEAST_SPEEDUP and ratio <= 1 + MOST_EXCESS
        print(
            f"| {name} | {p} × {X.shape[1]} | {our_time:.3f} | {their_time:.2f} | {speedup:.0f}× "
            f"| {ratio:.6f} | {'yes' if met else 'no'} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of Parquet data sets")
    main(parser.parse_args().data)
