"""Drawing the sample of a finite frame, in one pass."""

import copy
import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from streamsc.errors import StreamscError
from streamsc.io.features.extras import Extras
from streamsc.labelling.sampling import Drawn, check_encoder, empty_sample
from streamsc.settings import Settings
from streamsc.spark import frames
from streamsc.spark.reading import Reader, Reply, chosen_features, first_rows
from streamsc.storage.labeller import starting_point


def draw(frame: Any, settings: Settings, extras: Extras) -> Drawn:
    """A row's position, and so its chance, follows from Spark's id for it."""
    earlier, none = starting_point(settings.init), empty_sample(settings, 1)
    if not (first := first_rows(frame)):
        return Drawn(none, None, frame.count())
    features = earlier.features if earlier else chosen_features(first, settings, extras)
    reader = Reader.of(features.without(settings.no_data), extras, settings)
    reader.check(first)
    check_encoder(settings, features)
    empty = Drawn.empty(reader.features, settings, sparse=features.sparse)
    work = functools.partial(_sample_partition, reader, empty)
    samples = frames.mapped(frames.numbered(frame), work, frames.PARCELS)
    drawn: Drawn = frames.tree_reduce(samples, frame.rdd.getNumPartitions()).opened()
    return dataclasses.replace(drawn, earlier=earlier)


def _sample_partition(
    reader: Reader, empty: Drawn, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    reply = Reply(copy.deepcopy(empty))
    try:
        with reply.listening():
            for batch, row_ids in map(frames.without_ids, batches):
                reply.summary.add(reader(batch, first := int(row_ids[0])), first)
    except StreamscError as error:  # Another attempt would end alike.
        reply.error = error
    for cell in frames.parcels(reply):
        yield pa.record_batch([cell], [frames.PARCEL])
