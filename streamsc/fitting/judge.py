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
from streamsc.jit import kernel
from streamsc.simd import LANES, aligned, if_less, load, padded, splat, store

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
    #: The two children of each node, which come after it. A negative number n is the leaf −n − 1.
    children: Ints
    leaves: Floats

    def __call__(self, measurements: Measurements) -> Floats:
        values = np.array([measurements[name] for name in self.names]).clip(-1e38, 1e38)
        unknown = np.isnan(values)
        both = padded(np.vstack([np.where(unknown, nan, values) for nan in (-np.inf, np.inf)]))
        tiles = both.reshape(len(both), -1, LANES).swapaxes(0, 1)
        totals = np.zeros((len(tiles), LANES), np.float32)
        _add_leaves(tiles, *self._tables, aligned(2 * self.leaves.shape[1]), totals)
        return totals.ravel()[: values.shape[1]].astype(float)

    @functools.cached_property
    def _tables(self) -> tuple[Ints, Floats, Floats]:
        """Each node's measurement and children, with the leaves numbered after the nodes.

        The measurements are there twice: with NaN below all thresholds, and above them.
        """
        children = self.children.astype(int)
        children = np.where(children < 0, self.leaves.shape[1] - 1 - children, children)
        features = self.features + len(self.names) * self.missing
        nodes = np.dstack([features, children]).astype(np.uint32)
        return nodes, self.thresholds, self.leaves.astype(np.float32)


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


@kernel("f4[:,:,:] u4[:,:,:] f4[:,:] f4[:,:] -> f4[:,:] f4[:,:]", exact=True)
def _add_leaves(
    tiles: Floats, nodes: Ints, thresholds: Floats, leaves: Floats, values: Floats, totals: Floats
) -> None:
    """Every node takes the value of one child, from the leaves up, so nothing branches."""
    size = leaves.shape[1]
    for tree in range(len(nodes)):
        for leaf in range(size):
            store(values, size + leaf, splat(leaves[tree, leaf]))
        for tile in range(len(tiles)):
            for node in range(size - 1, -1, -1):
                found = load(tiles, tile * tiles.shape[1] + nodes[tree, node, 0])
                first, second = (
                    load(values, nodes[tree, node, 1]),
                    load(values, nodes[tree, node, 2]),
                )
                store(values, node, if_less(splat(thresholds[tree, node]), found, second, first))
            store(totals, tile, load(totals, tile) + load(values, 0))
