"""Results in the forms that callers get: tables, counts, and the kind of their input."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from streamsc.arrays import Floats, Ints
from streamsc.io.convert.arrays import is_instance
from streamsc.io.convert.columns import Selection, pick
from streamsc.model.fitted import Assignment
from streamsc.settings import listed

if TYPE_CHECKING:
    import pyarrow as pa


@dataclasses.dataclass(frozen=True)
class Tally:
    """What was written. `counts` has the rows of each cluster id, outliers included."""

    n_rows: int = 0
    n_invalid: int = 0
    n_outliers: int = 0
    counts: dict[int, int] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, results: Assignment) -> Tally:
        invalid, *sizes = np.bincount(results.cluster + 1, minlength=1).tolist()
        counts = {cluster: size for cluster, size in enumerate(sizes) if size}
        return cls(len(results.cluster), invalid, int(np.count_nonzero(results.outlier)), counts)

    def __add__(self, other: Tally) -> Tally:
        ids = sorted(self.counts.keys() | other.counts.keys())
        return Tally(
            self.n_rows + other.n_rows,
            self.n_invalid + other.n_invalid,
            self.n_outliers + other.n_outliers,
            {i: self.counts.get(i, 0) + other.counts.get(i, 0) for i in ids},
        )


@dataclasses.dataclass(frozen=True)
class Columns:
    """The input's columns to pass on (all by default), and what goes before the results' names."""

    keep: Selection | None = None
    prefix: str = ""
    #: What the column of the clusters' names is called, after the prefix.
    name_column: str = "name"

    def __post_init__(self) -> None:
        keep = listed(self.keep)
        object.__setattr__(self, "keep", tuple(keep) if isinstance(keep, list) else keep)

    def beside(self, batch: pa.RecordBatch, results: Assignment) -> pa.RecordBatch:
        from streamsc.io.sinks.results import with_results

        added = result_batch(results, self.name_column)
        return with_results(batch, added, self.keep, self.prefix)

    def kept(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The input's columns that are passed on."""
        if self.keep is None:
            return batch
        return batch.select(pick(self.keep, batch.schema.names, "--keep"))

    def check(self, batch: pa.RecordBatch, like: Assignment) -> pa.Schema:
        """The schema of an output with results like these for no rows.

        This refuses a wrong `keep`, or a clash with the results' names.
        """
        return self.beside(batch.slice(0, 0), like).schema


def unassigned(n: int, names: dict[int, str] | None = None, top: int | None = None) -> Assignment:
    """The results for rows that arrive before any model."""
    unknown = np.full(n, np.nan, np.float32)
    ranked = (np.full((n, top), -1, np.int32), np.zeros((n, top), "f4")) if top else None
    ids, outlier = np.full(n, -1, np.int32), np.zeros(n, bool)
    return Assignment(ids, unknown, unknown, outlier, unknown, names, ranked)


def joined(parts: Sequence[Any], dtype: Any) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def result_batch(results: Assignment, names_as: str = "name") -> pa.RecordBatch:
    """The result columns. A row that was not assigned has a null residual and margin."""
    import pyarrow as pa

    from streamsc.io.convert.buffers import from_numpy

    assigned = results.cluster >= 0
    valid = None if assigned.all() else assigned
    columns = {
        "cluster": from_numpy(results.cluster),
        "residual": from_numpy(results.residual, valid),
        "margin": from_numpy(results.margin, valid),
        "outlier": from_numpy(results.outlier),
    }
    if results.names is not None:
        columns[names_as] = name_column(results.cluster, results.names)
    if results.ranked is not None:
        by_rank = zip(*(part.T for part in results.ranked), strict=True)
        for rank, (ids, probabilities) in enumerate(by_rank):
            suffix = f"_{rank + 1}" * bool(rank)
            if rank:
                columns[f"cluster{suffix}"] = from_numpy(ids)
            if rank and results.names is not None:
                columns[f"name{suffix}"] = name_column(ids, results.names)
            columns[f"probability{suffix}"] = from_numpy(probabilities, ids >= 0)
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def name_column(ids: Ints, names: dict[int, str]) -> pa.Array:
    """The name for each id, or null."""
    from streamsc.io.convert.buffers import from_numpy, from_strings

    known = sorted(names)
    places = from_numpy(np.searchsorted(known, ids), np.isin(ids, known))
    return from_strings([names[cluster] for cluster in known]).take(places)


def scores_of(parts: Sequence[Assignment]) -> Floats:
    """Each row's residual over its limit, or 0 if it is not assigned."""
    scores: Floats = joined([np.where(p.cluster < 0, np.float32(0), p.score) for p in parts], "f4")
    return scores


def result_table(parts: Sequence[Assignment]) -> pa.Table:
    import pyarrow as pa

    return pa.Table.from_batches([result_batch(part) for part in parts])


def answer_in_kind(X: Any, values: NDArray[Any], name: str) -> Any:
    """One value per row of `X`: a pandas Series on its index, a polars Series, a pyarrow array,
    or else the array as it is."""
    if type(X) is np.ndarray:
        return values
    if is_instance(X, "pandas", "DataFrame", "Series"):
        return sys.modules["pandas"].Series(values, index=X.index, name=name)
    if is_instance(X, "polars", "DataFrame", "LazyFrame", "Series"):
        return sys.modules["polars"].Series(name, values)
    arrow = ("Table", "RecordBatch", "RecordBatchReader", "Array", "ChunkedArray")
    if is_instance(X, "pyarrow", *arrow):
        from streamsc.io.convert.buffers import from_numpy

        return from_numpy(values)
    return values
