"""An executor's part in a micro-batch: label a partition's rows, and summarise them."""

import dataclasses
import functools
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.engine.batches import BatchSummary, Span
from streamsc.labelling.results import Columns, unassigned
from streamsc.model.fitted import Assignment, Fitted
from streamsc.preprocess.sentences import Sentences
from streamsc.spark import frames
from streamsc.spark.reading import Reader, Reply
from streamsc.summary.summary import Scores


@dataclasses.dataclass(frozen=True)
class Models:
    """An engine's two models, if it has any. They are broadcast as a pickle when they change."""

    fitted: Fitted | None
    monitoring: Fitted | None
    #: Vectors of texts that the driver has embedded and the executors are about to meet.
    vectors: dict[str, Floats] = dataclasses.field(default_factory=dict)

    @property
    def sentences(self) -> Sentences | None:
        return self.fitted.encoder.sentences if self.fitted and self.fitted.encoder else None

    def __call__(self, rows: Matrix) -> tuple[Assignment, Scores | None]:
        fitted, monitoring = self.fitted, self.monitoring
        if fitted is None or monitoring is None:
            return unassigned(rows.shape[0], {}), None
        nearest = fitted.nearest(rows, 1)
        results = fitted.assignment(nearest)._replace(names=fitted.steering.names)
        if monitoring.tables is not fitted.tables:
            nearest = monitoring.nearest(rows, 1)
        return results, Scores.of_nearest(monitoring, nearest)


@functools.lru_cache(1)
def _unpickled(data: bytes) -> Models:
    """Spark keeps a broadcast in each Python process, so tasks share the unpacked Model too."""
    models: Models = pickle.loads(data)
    if models.sentences:
        models.sentences.remember(models.vectors)
    return models


@dataclasses.dataclass(frozen=True)
class Task:
    """The function for `mapInArrow`. Its summary follows the labelled rows, in the last column."""

    broadcast: Any
    reader: Reader
    columns: Columns
    span: Span
    #: The rows of each partition, and of the stream's sample.
    sizes: Ints
    sample_size: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        models, features = _unpickled(self.broadcast.value), self.reader.features
        k = len(models.fitted.cluster_ids) if models.fitted else 0
        like = features.no_rows(sparse=features.sparse)
        reply = Reply(BatchSummary(self.span, self.sample_size, like, self.reader.settings, k))
        labelled = None
        for batch, row_ids in map(frames.without_ids, batches):
            with reply.listening():
                results = self._label(batch, frames.places(row_ids, self.sizes), models, reply)
            labelled = self.columns.beside(batch, results)
            yield labelled.append_column(frames.PARCEL, pa.nulls(len(batch), pa.binary()))
        if labelled is not None:  # A row of nulls might break the schema, so one row is repeated.
            for cell in frames.parcels(reply):
                yield labelled.take(np.zeros(1, int)).append_column(frames.PARCEL, cell)

    def _label(
        self, batch: pa.RecordBatch, places: Ints, models: Models, reply: Reply
    ) -> Assignment:
        rows, _, notes = self.reader(batch, self.span.start + int(places[0]))
        results, scores = models(rows)
        positions = self.span.positions(places)
        reply.summary.add(rows, positions, notes, results.cluster, models.monitoring, scores)
        reply.day_first = self.reader.times.day_first
        if models.sentences:
            reply.add_vectors(models.sentences.known(rows.texts()))
        return results
