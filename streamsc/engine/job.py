"""What a recluster is given, and what it gives back."""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, stack
from streamsc.engine.history import Event
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings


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


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A copy of all that a recluster needs, so that it can run beside the engine."""

    #: growth, drift, schedule, request or silence; or review or search, which may change nothing.
    reason: str
    settings: Settings
    order: Ints | None
    capacity: int
    row: int
    sample: Rows
    #: The rows since a drift began, or else the latest ones, and the latest gross outliers.
    recent: Rows
    strays: Rows
    #: The watcher of the present model.
    current: Fitted | None
    #: Whether the last review changed nothing.
    calm: bool
    #: Whether the clusters are compared with the tree. Births need not wait for that.
    reviews: bool
    next_id: int
    #: For each present cluster, the row at which it was born or revived, and last seen.
    born_at: dict[int, int]
    last_seen: dict[int, int]
    retired: dict[int, Matrix]
    #: The name of a column.
    name_of: Callable[[int], str]


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """A new model with the sample it was fitted on, or only events."""

    events: list[Event]
    fitted: Fitted | None = None
    sample: Rows | None = None
    #: Whether the new model leaves clearly fewer outliers among recent rows than the old.
    helped: bool = True
    watcher: Fitted | None = None
    #: Whether any cluster came, went or changed much.
    changed: bool = False
