"""What every front does with rows on their way in and results on their way out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Matrix, finite_rows
from streamsc.errors import InputError
from streamsc.model.fitted import Assignment

if TYPE_CHECKING:
    import pyarrow as pa


def check_rows(rows: Matrix, first: int, on_invalid: str) -> None:
    """Refuse an invalid row if the setting says so. `first` is the first row's position."""
    if on_invalid == "raise" and not (valid := finite_rows(rows)).all():
        raise InputError(
            f"Row {first + int(valid.argmin()):,} (counting from 0) holds a null, NaN or infinite "
            "value. Repair it, or set on_invalid='skip' to give such rows cluster -1."
        )


def unassigned(n: int) -> Assignment:
    """The results for rows that arrive before any model."""
    unknown = np.full(n, np.nan, np.float32)
    return Assignment(np.full(n, -1, np.int32), unknown, unknown, np.zeros(n, bool), unknown)


def joined(parts: Sequence[Any], dtype: Any) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def result_batch(results: Assignment) -> pa.RecordBatch:
    """The four result columns. A row that was not assigned has a null residual and margin."""
    import pyarrow as pa

    from streamsc.io.buffers import from_numpy

    assigned = results.cluster >= 0
    valid = None if assigned.all() else assigned
    columns = {
        "cluster": from_numpy(results.cluster),
        "residual": from_numpy(results.residual, valid),
        "margin": from_numpy(results.margin, valid),
        "outlier": from_numpy(results.outlier),
    }
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def result_table(parts: Sequence[Assignment]) -> pa.Table:
    import pyarrow as pa

    return pa.Table.from_batches([result_batch(part) for part in parts or [unassigned(0)]])
