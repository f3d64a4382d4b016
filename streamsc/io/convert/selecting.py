"""Choosing rows of a batch, whatever its types."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from streamsc.arrays import Ints


def rows_of(batch: pa.RecordBatch, rows: Sequence[int] | Ints) -> pa.RecordBatch:
    """These rows, in this order. They are joined from slices, as Arrow cannot `take` from views."""
    runs = np.split(np.asarray(rows, np.int64), np.flatnonzero(np.diff(rows) != 1) + 1)
    slices = [batch.slice(run[0], len(run)) for run in runs if len(run)]
    return pa.concat_batches(slices) if slices else batch.slice(0, 0)
