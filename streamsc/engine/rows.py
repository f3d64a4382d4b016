"""Rows of a stream, with what a fit needs to know of each."""

import dataclasses
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, stack


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """Raw rows, their positions in the stream, their cluster ids or −1, and how many recent rows
    of the stream each stands for.

    Rows that came with a Model to start from have positions from −2 down.
    """

    values: Matrix
    numbers: Ints
    labels: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: Ints | Bools | slice) -> Self:
        return type(self)(
            self.values[which], self.numbers[which], self.labels[which], self.weights[which]
        )

    @classmethod
    def union(cls, *parts: Self) -> Self:
        """Each row once, in the stream's order, with the label of the first part that has it."""
        numbers = np.concatenate([part.numbers for part in parts])
        labels = np.concatenate([part.labels for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        whole = cls(stack([part.values for part in parts]), numbers, labels, weights)
        return whole[np.unique(numbers, return_index=True)[1]]
