"""The paper's tables, rebuilt."""

import dataclasses
from pathlib import Path

import numpy as np

from benchmarks import paper
from benchmarks.measure import accuracy, nmi, table, timed
from benchmarks.methods import Method, load_case, rival_methods, scalable, whole
from benchmarks.rivals.steps import RESTARTS


@dataclasses.dataclass(frozen=True)
class Case:
    #: Fewer than the paper's five, to keep the whole page to a few minutes.
    runs: int
    #: How the data or the parameters differ from the paper's.
    note: str
    #: The solvers that also cluster all rows at once.
    whole: tuple[str, ...] = ()
    ssc_params: dict[str, float] | None = None


CASES = {
    "yaleb": Case(3, "The images are 32×32; the paper's are 48×42.", ("ssc", "lrr", "lsr")),
    "pendigits": Case(
        3, "The same data as the paper's. On all rows, LRR and LSR need n × n numbers.", ("ssc",)
    ),
    "reuters": Case(
        1,
        "Raw term counts on their leading singular vectors; the paper does not give its term "
        "weights. `ssc` has `alpha=5` here, as its default takes ten times as long at this width. "
        "The largest class is so large that accuracy rewards a cut that leaves most rows together.",
        ssc_params={"alpha": 5},
    ),
    "covtype": Case(1, "A subset of the paper's 581,012 rows, with its columns unscaled."),
    "pokerhand-3": Case(
        1, "The three largest classes of the training file; the paper has 971,329 test rows."
    ),
    "pokerhand": Case(1, "The training file; the paper has the million rows of the test file."),
}
# Rows of the unmeasured first pass, which compiles and imports.
WARM_ROWS = 400
HEADER = ["method", "accuracy", "paper", "NMI", "paper", "time ÷ k-means", "paper"]

METHOD = f"""\
The comparison in "{paper.TITLE}", on those of its data sets that are at hand. Each method gets \
the same features, made before the clock starts: uncentred rows, on the paper's number of \
principal axes, at unit length. The last line of each table is `streamsc.fit(X, k)` on the raw \
rows, with nothing tuned, its own sample size and its own projection on the clock.

- SSSC, SLRR and SLSR assign by eq. 10 unless marked; SSC, LRR and LSR cluster all rows at once.
- LRR and LSR have the λ, LSC the neighbours, and SEC the μ and neighbours that the paper tuned \
on labels. {paper.SSC_NOTE}
- The paper's kernel widths depend on a scaling that it does not state. Here every Gaussian \
kernel has σ equal to the mean distance between landmarks, so KASP, Nyström and AKK are untuned.
- The rivals are the short NumPy versions in `benchmarks/rivals/`, not their authors' programs. \
k-means is scikit-learn's with {RESTARTS} starts, and far quicker than the paper's, so compare \
times down a column and not across. Threads are not limited.
- Accuracy and NMI are in per cent, with the standard deviation over samples. NMI divides by the \
larger entropy. An NMI near zero means that the clusters say nothing about the classes, whatever \
the accuracy. A dash is a figure that the paper does not give."""


def contenders(name: str, raw, X: np.ndarray, k: int, setup: paper.Setup) -> dict[str, Method]:
    case, found = CASES[name], {}
    for suffix, coder in (("", "crc"), (", eq. 9", "crc-plain")):
        for method, solver in paper.SOLVERS.items():
            changes = {"solver_params": case.ssc_params} if solver == "ssc" else {}
            found[method + suffix] = scalable(X, k, setup, solver, coder=coder, **changes)
    found |= rival_methods(X, k, setup)
    for solver in case.whole:
        found[solver.upper()] = whole(X, k, solver, paper.WHOLE_LAM.get(name, {}).get(solver))
    found["streamsc's defaults"] = lambda seed: paper.fit_quietly(raw, k, seed=seed).predict(raw)
    return found


def measure(method: Method, y: np.ndarray, runs: int) -> tuple[list[float], list[float], float]:
    """The accuracy and the NMI of each run, and the median time."""
    labels, times = zip(*(timed(lambda s=seed: method(s)) for seed in range(runs)), strict=True)
    return [accuracy(y, z) for z in labels], [nmi(y, z) for z in labels], np.median(times)


def section(data: Path, name: str) -> str:
    raw, X, y = load_case(data, name)
    case, setup, k = CASES[name], paper.SETUPS[name], len(np.unique(y))
    methods = contenders(name, raw, X, k, setup)
    results = {label: measure(method, y, case.runs) for label, method in methods.items()}
    unit, printed = results["k-means"][2], paper.FIGURES[name]
    rows = []
    for label, (accuracies, nmis, seconds) in results.items():
        ours = paper.mean_and_spread(accuracies), paper.mean_and_spread(nmis), ratio(seconds / unit)
        theirs = ["–"] * 3
        if label in printed:
            theirs = [*printed[label][:2], ratio(printed[label][2] / printed["k-means"][2])]
        rows.append([label, *(cell for pair in zip(ours, theirs, strict=True) for cell in pair)])
    facts = (
        f"{len(X):,} rows of {X.shape[1]} features, {k} classes (the largest has "
        f"{np.unique(y, return_counts=True)[1].max() / len(y):.0%} of the rows), p = {setup.p:,}, "
        f"{case.runs} run{'s' * (case.runs > 1)}. k-means takes {unit:.2f} s."
    )
    return f"## {name}\n\n{facts} {case.note}\n\n{table(HEADER, rows)}"


def ratio(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def warm_up(data: Path) -> None:
    """Run everything once on narrow and on wide rows, which take different kernels."""
    for name in ("pendigits", "yaleb"):
        raw, X, y = load_case(data, name)
        setup = dataclasses.replace(paper.SETUPS[name], p=WARM_ROWS // 2)
        k = len(np.unique(y))
        for method in contenders(name, raw[:WARM_ROWS], X[:WARM_ROWS], k, setup).values():
            method(0)


def main(data: Path) -> str:
    warm_up(data)
    return "\n\n".join([METHOD, *(section(data, name) for name in CASES)])
