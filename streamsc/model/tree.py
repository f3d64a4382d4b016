"""The tree of a sample: every count of clusters, as cuts of one hierarchy."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """Small pieces of the sample, joined two by two until one is left."""

    #: The piece of each sample row, or −1 for a row that is in no cluster's graph.
    pieces: Ints
    #: The rows that stood in the graph, each for itself and its copies.
    nodes: Ints
    #: The rows of the input that each piece stands for.
    masses: Floats
    #: In order, the pairs (a, b) in which the cluster of piece a joins that of piece b.
    merges: Ints
    #: The counts with a good cut, best first, and their values.
    levels: Ints
    values: Floats
    #: A group of less mass than this is no cluster.
    least: float

    def cut(self, k: int) -> Ints | None:
        """A label for each piece in the coarsest cut with k clusters, or None if no cut has k.

        Clusters are numbered by size. Pieces of groups that are too small get −1.
        """
        steps = np.flatnonzero(counts_along(self.merges, self.masses, self.least) == k)
        if not len(steps):
            return None
        return by_size(groups_after(self.merges, int(steps[-1])), self.masses, self.least)

    def allowing(self, k: int) -> "Tree":
        """The same tree, but with no least mass if that rules out every cut with k clusters."""
        return self if self.cut(k) is not None else dataclasses.replace(self, least=0.0)


def counts_along(merges: Ints, masses: Floats, least: float) -> Ints:
    """The number of clusters of at least this mass after 0, 1, 2 ... merges."""
    mass, least = masses.tolist(), float(least)
    counts = [sum(weight >= least for weight in mass)]
    for a, b in merges.tolist():
        before = (mass[a] >= least) + (mass[b] >= least)
        mass[b] += mass[a]
        counts.append(counts[-1] - before + (mass[b] >= least))
    return np.array(counts)


def groups_after(merges: Ints, steps: int) -> Ints:
    """For each piece, the piece that names its group after so many merges."""
    groups = np.arange(len(merges) + 1)
    for a, b in merges[:steps][::-1].tolist():
        groups[a] = groups[b]
    return groups


def by_size(groups: Ints, masses: Floats, least: float = 0) -> Ints:
    """Labels from 0 for the heaviest group. Those below `least`, and group −1, get −1."""
    totals = np.bincount(groups + 1, masses)[1:]
    rank = np.argsort(np.argsort(-totals, kind="stable"))
    return np.append(np.where((totals >= least) & (totals > 0), rank, -1), -1)[groups]
