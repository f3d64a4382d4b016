"""The weight of each row, from a sequence or from a column."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Matrix
from streamsc.errors import InputError, SettingError
from streamsc.io.convert.columns import Selection, locate
from streamsc.io.features.choice import peek_features
from streamsc.io.features.matrices import read_matrices, with_matrices
from streamsc.io.features.spec import FeatureSpec

if TYPE_CHECKING:
    import pyarrow as pa


def read_weighted(
    source: Any,
    weights: Any,
    features: Selection | None,
    exclude: Selection | None,
    on_invalid: str,
    known: FeatureSpec | None = None,
) -> Iterator[tuple[FeatureSpec, Matrix, Floats | None]]:
    """What `read_matrices` gives, with weights: None, one for each row, or a column's name."""
    if isinstance(weights, str):
        from streamsc.io.sources.opener import open_source

        batches = open_source(source).batches()
        spec, batches = (
            (known, batches) if known else peek_features(batches, features, exclude, [weights])
        )
        yield from ((spec, *part) for part in with_weights(batches, spec, weights, on_invalid))
        return
    given, done = None if weights is None else _checked(weights, 0), 0
    for spec, rows in read_matrices(
        source, known, features=features, exclude=exclude, on_invalid=on_invalid
    ):
        start, done = done, done + rows.shape[0]
        if given is None or done <= len(given):
            yield spec, rows, None if given is None else given[start:done]
    if given is not None and done != len(given):
        raise SettingError(
            f"sample_weight has {len(given):,} weights for {done:,} rows; give one for each."
        )


def with_weights(
    batches: "Iterable[pa.RecordBatch]",
    spec: FeatureSpec,
    column: str | None,
    on_invalid: str,
    first: int = 0,
) -> Iterator[tuple[Matrix, Floats | None]]:
    """The features of each batch, and the weights in a column if one is named."""
    from streamsc.io.convert import values

    for batch, rows in with_matrices(batches, spec, on_invalid, first=first):
        weights = None
        if column is not None:
            [place] = locate([column], batch.schema.names)
            weights = _checked(
                values.scalars(batch.column(place), batch.schema.field(place)), first
            )
        first += batch.num_rows
        yield rows, weights


def _checked(given: Any, first: int) -> Floats:
    try:
        weights = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        weights = np.zeros(())
    if weights.ndim != 1:
        raise SettingError("sample_weight must be a number for each row, or the name of a column.")
    if (wrong := ~((weights >= 0) & (weights < np.inf))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"Row {first + row:,} (counting from 0) has the weight {weights[row]}. Give each row a "
            "finite weight of zero or more."
        )
    return weights
