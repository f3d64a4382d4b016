"""The paper's curves over λ and the sample size."""

import dataclasses
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import paper
from benchmarks.measure import accuracy, save_plot, table
from benchmarks.methods import Method, load_case, rival_methods, scalable

SETUP = paper.SETUPS["yaleb"]
RUNS = 2
LAMS = {
    "SSSC": (0.003, 0.01, 0.03, 0.1, 0.3),
    "SLRR": (0.1, 0.5, 1.5, 2.9, 3.9),
    "SLSR": (1e-4, 0.01, 0.1, 1, 10),
}
# Every other step of the paper's range: 6 to 54 rows for each of the 38 people.
SIZES = tuple(38 * each for each in range(6, 55, 12))

METHOD = f"""\
Accuracy on all rows of yaleb, in per cent, as the mean of {RUNS} samples, with the features and \
parameters of [the paper's tables](paper_tables.md). λ varies at p = {SETUP.p:,}; for SSSC it is \
the absolute penalty of an exactly solved lasso, so its scale is not the paper's. Samples are \
uniform over all rows. The rivals keep the parameters tuned for p = {SETUP.p:,}; with its two \
neighbours, LSC's graph falls into more pieces than there are people as p grows.

The paper gives these curves as pictures, and says of them that SSSC and \
SLSR get worse as λ grows, that SLRR hardly changes from λ = 0.5 to 3.9, and that all three lead \
the other methods and mostly gain from a larger p."""

Curves = dict[str, list[float]]


def score(method: Method, y: np.ndarray) -> float:
    return 100 * np.mean([accuracy(y, method(seed)) for seed in range(RUNS)])


def over_lam(X: np.ndarray, y: np.ndarray, k: int) -> Curves:
    return {
        name: [
            score(scalable(X, k, SETUP, solver, solver_params={"lam": lam}), y)
            for lam in LAMS[name]
        ]
        for name, solver in paper.SOLVERS.items()
    }


def over_size(X: np.ndarray, y: np.ndarray, k: int) -> Curves:
    curves: Curves = {}
    for p in SIZES:
        setup = dataclasses.replace(SETUP, p=p)
        methods = {name: scalable(X, k, setup, solver) for name, solver in paper.SOLVERS.items()}
        for name, method in (methods | rival_methods(X, k, setup)).items():
            curves.setdefault(name, []).append(score(method, y))
    return curves


def plot(by_lam: Curves, by_size: Curves) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for name, scores in by_lam.items():
        left.semilogx(LAMS[name], scores, "o-")
    for name, scores in by_size.items():
        style = "o-" if name in by_lam else "k:" if name == "k-means" else ".--"
        right.plot(SIZES, scores, style, label=name)
    left.set(xlabel="λ", ylabel="accuracy, %", ylim=(0, None))
    right.set(xlabel="sample size p", xticks=SIZES)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def main(data: Path) -> str:
    _, X, y = load_case(data, "yaleb")
    k = len(np.unique(y))
    by_lam, by_size = over_lam(X, y, k), over_size(X, y, k)
    picture = save_plot(plot(by_lam, by_size), "paper_curves", "Accuracy over λ and over p")
    lam_rows = [
        [name, ", ".join(f"{lam:g}" for lam in LAMS[name]), ", ".join(f"{s:.1f}" for s in scores)]
        for name, scores in by_lam.items()
    ]
    size_rows = [[name, *(f"{s:.1f}" for s in scores)] for name, scores in by_size.items()]
    lam_table = table(["method", "λ", "accuracy at each"], lam_rows)
    size_table = table(["method", *(f"p = {p:,}" for p in SIZES)], size_rows)
    return "\n\n".join([METHOD, picture, lam_table, size_table])
