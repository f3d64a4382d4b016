"""One pass over an input, for each cluster's count, its most typical rows and its worst ones."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import Floats, Ints, Matrix, is_sparse, stack
from streamsc.errors import InputError, SettingError
from streamsc.io.convert import marks
from streamsc.io.convert.arrays import as_array
from streamsc.io.convert.buffers import from_numpy, from_strings
from streamsc.io.convert.columns import folded
from streamsc.io.convert.schemas import concatenated
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.records import is_records
from streamsc.io.features.vocabulary import is_sparse_frame
from streamsc.io.sinks.retype import TextTypes
from streamsc.io.sources.opener import open_source
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import name_column
from streamsc.model.fitted import Assignment
from streamsc.settings import is_whole

# Wider margins than this are as good as each other, or a cluster's far side would be typical.
_WIDE_MARGIN = 0.4


@dataclasses.dataclass(frozen=True)
class Stretch:
    """Some rows of an input with their results. A bare matrix has no batch."""

    first: int
    batch: pa.RecordBatch | None
    rows: Matrix
    results: Assignment


@dataclasses.dataclass(frozen=True)
class Example:
    #: The position in the input, from 0, and the residual over the outlier limit.
    row: int
    score: float
    #: The lower, the better an example.
    rank: float
    #: Its features, and all of its cells.
    values: Matrix
    cells: pa.RecordBatch | None


@dataclasses.dataclass
class Found:
    """What the input holds of one cluster."""

    size: int = 0
    outliers: int = 0
    typical: list[Example] = dataclasses.field(default_factory=list)
    worst: list[Example] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Survey:
    clusters: dict[int, Found]
    n_rows: int = 0
    n_invalid: int = 0


def survey(
    model: Labeller,
    source: Any,
    typical: int,
    worst: int,
    watch: Callable[[Stretch], None] | None = None,
) -> Survey:
    """Assign every row, and keep so many of each cluster. `watch` sees them all."""
    result = Survey({cluster: Found() for cluster in model.fitted.clusters.ids.tolist()})
    fitted, of_parts = model.fitted, collections.defaultdict[int, list[Example]](list)
    for batch, rows in _read(model, source):
        nearest = fitted.nearest(rows, model.n_threads)
        parts, assigned = nearest[0], fitted.assignment(nearest)
        # A faint row lies close to every cluster, so a typical one must also have a wide margin.
        oddity = assigned.score * (1 - np.minimum(assigned.margin, _WIDE_MARGIN)) ** 2
        for part in np.unique(parts[parts >= 0]).tolist():
            members = np.flatnonzero(parts == part)
            found, far = result.clusters[assigned.cluster[members[0]]], assigned.outlier[members]
            found.size += len(members)
            found.outliers += int(far.sum())
            for best, candidates, ranks, most in (
                (of_parts[part], members[~far], oddity, typical),
                (found.worst, members, -assigned.score, worst),
            ):
                for i in _contenders(candidates, ranks, best, most) if most else ():
                    cells = None if batch is None else batch.take(from_numpy(np.array([i])))
                    score, rank = float(assigned.score[i]), float(ranks[i])
                    best.append(Example(result.n_rows + i, score, rank, rows[[i]], cells))
                best[:] = sorted(best, key=lambda example: example.rank)[:most]
        if watch and rows.shape[0]:
            watch(Stretch(result.n_rows, batch, rows, assigned))
        result.n_rows += rows.shape[0]
        result.n_invalid += int((assigned.cluster < 0).sum())
    if not result.n_rows:
        raise InputError("The input has no rows, so it has no examples. Give another input.")
    # The parts of a merged cluster take turns.
    for turn, part in itertools.product(
        range(max(map(len, of_parts.values()), default=0)), sorted(of_parts)
    ):
        if len(best := result.clusters[int(fitted.ids_of_parts[part])].typical) < typical:
            best += of_parts[part][turn : turn + 1]
    return result


def example_table(model: Labeller, source: Any, typical: int, worst: int) -> pa.Table:
    if not is_whole(typical, 0) or not is_whole(worst, 0):
        raise SettingError(f"typical={typical!r} and worst={worst!r} must be numbers of rows")
    chosen = [
        (cluster, kind, example)
        for cluster, found in survey(model, source, typical, worst).clusters.items()
        for kind, examples in (("typical", found.typical), ("worst", found.worst))
        for example in examples
    ]
    ids, names = np.array([one[0] for one in chosen], np.int32), model.fitted.steering.names
    columns = {"cluster": from_numpy(ids)} | ({"name": name_column(ids, names)} if names else {})
    columns |= {
        "kind": from_strings([one[1] for one in chosen]),
        "row": from_numpy(np.array([one[2].row for one in chosen], np.int64)),
        "score": from_numpy(np.array([one[2].score for one in chosen], np.float32)),
    }
    table = pa.table(columns)
    if cells := [example.cells for _, _, example in chosen if example.cells is not None]:
        try:
            batch = concatenated(cells)
        except ValueError as error:
            raise InputError(f"No one table can hold the input's rows: {error}.") from None
        types = TextTypes()
        types.observe(batch)
        for name, column in zip(batch.schema.names, types.convert(batch).columns, strict=True):
            table = table.append_column(
                f"input_{name}" if folded(name) in columns else name, column
            )
    return table


def _contenders(candidates: Ints, ranks: Floats, best: list[Example], most: int) -> list[int]:
    """The rows that may enter a list. Equal ranks mark copies, of which the first will do."""
    values, first = np.unique(ranks[candidates], return_index=True)
    known = [example.rank for example in best]
    bar = known[-1] if len(known) == most else np.inf
    return [int(row) for row in candidates[first[(values < bar) & ~np.isin(values, known)][:most]]]


def _read(model: Labeller, source: Any) -> Iterator[tuple[pa.RecordBatch | None, Matrix]]:
    if is_sparse(source) or as_array(source) is not None or is_sparse_frame(source):
        yield from ((None, rows) for rows in model.read(source))
    elif model.features.keyed and is_records(source):
        for batch in open_source(source).batches():
            some, source = source[: batch.num_rows], source[batch.num_rows :]
            yield batch, stack(list(model.read(some)))
    else:
        for batch, rows in with_matrices(open_source(source).batches(), model.features):
            yield None if marks.mark(batch.schema, marks.BARE) == marks.ARRAY else batch, rows
