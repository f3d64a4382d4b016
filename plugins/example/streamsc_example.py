"""A solver plugin for streamsc, small enough to copy."""

import dataclasses
from typing import Self

import numpy as np
from numpy.typing import NDArray

import streamsc


@dataclasses.dataclass(frozen=True)
class Angles(streamsc.Solver):
    """Write each row as the mean of its projections on the rows at the smallest angle from it."""

    name = "angles"
    n_neighbors: int = 10

    def __post_init__(self) -> None:
        if self.n_neighbors < 1:
            raise ValueError("n_neighbors must be at least 1")

    def represent(self, X: NDArray[np.floating]) -> NDArray[np.floating]:
        cosines = X @ X.T
        np.fill_diagonal(cosines, 0.0)
        count = min(self.n_neighbors, len(X))
        farthest = np.argsort(-np.abs(cosines), axis=1, kind="stable")[:, count:]
        np.put_along_axis(cosines, farthest, 0.0, axis=1)
        return cosines / count

    @classmethod
    def candidates(cls) -> list[Self]:
        """What `solver="auto+angles"` adds to the search."""
        return [cls(n_neighbors=5), cls(n_neighbors=15)]


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [Angles]
