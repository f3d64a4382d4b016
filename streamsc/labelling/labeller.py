"""A fit with its features: the one piece of code that labels rows, for every front."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from streamsc.arrays import Ints, Matrix
from streamsc.io.features.matrices import read_matrices, with_matrices
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling.results import joined
from streamsc.model.account import account
from streamsc.model.fitted import Assignment, Fitted
from streamsc.settings import Settings

if TYPE_CHECKING:
    import pyarrow as pa

Labelled: TypeAlias = "Iterator[tuple[pa.RecordBatch, Assignment]]"


@dataclasses.dataclass(frozen=True, eq=False)
class Labeller:
    fitted: Fitted
    features: FeatureSpec
    on_invalid: str = "skip"
    n_threads: int | None = None
    #: The columns to read, where workers that share an input have agreed on them.
    settled: FeatureSpec | None = None

    def changed(self, **settings: Any) -> Labeller:
        """The same with another `on_invalid` or `n_threads`. None leaves one as it is."""
        if not (given := {name: value for name, value in settings.items() if value is not None}):
            return self
        checked = Settings(**given)
        return dataclasses.replace(self, **{name: getattr(checked, name) for name in given})

    def read(self, source: Any) -> Iterator[Matrix]:
        parts = read_matrices(source, self.features, on_invalid=self.on_invalid)
        return (rows for _, rows in parts)

    def predict(self, source: Any) -> Ints:
        parts = [self.fitted.predict(rows, self.n_threads) for rows in self.read(source)]
        ids: Ints = joined(parts, np.int32)
        return ids

    def assign(self, source: Any) -> list[Assignment]:
        return [self.fitted.assign(rows, self.n_threads) for rows in self.read(source)]

    def label(self, batches: Iterable[pa.RecordBatch], first: int = 0) -> Labelled:
        """Each batch with its results. `first` is the first row's position in the input."""
        for batch, rows in with_matrices(
            batches, self.features, self.on_invalid, first=first, settled=self.settled
        ):
            yield batch, self.fitted.assign(rows, self.n_threads)

    def describe(self) -> list[str]:
        """Which features were taken and left, and what the fit chose."""
        return [self.features.describe(), *account(self.fitted)]
