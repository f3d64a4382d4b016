"""What is asked of Spark itself: numbering rows, fetching the first, and merging in a tree."""

import functools
import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import Ints

#: The column of Spark's row ids, and the one in which summaries travel.
ROW_ID, PARCEL = "_streamsc_row", "_streamsc_parcel"
PARCELS = f"{PARCEL} binary"
# In Spark's id of a row, the lowest so many bits count within the partition.
_BITS = 33
# The rows on which features are chosen, and the summaries that one task merges on average.
FIRST_ROWS, FAN_IN = 1024, 8
# A summary travels in pieces of this many bytes, since Java would copy a whole one several times.
_PIECE = 1 << 22

Work = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]


def numbered(frame: Any) -> Any:
    """The frame with ROW_ID as its last column."""
    return frame.selectExpr("*", f"monotonically_increasing_id() as {ROW_ID}")


def without_ids(batch: pa.RecordBatch) -> tuple[pa.RecordBatch, Ints]:
    return batch.drop_columns([ROW_ID]), batch.column(ROW_ID).to_numpy()


def partition_sizes(frame: Any) -> Ints:
    """Of a numbered frame, up to the last partition that has rows."""
    counts = frame.groupBy(_partition(frame)).count().coalesce(1).collect()
    partitions, sizes = np.array(counts, np.int64).reshape(-1, 2).T
    return np.bincount(partitions >> _BITS, sizes).astype(np.int64)


def places(row_ids: Ints, sizes: Ints) -> Ints:
    """Each row's number in the whole frame."""
    partitions, within = np.divmod(row_ids, 1 << _BITS)
    return np.asarray((sizes.cumsum() - sizes)[partitions] + within)


def first_rows(frame: Any) -> pa.Table:
    """Of those that are not null throughout, as a message is that Spark could not parse."""
    rows = _by_position(frame).dropna("all").limit(FIRST_ROWS).toArrow()
    return rows.rename_columns(frame.columns)


def mapped(frame: Any, function: Work, schema: Any) -> Any:
    """`mapInArrow`, which by itself takes a dot in a column's name for a path into a struct."""
    return _by_position(frame).mapInArrow(
        functools.partial(_named, frame.columns, function), schema
    )


def _by_position(frame: Any) -> Any:
    return frame.toDF(*(f"c{i}" for i in range(len(frame.columns))))


def _named(names: list[str], function: Work, batches: Iterable[pa.RecordBatch]) -> Any:
    return function(batch.rename_columns(names) for batch in batches if len(batch))


def parcels(summary: Any) -> Iterator[pa.Array]:
    """Cells for the column PARCEL, which `tree_reduce` puts together again."""
    data = pickle.dumps(summary, pickle.HIGHEST_PROTOCOL)
    for start in range(0, len(data), _PIECE):
        yield pa.array([data[start : start + _PIECE]], pa.binary())


def tree_reduce(frame: Any, n_partitions: int) -> Any:
    """The summaries in a frame's partitions, merged on the executors. None if there are none.

    A summary has a method `merge`. Only the root of the tree comes to the driver.
    """
    frame = numbered(frame.where(frame[PARCEL].isNotNull()).select(PARCEL))
    while n_partitions > 1:
        n_partitions = -(-n_partitions // FAN_IN)
        groups = frame.repartition(n_partitions, _partition(frame))
        frame = numbered(groups.sortWithinPartitions(ROW_ID).mapInArrow(_merge_task, PARCELS))
    return _summary_in(frame.toArrow().to_batches())


def _partition(frame: Any) -> Any:
    return frame[ROW_ID].bitwiseAND(-1 << _BITS)


def _merge_task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    if (whole := _summary_in(batches)) is not None:
        yield from (pa.record_batch([cell], [PARCEL]) for cell in parcels(whole))


def _summary_in(batches: Iterable[pa.RecordBatch]) -> Any:
    cells = (cell for batch in batches for cell in zip(*batch.columns, strict=True))
    groups = itertools.groupby(cells, lambda cell: cell[1].as_py() >> _BITS)
    whole = None
    for _, pieces in groups:
        summary = pickle.loads(b"".join(piece.as_py() for piece, _ in pieces))
        if whole is None:
            whole = summary
        else:
            whole.merge(summary)
    return whole
