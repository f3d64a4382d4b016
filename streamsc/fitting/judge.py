"""The judge: whether two groups belong together, and which of two partitions is the better.

It is three small forests of gradient-boosted trees, fitted beforehand to many labelled tasks by
`python -m benchmarks.judge`. At run time it sees only the measurements of `graph.measurements`.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import expit

from streamsc.arrays import Bools, Floats, Ints
from streamsc.graph.measurements import Measurements, with_count
from streamsc.jit import exact_kernel

FILE = Path(__file__).with_name("judge.npz")


@dataclasses.dataclass(frozen=True, eq=False)
class Forest:
    """Regression trees whose leaves add up. Arrays have a row for each tree; node 0 is its root."""

    #: The measurements that `features` count.
    names: np.ndarray
    #: A value above a node's threshold goes to its second child, and so does NaN if `missing`.
    features: Ints
    thresholds: Floats
    missing: Bools
    #: The two children of each node. A negative number n is the leaf −n − 1.
    children: Ints
    leaves: Floats

    def __call__(self, measurements: Measurements) -> Floats:
        columns = [measurements[name] for name in self.names]
        rows = np.column_stack(columns).clip(-1e38, 1e38).astype(np.float32)
        nodes = self.features, self.thresholds, self.missing, self.children
        return _total(rows, *nodes, self.leaves.astype(np.float32))


@dataclasses.dataclass(frozen=True, eq=False)
class Judge:
    pairs: Forest
    #: For rows of text or categories, where islands of like rows often belong together.
    string_pairs: Forest
    partitions: Forest

    def together(self, measurements: Measurements, k: int | None) -> Floats:
        """For each merge, the probability that its sides hold the same classes.

        `k` is the number of clusters, if the user has given it.
        """
        forest = self.string_pairs if measurements["whole.strings"].any() else self.pairs
        return np.asarray(expit(forest(with_count(measurements, k))))

    def gains(self, rivals: Sequence[Mapping[str, float]], present: Mapping[str, float]) -> Floats:
        """How much more of the rows each described partition should get right than the present."""
        return self.partitions(compared(rivals, present))

    def save(self, path: Path) -> None:
        forests = vars(self).items()
        arrays = {
            f"{role}.{name}": a for role, forest in forests for name, a in vars(forest).items()
        }
        np.savez_compressed(path, **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as arrays:
            return cls(
                *(
                    Forest(*(arrays[f"{role.name}.{f.name}"] for f in dataclasses.fields(Forest)))
                    for role in dataclasses.fields(cls)
                )
            )


def compared(rivals: Sequence[Mapping[str, float]], present: Mapping[str, float]) -> Measurements:
    """Each rival's measurements, and their differences from the present partition's."""
    found = {name: np.array([rival[name] for rival in rivals], float) for name in present}
    return found | {f"{name}/present": found[name] - value for name, value in present.items()}


@functools.cache
def current() -> Judge:
    """The judge that ships with the package. A benchmark may put another in its place."""
    return Judge.load(FILE)


@exact_kernel
def _total(
    rows: Floats, features: Ints, thresholds: Floats, missing: Bools, children: Ints, leaves: Floats
) -> Floats:
    totals = np.zeros(len(rows))
    for tree in range(len(features)):
        for i in range(len(rows)):
            node = 0
            while node >= 0:
                value = rows[i, features[tree, node]]
                second = missing[tree, node] if value != value else value > thresholds[tree, node]
                node = children[tree, node, int(second)]
            totals[i] += leaves[tree, -node - 1]
    return totals
