"""The paper's accuracy, reproduced."""

from pathlib import Path

import numpy as np

from benchmarks import paper
from benchmarks.datasets import load
from benchmarks.measure import accuracy, table

DATA = ("pendigits", "yaleb")
SAMPLES = 10
# The paper reports one sample, with λ tuned on its labels; a mean may be this many points lower.
ALLOWANCE = 5


def main(data: Path) -> str:
    rows = []
    for name in DATA:
        X, y = load(data, name)
        setup, k = paper.SETUPS[name], len(np.unique(y))
        for method, solver in paper.SOLVERS.items():
            settings = setup.settings(solver)
            models = (paper.fit_quietly(X, k, seed=seed, **settings) for seed in range(SAMPLES))
            scores = [accuracy(y, model.predict(X)) for model in models]
            printed = paper.FIGURES[name][method][0]
            gap = 100 * np.mean(scores) - printed
            cells = [paper.mean_and_spread(scores), printed, f"{gap:+.1f}"]
            met = "yes" if gap >= -ALLOWANCE else "no"
            rows.append([name, setup.p, method, setup.lam.get(solver, "default"), *cells, met])
    method = (
        f'The algorithms of "{paper.TITLE}", as `streamsc.fit(...).predict(X)` on all rows, with '
        f'`coder="crc"`, `center=False` and the paper\'s p and λ. {paper.SSC_NOTE} yaleb keeps '
        f"{paper.SETUPS['yaleb'].components} components, of 32×32 images where the paper has "
        f"48×42. Accuracy is in per cent: the mean and standard deviation over {SAMPLES} samples. "
        "The paper uses one fixed sample and tunes λ on the labels, so the target is a mean at "
        f"most {ALLOWANCE} points under its figure."
    )
    header = ["data", "p", "method", "λ", "accuracy", "paper", "difference", "met"]
    return f"{method}\n\n{table(header, rows)}"
