"""A sequence of merges, arranged so that sums over either side of any merge are quick."""

import dataclasses
import functools

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.model.tree import groups_after


@dataclasses.dataclass(frozen=True, eq=False)
class Dendrogram:
    """Pieces of a sample that are joined two by two. Arrays over merges follow `merges`.

    With the pieces in the order of the dendrogram's leaves, every group is one stretch of them, so
    a sum over a group is a difference of two running sums.
    """

    #: The piece of each row, and the weight of each piece.
    pieces: Ints
    masses: Floats
    #: In order, the pairs (a, b) in which the group of piece a joins that of piece b.
    merges: Ints

    @functools.cached_property
    def children(self) -> Ints:
        """For each merge, the merges that made its two sides, or −1 for a side of one piece."""
        made, children = [-1] * len(self.masses), []
        for step, (a, b) in enumerate(self.merges.tolist()):
            children.append((made[a], made[b]))
            made[b] = step
        return np.array(children, np.int64).reshape(-1, 2)

    @functools.cached_property
    def parents(self) -> Ints:
        """The merge that each merge's group next takes part in, or −1 for the last."""
        parents = np.full(len(self.merges) + 1, -1)
        parents[self.children] = np.arange(len(self.merges))[:, None]
        return parents[:-1]

    @functools.cached_property
    def _leaves(self) -> tuple[Ints, Ints]:
        counts, sizes, merges = [1] * len(self.masses), [], self.merges.tolist()
        for a, b in merges:
            sizes.append((counts[a], counts[b]))
            counts[b] += counts[a]
        starts, spans = [0] * len(counts), []
        for (a, b), (left, right) in zip(merges[::-1], sizes[::-1], strict=True):
            starts[a], starts[b] = starts[b], starts[b] + left
            spans.append((starts[a], starts[b], starts[b] + right))
        return np.array(starts), np.array(spans[::-1], np.int64).reshape(-1, 3)

    @property
    def places(self) -> Ints:
        """The position of each piece among the leaves."""
        return self._leaves[0]

    @property
    def spans(self) -> Ints:
        """For each merge the leaves at which its first side starts, its second starts, and ends."""
        return self._leaves[1]

    def cut(self, undone: Bools) -> Ints:
        """Each row's group, from 0 up, if these merges are undone."""
        groups = groups_after(self.merges[np.argsort(undone, kind="stable")], int((~undone).sum()))
        return np.asarray(np.unique(groups, return_inverse=True)[1][self.pieces])

    def sides(self, of_pieces: Floats | Ints) -> Floats:
        """The sums of the pieces' values over the two sides of each merge, (merges, 2, ...)."""
        running = np.zeros((len(of_pieces) + 1, *of_pieces.shape[1:]))
        running[self.places + 1] = of_pieces
        return np.diff(running.cumsum(axis=0)[self.spans], axis=1)

    def meetings(self, first: Ints, second: Ints) -> Ints:
        """For pairs of rows, the merge that joins them, or len(merges) + the piece of both."""
        n = len(self.masses)
        table = np.empty((n, n), np.int32)
        table[self.places, self.places] = n - 1 + np.arange(n)
        for step, (start, middle, stop) in enumerate(self.spans.tolist()):
            table[start:middle, middle:stop] = table[middle:stop, start:middle] = step
        leaves = self.places[self.pieces]
        return np.asarray(table[leaves[first], leaves[second]], np.intp)

    def split_sums(self, meetings: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The sums of the values of such pairs across each merge, and within each of its sides."""
        n = len(self.masses)
        sums = np.asarray(np.bincount(meetings, values, 2 * n - 1), float)
        # Leaves take the even positions, and between two of them stands the merge that parts them.
        running = np.zeros(2 * n)
        running[2 * self.spans[:, 1]], running[2 * self.places + 1] = sums[: n - 1], sums[n - 1 :]
        running = running.cumsum()
        return sums[: n - 1], running[2 * self.spans[:, 1:] - 1] - running[2 * self.spans[:, :2]]
