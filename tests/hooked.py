"""A solver that lets a test fail or hold up a fit."""

import dataclasses

from streamsc_solvers.trr import TRR


@dataclasses.dataclass(frozen=True)
class Hooked(TRR):
    hook: object = None

    def represent(self, X):
        self.hook()
        return super().represent(X)
