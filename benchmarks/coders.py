"""The crc coder against the paper's equations in NumPy."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import streamsc
from benchmarks import paper
from benchmarks.datasets import load
from benchmarks.measure import best_time, table

LEAST_SPEEDUP = {"pendigits": 15, "covtype": 4, "yaleb": 1.5}
LEAST_AGREEMENT = 0.999
GAMMA = 1e-6
# The NumPy version is timed with each of these blocks of rows, and its best time counts.
BLOCKS = (64, 256, 1024)


class Literal:
    """Eq. 8 to 11 in float64, for a Model with `center=False`. Rows are points."""

    def __init__(self, model: streamsc.Model) -> None:
        # The Model keeps its PCA basis to itself; both sides need the same one.
        self.basis = model._fitted.projection.basis
        order = np.argsort(model.sample_labels, kind="stable")
        self.sample = model.sample[order]
        self.ids, starts = np.unique(model.sample_labels[order], return_index=True)
        self.parts = list(map(slice, starts, [*starts[1:], None]))
        gram = self.sample @ self.sample.T + GAMMA * np.eye(len(order))
        self.coder = np.linalg.solve(gram, self.sample)

    def predict(self, X: np.ndarray, block: int) -> np.ndarray:
        return np.concatenate([self._block(X[i : i + block]) for i in range(0, len(X), block)])

    def _block(self, Y: np.ndarray) -> np.ndarray:
        if self.basis is not None:
            Y = Y @ self.basis.T
        Y = Y / np.sqrt(np.einsum("ij,ij->i", Y, Y))[:, None]
        codes = self.coder @ Y.T  # Eq. 8, with each cluster's coefficients contiguous.
        squares = np.empty((len(self.parts), len(Y)))
        for j, part in enumerate(self.parts):
            own = codes[part]
            rest = own.T @ self.sample[part]
            rest -= Y  # Eq. 9.
            squares[j] = np.einsum("ij,ij->i", rest, rest) / np.einsum("ij,ij->j", own, own)
        return self.ids[squares.argmin(axis=0)]  # Eq. 10 and 11.


def compare(data: Path, name: str) -> list[str]:
    X, y = load(data, name)
    settings = paper.SETUPS[name].settings("lsr")
    model = paper.fit_quietly(X, len(np.unique(y)), gamma=GAMMA, **settings)
    literal = Literal(model)
    with threadpool_limits(1):
        agreement = np.mean(model.predict(X, n_threads=1) == literal.predict(X, BLOCKS[-1]))
        ours = best_time(lambda: model.predict(X, n_threads=1), 9)
        theirs = min(best_time(lambda b=b: literal.predict(X, b)) for b in BLOCKS)
    met = agreement >= LEAST_AGREEMENT and theirs / ours >= LEAST_SPEEDUP[name]
    return [
        name,
        f"{len(X):,}",
        " × ".join(map(str, model.sample.shape)),
        f"{agreement:.3%}",
        f"{1e6 * ours / len(X):.2f}",
        f"{1e6 * theirs / len(X):.2f}",
        f"{theirs / ours:.1f}×",
        f"{LEAST_SPEEDUP[name]}×",
        "yes" if met else "no",
    ]


def main(data: Path) -> str:
    method = (
        '`Model.predict` with `coder="crc"` against eq. 8 to 11 written out in float64 NumPy, '
        "over the same sample and labels. Both start from the raw float64 rows and run on one "
        "thread. The NumPy version inverts its matrix before the clock starts, uses BLAS, and "
        f"takes its best time over blocks of {', '.join(map(str, BLOCKS))} rows. The labels must "
        f"agree on {LEAST_AGREEMENT:.1%} of rows."
    )
    header = ["data", "rows", "p × m", "agreement", "streamsc, µs a row", "NumPy, µs a row"]
    rows = [compare(data, name) for name in LEAST_SPEEDUP]
    return f"{method}\n\n{table([*header, 'speed-up', 'target', 'met'], rows)}"
