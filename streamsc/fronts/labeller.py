"""Put a Model's results beside batches of rows, on a worker of any distributed engine."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streamsc.errors import InputError, SettingError
from streamsc.fronts.model import Model
from streamsc.fronts.rows import check_rows, result_batch, unassigned
from streamsc.io.results import with_results

if TYPE_CHECKING:
    from streamsc.arrays import Matrix
    from streamsc.io.columns import Selection
    from streamsc.io.spec import FeatureSpec
    from streamsc.model.fitted import Assignment


@dataclasses.dataclass(frozen=True)
class Tally:
    """What was written. `counts` has the rows of each cluster id, outliers included."""

    n_rows: int
    n_invalid: int
    n_outliers: int
    counts: dict[int, int]

    def __add__(self, other: Tally) -> Tally:
        ids = sorted(self.counts.keys() | other.counts.keys())
        return Tally(
            self.n_rows + other.n_rows,
            self.n_invalid + other.n_invalid,
            self.n_outliers + other.n_outliers,
            {i: self.counts.get(i, 0) + other.counts.get(i, 0) for i in ids},
        )


@dataclasses.dataclass(frozen=True)
class Labeller:
    """All that a worker needs. It uses one thread, since the engine runs a task on each core."""

    model: Model
    #: The columns to read. They differ from the model's features only if those have no names.
    reader: FeatureSpec
    keep: Selection | None
    prefix: str

    @classmethod
    def of(cls, model: Model, keep: Selection | None, prefix: str) -> Labeller:
        if not isinstance(model, Model):
            raise SettingError(
                f"model is a {type(model).__name__}, but must be a streamsc.Model. Get one from "
                "fit, Model.load or a clusterer's .model."
            )
        # An iterator would be spent by the first batch, and a set's order differs by process.
        if isinstance(keep, set | frozenset):
            keep = sorted(keep, key=str)
        if isinstance(keep, Iterable) and not isinstance(keep, str):
            keep = tuple(keep)
        return cls(model, model._features, keep, prefix)

    def label(
        self, batches: Iterable[pa.RecordBatch], first: int = 0
    ) -> Iterator[tuple[pa.RecordBatch, Assignment]]:
        """Each batch with the result columns, and the results. `first` is the first row's place."""
        for batch in batches:
            results = unassigned(0)
            if batch.num_rows:
                rows = checked_matrix(self.reader, batch, first, self.model._on_invalid)
                if self.reader.width != self.model._features.width:
                    rows = self.model._features.take(rows)
                results = self.model._fitted.assign(rows, 1)
            first += batch.num_rows
            yield with_results(batch, result_batch(results), self.keep, self.prefix), results

    def write(self, batches: Iterable[pa.RecordBatch], first: int, path: str, format: str) -> Tally:
        """Write the labelled batches to one file, whole or not at all."""
        from streamsc.io.sinks import open_sink

        ids = self.model.cluster_ids
        counts, outliers = np.zeros(ids[-1] + 2, np.int64), 0
        with open_sink(path, format, keep_text=True) as sink:
            for batch, results in self.label(batches, first):
                sink.write(batch)
                counts += np.bincount(results.cluster + 1, minlength=len(counts))
                outliers += int(np.count_nonzero(results.outlier))
        each = dict(zip(ids.tolist(), counts[ids + 1].tolist(), strict=True))
        return Tally(sink.n_rows, int(counts[0]), outliers, each)


def checked_matrix(spec: FeatureSpec, batch: pa.RecordBatch, first: int, on_invalid: str) -> Matrix:
    """The features of a batch whose first row has this position in the input."""
    try:
        rows = spec.matrix(batch)
    except InputError as error:
        if not first:
            raise
        raise InputError(f"In the batch that starts at row {first:,}: {error}") from None
    check_rows(rows, first, on_invalid)
    return rows
