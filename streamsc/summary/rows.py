"""Rows of an input, with what a fit needs to know of each."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, Names, stack


class Groups(NamedTuple):
    """The positions of some rows, which ascend, and the group of each, from 0 up."""

    positions: Ints
    labels: Ints

    def at(self, positions: Ints) -> Ints:
        """The group of the row at each of these positions, or −1."""
        places = np.searchsorted(self.positions, positions)
        found = np.append(self.labels, -1)[places]
        return np.where(np.isin(positions, self.positions), found, -1)


NO_GROUPS = Groups(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Notes(NamedTuple):
    """What may come with a stream's rows beside their features."""

    hints: Names | None = None
    #: Seconds since 1970.
    times: Ints | None = None
    #: A text for each row, which is no feature and serves to describe the clusters.
    captions: Names | None = None

    def among(self, which: Ints | slice) -> "Notes":
        return Notes._make(None if values is None else values[which] for values in self)


NO_NOTES = Notes()


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """Raw rows, their positions in the input, their clusters or −1, and the rows each stands for.

    Rows that came with a Model to start from have positions from −2 down.
    """

    values: Matrix
    positions: Ints
    labels: Ints
    weights: Floats
    captions: Names | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: Ints | Bools | slice) -> Self:
        captions = None if self.captions is None else self.captions[which]
        parts = self.positions[which], self.labels[which], self.weights[which]
        return type(self)(self.values[which], *parts, captions)

    @classmethod
    def plain(cls, values: Matrix, positions: Ints, captions: Names | None = None) -> Self:
        """Rows in no cluster, each of which stands for itself."""
        n = len(positions)
        return cls(values, positions, np.full(n, -1), np.ones(n), captions)

    @classmethod
    def union(cls, *parts: Self) -> Self:
        """Each row once, in the input's order, with the label of the first part that has it."""
        positions = np.concatenate([part.positions for part in parts])
        labels = np.concatenate([part.labels for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        whole = cls(stack([part.values for part in parts]), positions, labels, weights)
        if any(part.captions is not None for part in parts):
            texts = [np.full(len(p), None) if p.captions is None else p.captions for p in parts]
            whole = dataclasses.replace(whole, captions=np.concatenate(texts))
        return whole[np.unique(positions, return_index=True)[1]]

    def labelled(self, labels: Ints) -> Self:
        return dataclasses.replace(self, labels=labels)
