"""Fitting the judge's forests, with each fold of the tasks left out in turn and with none."""

import dataclasses
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.judge.cases import cases_of
from benchmarks.judge.tasks import FOLDS, Task, all_tasks
from streamsc.fitting import judge
from streamsc.fitting.hearing import Hearing, smallest
from streamsc.fitting.judge import Forest, Judge, compared
from streamsc.fitting.proposals import KINDS, proposals
from streamsc.graph.measurements import Survey, with_count
from streamsc.pools import fitting_context
from streamsc.threads import thread_count

# The merges that are drawn from a hierarchy of weight one.
MERGES = 50
# Measurements of a whole tree are blurred by this share of their ranks. Exact ones would tell the
# forest which set it has before it, and it would learn that set's answers.
BLUR = 0.15
# The weight of a task from a real set, of the whole set, and of all a task's quick hierarchies.
REAL, WHOLE, QUICK = 2, 4, 0.7
# For the forest for strings, the further weight of real words and categories, and of real numbers.
REAL_STRINGS, BORROWED = 2, 0.4
_COMMON = {"extra_trees": True, "feature_fraction": 0.3, "max_bin": 63, "lambda_l2": 10}
_COMMON |= {"deterministic": True, "force_col_wise": True, "verbose": -1, "num_threads": 1}
PAIRS = _COMMON | {"objective": "cross_entropy", "num_iterations": 650, "learning_rate": 0.06}
PAIRS |= {"num_leaves": 64, "min_data_in_leaf": 20}
PARTITIONS = _COMMON | {"objective": "l2", "num_iterations": 600, "learning_rate": 0.04}
PARTITIONS |= {"num_leaves": 32, "min_data_in_leaf": 10, "feature_fraction": 0.5}


@dataclasses.dataclass
class Examples:
    """A column for each measurement, and for each row the truth, a weight and its task."""

    columns: dict[str, np.ndarray]
    truth: np.ndarray
    weights: np.ndarray
    folds: np.ndarray
    real: np.ndarray

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        columns = {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns}
        others = zip(*(list(vars(part).values())[1:] for part in parts), strict=True)
        return cls(columns, *map(np.concatenate, others))


def judges(data: Path, cache: Path) -> dict[int | None, Judge]:
    """For each fold a judge that saw none of its tasks, and under None the one that saw all."""
    folds, tasks = [*range(FOLDS), None], list(all_tasks())
    paths = {fold: cache / f"judge-{fold}.npz" for fold in folds}
    if not all(path.exists() for path in paths.values()):
        cache.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(thread_count()) as pool:
            merges = _examples(pool, partial(merges_of, data, cache), tasks, cache / "merges.bin")
            pairs = dict(zip(folds, pool.map(partial(pair_forests, merges), folds), strict=True))
            work = partial(rivals_of, data, cache, pairs)
            rivals = _examples(pool, work, tasks, cache / "rivals.bin")
            partitions = pool.map(partial(fitted, rivals, PARTITIONS), folds)
            for fold, forest in zip(folds, partitions, strict=True):
                Judge(*pairs[fold], forest).save(paths[fold])
    return {fold: Judge.load(path) for fold, path in paths.items()}


def in_office(other: Judge):
    """A context in which every fit asks this judge."""
    return mock.patch.object(judge, "current", return_value=other)


def merges_of(data: Path, cache: Path, task: Task) -> list[Examples]:
    """Merges of the task's hierarchies, with and without the count, drawn by what is at stake."""
    (k, cases), rng, found = cases_of(task, data, cache), task.generator(), []
    for case in cases:
        with fitting_context(1):
            measured, truth = Survey(case.embedded).measure(case.dendrogram), case.truth()
        stakes = np.minimum(measured["share.small"], 0.5 / k) ** 0.75
        stakes *= (
            _weight(task) * (QUICK / (len(cases) - 1) if case.embedded.quick else 1) / stakes.sum()
        )
        chances = np.minimum(MERGES * stakes, 1)
        for told in (None, k):
            drawn = rng.random(len(chances)) < chances
            columns = {n: v[drawn].astype("f4") for n, v in with_count(measured, told).items()}
            origin = (np.full(drawn.sum(), own) for own in (task.fold, task.is_real))
            found.append(Examples(columns, truth[drawn], (stakes / chances)[drawn], *origin))
    return found


def rivals_of(data: Path, cache: Path, pairs: dict, task: Task) -> list[Examples]:
    """Each other graph against the first, and each proposal against the tree's cut.

    The cuts come from a forest that has not seen the task, as they will in use.
    """
    (k, cases), rng, found = cases_of(task, data, cache), task.generator(), []

    def add(described, scores):
        if len(described) > 1:
            gains, ones = np.array(scores[1:]) - scores[0], np.ones(len(scores) - 1)
            columns = compared(described[1:], described[0])
            origin = task.fold * ones, task.is_real * ones
            found.append(Examples(columns, gains, _weight(task) * ones, *origin))

    with fitting_context(1), in_office(Judge(*pairs[task.fold], pairs[task.fold][0])):
        free = [Hearing(c.embedded, Survey(c.embedded), c.dendrogram, None, 1.5) for c in cases]
        promises = [case.promise() for case in cases[:-1]]
        for told in (None, k) if cases else ():
            heard = [_told(hearing, told) for hearing in free]
            # A graph's promise varies less with the judge's luck than the accuracy of its cut.
            scores = [
                (promise + case.accuracy(hearing.labels)) / 2
                for promise, case, hearing in zip(promises, cases, heard, strict=False)
            ]
            add([hearing.describe(hearing.labels) for hearing in heard[:-1]], scores)
            last = heard[-1]
            count = told or int(last.tree()[0].levels[0])
            others = proposals(last, count, rng)
            kinds, partitions = [0, *(KINDS.index(kind) + 1 for kind in others)], others.values()
            partitions = [last.labels, *partitions]
            add(
                list(map(last.describe, partitions, kinds)),
                list(map(cases[-1].worth, partitions)),
            )
    return found


def pair_forests(merges: Examples, left_out: int | None) -> tuple[Forest, Forest]:
    """One for numbers, which sees no strings, and one for strings, which sees some numbers too."""
    strings, counts = (merges.columns[f"whole.{kind}"] > 0 for kind in ("strings", "counts"))
    borrowed = np.random.default_rng(0).random(len(strings)) < BORROWED
    factors = np.where(strings | counts, REAL_STRINGS**merges.real, merges.real & borrowed)
    return tuple(
        fitted(dataclasses.replace(merges, weights=merges.weights * own), PAIRS, left_out)
        for own in (~strings, factors)
    )


def fitted(examples: Examples, settings: dict, left_out: int | None) -> Forest:
    import lightgbm

    used = (examples.folds != left_out) & (examples.weights > 0)
    rng = np.random.default_rng(0)
    columns = [
        _blurred(column[used], rng)
        if name.startswith("whole.") and "/" not in name
        else column[used]
        for name, column in examples.columns.items()
    ]
    rows = np.column_stack(columns).astype("f4")
    weights = examples.weights[used] / examples.weights[used].mean()
    booster = lightgbm.train(settings, lightgbm.Dataset(rows, examples.truth[used], weight=weights))
    return as_forest(booster, list(examples.columns))


def as_forest(booster, names: list[str]) -> Forest:
    trees = booster.dump_model()["tree_info"]
    shape = len(trees), max(tree["num_leaves"] for tree in trees)
    nodes = np.zeros(shape, np.uint8), np.zeros(shape, "f4"), np.zeros(shape, bool)
    forest = Forest(np.array(names), *nodes, np.full((*shape, 2), -1, "i1"), np.zeros(shape, "f2"))

    def copy(t: int, node: dict) -> int:
        if "leaf_value" in node:
            forest.leaves[t, node.get("leaf_index", 0)] = node["leaf_value"]
            return -node.get("leaf_index", 0) - 1
        i, threshold = node["split_index"], np.clip(node["threshold"], -1e38, 1e38)
        forest.features[t, i], forest.thresholds[t, i] = node["split_feature"], threshold
        # Where training met no NaN, LightGBM takes it for zero.
        seen = node["missing_type"] == "NaN"
        forest.missing[t, i] = not node["default_left"] if seen else threshold < 0
        forest.children[t, i] = copy(t, node["left_child"]), copy(t, node["right_child"])
        return i

    for t, tree in enumerate(trees):
        copy(t, tree["tree_structure"])
    return forest


def _blurred(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each value replaced by one of a nearby rank. NaN and flags stay."""
    if np.isin(values, (0, 1)).all():
        return values
    order, blurred = np.argsort(values)[: np.isfinite(values).sum()], values.copy()
    ranks = np.arange(len(order)) + BLUR * len(order) * rng.normal(size=len(order))
    blurred[order] = values[order][ranks.clip(0, len(order) - 1).astype(int)]
    return blurred


def _told(free: Hearing, k: int | None) -> Hearing:
    """The same hearing with a count, and without measuring again."""
    hearing = dataclasses.replace(free, k=k, least=smallest(len(free.embedded.weights), k, 1))
    vars(hearing)["measurements"] = free.measurements
    return hearing


def _weight(task: Task) -> float:
    return (REAL if task.number else WHOLE) if task.is_real else 1


def _examples(pool, work, tasks: list[Task], path: Path) -> Examples:
    if not path.exists():
        parts = [part for found in pool.map(work, tasks, chunksize=4) for part in found]
        path.write_bytes(pickle.dumps(Examples.joined(parts)))
    return pickle.loads(path.read_bytes())
