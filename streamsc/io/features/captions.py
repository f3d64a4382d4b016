"""Text that rides along with rows of numbers. It is no feature, and describes their clusters."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Names
from streamsc.io.convert.columns import folded
from streamsc.io.features.cells import cell_of
from streamsc.records import TEXT

if TYPE_CHECKING:
    import pyarrow as pa


def captions_in(batch: "pa.RecordBatch", column: str) -> Names | None:
    """None if the batch lacks the column."""
    if not column or folded(column) not in (names := list(map(folded, batch.schema.names))):
        return None
    from streamsc.io.convert.schemas import as_text

    place = names.index(folded(column))
    return captions_of(as_text(batch.column(place), batch.schema.field(place)).to_pylist())


def captions_of(cells: Iterable[Any]) -> Names:
    texts = (cell_of(cell, TEXT) for cell in cells)
    return np.array([text and text[: limits.MAX_CAPTION_CHARS] for text in texts], object)
