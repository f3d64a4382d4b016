"""What each rule of a fit gains, when it alone is switched off."""

import contextlib
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyarrow as pa

import streamsc
from benchmarks import CACHE
from benchmarks.datasets import KINDS, SHAPES
from benchmarks.judge import synthetic
from benchmarks.judge.tasks import Task
from benchmarks.judge.training import in_office, judges
from benchmarks.left_out import score
from benchmarks.measure import table
from streamsc.fitting.graphs import recipes
from streamsc.records import CATEGORY, Records
from streamsc.threads import thread_count

ROWS = 2000
# Draws from each synthetic family. No judge has seen those with numbers from the first on.
DRAWS, FIRST_DRAW = 3, 1000


class Rule(NamedTuple):
    #: The name within `streamsc`, and the value that switches the rule off.
    name: str
    off: Any
    #: Whether the rule may have shaped this Model. Other fits need no second run.
    applies: Callable[[streamsc.Model], bool] = lambda _: True


def only(wanted):
    return lambda *given: [r for r in recipes(*given) if wanted(r)] or recipes(*given)


def is_tidied(model) -> bool:
    return len(model._fitted.tree.nodes) < len(np.unique(model.sample, axis=0))


RULES = {
    "preparing columns": Rule(
        "preprocess.columns.recognise",
        lambda _: "as given",
        lambda m: m.choices["scale"] != "as given",
    ),
    "joining bursts": Rule("fitting.copies.COMMON", 2, is_tidied),
    "leaving out scatter": Rule("fitting.copies.LOOSER", np.inf, is_tidied),
    "the linear view beside the affine": Rule(
        "fitting.graphs.recipes",
        only(lambda recipe: recipe.view == "affine" or not recipe.solver.local),
        lambda m: (
            m.choices["local"]
            and any(t["view"] == "affine" for t in m.choices["tried"])
            and m.choices["view"] == "linear"
        ),
    ),
    "whitened graphs": Rule(
        "fitting.graphs.recipes",
        only(lambda recipe: recipe.solver.local),
        lambda m: not m.choices["local"],
    ),
    "more neighbours for diffuse rows": Rule(
        "fitting.graphs.WIDEST", 1, lambda m: m.choices["local"] and not 2 < m.sample.shape[1] < 20
    ),
    "weighting edges by triangles": Rule("fitting.graphs.triangle_weighted", lambda graph: graph),
    "proposals beside the tree's cut": Rule(
        "fitting.partition.proposals", lambda *_: {}, lambda m: m.choices["cut"] != "the tree"
    ),
    "the `means` coder": Rule(
        "fitting.fit.means_suffice",
        lambda *_, ragged: False,
        lambda m: m.choices["coder"] == "means",
    ),
    "components for curved clusters": Rule(
        "fitting.calibration.are_curved",
        lambda *_: False,
        lambda m: "components" in m.choices["coder"],
    ),
}


def as_input(X):
    """The rows as a user would give them."""
    if not isinstance(X, Records):
        return X
    strings = [
        pa.array(cells).dictionary_encode() if kind == CATEGORY else cells
        for cells, kind in zip(X.strings.T, X.fields.kinds, strict=True)
    ]
    return pa.table([*X.numbers.T, *strings], names=X.fields.names)


def gains(data: Path, task: Task) -> list[list[float]]:
    """For the fit with nothing set and that with the count, the accuracy that each rule adds."""
    X, y = task.rows(data)
    rows = np.random.default_rng(0).permutation(len(y))[:ROWS]
    X, y = as_input(X[rows]), y[rows]

    def fit(k, switch):
        with switch, warnings.catch_warnings(action="ignore"):
            model = streamsc.fit(X, k, n_threads=1)
        return model, score(y, model.predict(X)).accuracy

    found = []
    with in_office(judges(data, CACHE)[task.fold]):
        for k in (None, len(np.unique(y[y >= 0]))):
            model, usual = fit(k, contextlib.nullcontext())
            found.append(
                [
                    usual - fit(k, mock.patch(f"streamsc.{rule.name}", rule.off))[1]
                    if rule.applies(model)
                    else 0.0
                    for rule in RULES.values()
                ]
            )
    return found


def main(data: Path) -> str:
    judges(data, CACHE)
    drawn = [Task(f.__name__, FIRST_DRAW + i) for f in synthetic.FAMILIES for i in range(DRAWS)]
    groups = [[Task(name, 0) for name in names] for names in (KINDS, SHAPES)] + [drawn]
    with ProcessPoolExecutor(thread_count()) as pool:
        found = [np.mean(list(pool.map(partial(gains, data), tasks)), axis=1) for tasks in groups]
    rows = [
        [
            rule,
            *(f"{g[:, i].mean():+.1f} ± {g[:, i].std(ddof=1) / len(g) ** 0.5:.1f}" for g in found),
            f"{np.vstack(found)[:, i].max():+.0f}",
            f"{np.vstack(found)[:, i].min():+.0f}",
        ]
        for i, rule in enumerate(RULES)
    ]
    header = ["rule", f"{len(KINDS)} sets", f"{len(SHAPES)} shapes", f"{len(drawn)} synthetic"]
    return f"""The points of accuracy that a rule adds, as the mean of a fit with nothing set and \
one with the count, ± the standard error over the tasks. Each task has at most {ROWS:,} rows and \
one seed, and a judge that never saw it. The judges were trained with all rules on, which \
flatters those that shape the graph.

{table([*header, "best task", "worst task"], rows)}"""
