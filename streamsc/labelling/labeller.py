"""A fit with its features: the one piece of code that labels rows, for every front."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.errors import warn
from streamsc.io.features.matrices import checked_row, read_matrices, with_matrices
from streamsc.io.features.readers import reader_for
from streamsc.io.features.records import Record, RecordReader
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling import answers
from streamsc.labelling.results import joined, unassigned
from streamsc.model.account import account
from streamsc.model.fitted import Assignment, Fitted
from streamsc.settings import Settings
from streamsc.words import about_losses

if TYPE_CHECKING:
    import pyarrow as pa

Labelled: TypeAlias = "Iterator[tuple[pa.RecordBatch, Assignment]]"


@dataclasses.dataclass(frozen=True, eq=False)
class Labeller:
    """Reads any input as `features` says, and assigns its rows with `fitted`. A Model wraps one."""

    fitted: Fitted
    features: FeatureSpec
    on_invalid: str = "skip"
    n_threads: int | None = None
    #: The columns to read, where workers that share an input have agreed on them.
    settled: FeatureSpec | None = None
    #: How many of the likeliest clusters the results name, with their probabilities.
    top: int | None = None

    def changed(self, **settings: Any) -> Labeller:
        """A copy with other settings, of those that need no new fit. None keeps the present value.

        They are `top`, `outlier_rate`, `on_invalid`, `no_data`, `embed` and `n_threads`.
        """
        if not (given := {name: value for name, value in settings.items() if value is not None}):
            return self
        answers.check_top(top := given.pop("top", self.top))
        checked = Settings(**given)
        given = {name: getattr(checked, name) for name in given}
        rate = given.pop("outlier_rate", self.fitted.outlier_rate)
        fitted = self.fitted.answering(rate, given.get("on_invalid", self.on_invalid))
        fitted = fitted.embedding_by(given.pop("embed", None))
        features = self.features.without(given.pop("no_data", None))
        return dataclasses.replace(self, fitted=fitted, features=features, top=top, **given)

    def edited(self, change: Callable[[Fitted], Fitted]) -> Labeller:
        return dataclasses.replace(self, fitted=change(self.fitted))

    @property
    def nothing(self) -> Assignment:
        """The results for no rows, which show the columns that there will be."""
        return unassigned(0, self.fitted.steering.names or None, self.top)

    @functools.cached_property
    def centres(self) -> dict[int, dict[Hashable, float]]:
        return answers.centres(self.fitted, self.features)

    @functools.cached_property
    def descriptions(self) -> dict[int, str]:
        """Each cluster in a few words."""
        from streamsc.description.clusters import Describer

        brief, ids = Describer(self.fitted, self.features.name_of).brief, self.fitted.clusters.ids
        return {cluster: brief(index)[0] for index, cluster in enumerate(ids.tolist())}

    def results(self, rows: Matrix) -> Assignment:
        return answers.assigned(self.fitted, rows, self.top, self.n_threads)

    def read(self, source: Any) -> Iterator[Matrix]:
        parts = read_matrices(source, self.features, on_invalid=self.on_invalid)
        return (rows for _, rows in parts)

    def predict(self, source: Any) -> Ints:
        parts = [self.fitted.predict(rows, self.n_threads) for rows in self.read(source)]
        ids: Ints = joined(parts, np.int32)
        self._mind_losses([ids])
        return ids

    def predict_record(self, x: Record) -> int:
        return self.fitted.predict_row(checked_row(self._reader, x, self.on_invalid, 0))

    @functools.cached_property
    def _reader(self) -> RecordReader:
        return reader_for(self.features)

    def assign(self, source: Any) -> list[Assignment]:
        parts = [self.results(rows) for rows in self.read(source)]
        self._mind_losses([part.cluster for part in parts])
        return parts or [self.nothing]

    def probabilities(self, source: Any) -> Floats:
        return answers.probabilities(self.fitted, self.read(source), self.n_threads)

    def label(self, batches: Iterable[pa.RecordBatch], first: int = 0) -> Labelled:
        """Each batch with its results. `first` is the first row's position in the input."""
        for batch, rows in with_matrices(
            batches, self.features, self.on_invalid, first=first, settled=self.settled
        ):
            yield batch, self.results(rows)

    def _mind_losses(self, parts: list[Ints]) -> None:
        lost = sum(int(np.count_nonzero(ids < 0)) for ids in parts)
        if lost and (words := about_losses(lost, sum(map(len, parts)), self.on_invalid)):
            warn(words)

    def describe(self) -> list[str]:
        """Which features were taken and left, and what the fit chose."""
        return [self.features.describe(), *account(self.fitted)]
