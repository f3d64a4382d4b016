"""One pass over an input, for each cluster's count, its most typical rows and its worst ones."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamsc.arrays import Floats, Ints
from streamsc.errors import InputError
from streamsc.io.convert.columns import folded, locate
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.sources.opener import Source
from streamsc.model.fitted import Fitted
from streamsc.report.facts import TYPICAL_ROWS, WORST_ROWS

# Characters kept of a shown cell: a few lines on the page.
CELL_CHARS = 240
# Margins closer than this to 1 are as good as each other, and the residual decides.
_MARGIN_FLOOR = 1e-3


@dataclasses.dataclass(frozen=True)
class Example:
    #: The position in the input, from 0, and the residual over the outlier limit.
    row: int
    score: float
    #: The lower, the better an example.
    rank: float
    values: Floats
    text: str | None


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
    fitted: Fitted,
    features: FeatureSpec,
    source: Source,
    show: str | None,
    kept: dict[int, list[int] | slice],
) -> Survey:
    """Assign every row. An example keeps its `show` cell, and the values `kept` for its cluster."""
    result = Survey({cluster: Found() for cluster in fitted.cluster_ids.tolist()})
    for rows, cells in _read(source, features, show):
        assigned = fitted.assign(rows)
        # A faint row lies close to every cluster, so a typical one must also have a wide margin.
        oddity = assigned.score * (1 - assigned.margin + _MARGIN_FLOOR)
        for cluster in np.unique(assigned.cluster[assigned.cluster >= 0]).tolist():
            found, members = result.clusters[cluster], np.flatnonzero(assigned.cluster == cluster)
            far = assigned.outlier[members]
            found.size += len(members)
            found.outliers += int(far.sum())
            for best, candidates, ranks, most in (
                (found.typical, members[~far], oddity, TYPICAL_ROWS),
                (found.worst, members[far], -assigned.score, WORST_ROWS),
            ):
                for i in _contenders(candidates, ranks, best, most):
                    text = None if cells is None else _cell_text(cells, i)
                    score, values = float(assigned.score[i]), rows[i, kept[cluster]].copy()
                    best.append(Example(result.n_rows + i, score, float(ranks[i]), values, text))
                best[:] = sorted(best, key=lambda example: example.rank)[:most]
        result.n_rows += len(rows)
        result.n_invalid += int((assigned.cluster < 0).sum())
    if not result.n_rows:
        raise InputError(f"{source.name} has no rows. Give another input, or none.")
    return result


def _contenders(candidates: Ints, ranks: Floats, best: list[Example], most: int) -> list[int]:
    """The rows that may enter a list. Equal ranks mark copies, of which the first will do."""
    values, first = np.unique(ranks[candidates], return_index=True)
    known = [example.rank for example in best]
    bar = known[-1] if len(known) == most else np.inf
    return [int(row) for row in candidates[first[(values < bar) & ~np.isin(values, known)][:most]]]


def _read(
    source: Source, features: FeatureSpec, show: str | None
) -> Iterator[tuple[Floats, pa.Array | None]]:
    """Each batch's features, with its column to show."""
    wanted = list(features.needed)
    if wanted and show is not None and folded(show) not in map(folded, wanted):
        wanted.append(show)
    for batch, rows in with_matrices(source.batches(wanted or None), features):
        yield rows, None if show is None else batch.column(locate([show], batch.schema.names)[0])


def _cell_text(cells: pa.Array, row: int) -> str:
    cell = cells.slice(row, 1)
    try:
        value = cell.cast(pa.string())[0].as_py()
    except pa.ArrowException:  # Lists, structs, and bytes that are not text.
        value = cell[0].as_py()
    text = "" if value is None else " ".join(str(value).split())
    return text if len(text) <= CELL_CHARS else text[: CELL_CHARS - 1] + "…"
