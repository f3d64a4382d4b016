"""What a solver plugin implements."""

import abc
from collections.abc import Sequence
from typing import ClassVar, Self

import pluggy

from streamsc.arrays import Floats, Matrix

hookimpl = pluggy.HookimplMarker("streamsc")


class Solver(abc.ABC):
    """Writes every row of a sample as a combination of the other rows.

    Rows of one subspace need only each other, so the coefficients are a graph whose pieces are the
    clusters. A solver is a frozen dataclass: its fields are its parameters, each with a default.
    """

    name: ClassVar[str]
    #: Whether the solver holds p × p numbers at once, which limits the size of its sample.
    dense: ClassVar[bool] = True

    @abc.abstractmethod
    def represent(self, X: Floats) -> Matrix:
        """Return C, (p, p), dense or sparse, with X ≈ C @ X, for read-only unit rows X, (p, m)."""

    def affinity(self, C: Matrix) -> Matrix:
        """Turn coefficients into symmetric weights that are not negative."""
        return abs(C) + abs(C).T

    @classmethod
    def candidates(cls) -> Sequence[Self]:
        """The settings that a search without labels should try."""
        return ()

    def sized_for(self, rows_per_cluster: float) -> Self:
        """This solver, with any parameter that should follow the size of a cluster filled in."""
        return self

    def widened(self, times: float) -> Self:
        """This local solver with so many times the neighbours, which diffuse rows need."""
        return self

    @property
    def local(self) -> bool:
        """Whether the graph joins only near neighbours.

        A cluster of such a graph can be a long thin chain, which a plain spectral cut would sever.
        """
        return False
