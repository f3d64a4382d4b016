"""The features of a table as `Records`, for a spec that reads strings."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.errors import InputError, warn
from streamsc.io.convert import marks, nesting, values
from streamsc.io.convert.columns import folded, listing, locate
from streamsc.io.convert.schemas import as_text, distinct_texts
from streamsc.io.features.cells import cell_of
from streamsc.io.features.spec import FeatureSpec
from streamsc.records import CATEGORY, TEXT, TOKENS, Records


def records_of(spec: FeatureSpec, batch: pa.RecordBatch) -> Records:
    batch = _named(spec, batch)
    rows, names, plain = spec.blank(batch.num_rows), batch.schema.names, spec.numeric
    if plain.columns:
        rows.numbers[:] = values.matrix(batch, locate(plain.columns, names), plain.lengths)
    absent = _absent(spec, names)
    for j, (name, kind) in enumerate(zip(spec.fields.strings, spec.fields.kinds, strict=True)):
        if name not in absent:
            [place] = locate([name], names)
            rows.strings[:, j] = _cells(batch.column(place), batch.schema.field(place), kind)
    return rows


def check_present(spec: FeatureSpec, batch: pa.RecordBatch) -> None:
    """Refuse an input that lacks numbers or has no feature at all, and warn if it lacks strings."""
    names = _named(spec, batch).schema.names
    if len(absent := _absent(spec, names)) == len(spec.columns):
        raise InputError(
            f"The input has none of the Model's columns. Needed: {listing(spec.columns)}. "
            f"Found: {listing(names)}. Rename or add what is missing."
        )
    locate(spec.numeric.columns, names)
    if absent:
        warn(spec.about_absent(absent))


def objects_of(column: pa.Array) -> list[dict[str, Any] | None]:
    """The cells of a column of maps, structs or JSON as dictionaries without nulls."""
    cells = column.to_pylist()
    if values.is_text(column.type):
        cells = [_parsed(cell) for cell in cells]
    elif pa.types.is_map(column.type):
        cells = [dict(cell or ()) for cell in cells]
    return [
        {key: value for key, value in cell.items() if value is not None}
        if type(cell) is dict
        else None
        for cell in cells
    ]


def _named(spec: FeatureSpec, batch: pa.RecordBatch) -> pa.RecordBatch:
    """The batch with the spec's names, if it has none or is just texts."""
    names, texts = batch.schema.names, [spec.fields.strings[j] for j in spec.fields.of_kind(TEXT)]
    if names == ["text"] and len(texts) == 1:
        names = texts
    elif marks.mark(batch.schema, marks.BARE) and tuple(names) != spec.columns:
        names = list(spec.laid_out(len(names)).names)
    if names != batch.schema.names:
        fields = [field.with_name(name) for field, name in zip(batch.schema, names, strict=True)]
        return pa.RecordBatch.from_arrays(batch.columns, schema=pa.schema(fields))
    return nesting.unnested(batch, spec.columns) if spec.nested else batch


def _absent(spec: FeatureSpec, names: list[str]) -> list[str]:
    known = set(map(folded, names))
    return [name for name in spec.columns if folded(name) not in known]


def _cells(column: pa.Array, field: pa.Field, kind: str) -> Any:
    if kind == TOKENS:
        return [cell_of(weights, kind) for weights in objects_of(column)]
    if kind != CATEGORY:
        return [cell_of(text, kind) for text in as_text(column, field).to_pylist()]
    texts, places = distinct_texts(column, field)
    return np.array([cell_of(text, kind) for text in texts], object)[places]


def _parsed(cell: str | None) -> Any:
    try:
        return json.loads(cell or "null")
    except (ValueError, RecursionError):
        return None
