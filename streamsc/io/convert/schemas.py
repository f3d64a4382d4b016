"""Reconcile batches whose columns or types differ, without losing a value."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import Ints
from streamsc.io.convert import marks, values
from streamsc.io.convert.buffers import is_true, present, to_numpy


def keyed(schema: pa.Schema) -> dict[tuple[str, int], int]:
    """Each column's position, by its name and how many earlier columns share that name."""
    seen: dict[str, int] = {}
    positions = {}
    for position, name in enumerate(schema.names):
        seen[name] = seen.get(name, -1) + 1
        positions[name, seen[name]] = position
    return positions


def check_unique(schema: pa.Schema) -> None:
    """Raise `ValueError` if two columns share a name."""
    if repeated := [name for name, earlier in keyed(schema) if earlier]:
        raise ValueError(f"two columns are named {repeated[0]!r}")


def widened(first: pa.Schema, second: pa.Schema) -> pa.Schema:
    """A schema with the columns of both, in types that can stand for both."""
    fields = {key: first.field(i) for key, i in keyed(first).items()}
    for key, i in keyed(second).items():
        field = second.field(i)
        old = fields.setdefault(key, field)
        if old.type != field.type:
            fields[key] = pa.field(field.name, _common(old.type, field.type))
        elif marks.mark(old, marks.JSON) != marks.mark(field, marks.JSON):
            fields[key] = pa.field(field.name, field.type)
    return pa.schema([field.with_nullable(True) for field in fields.values()], first.metadata)


def conformed(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """The batch in this schema, with nulls for absent columns. `ValueError` if a value is lost."""
    if batch.schema.equals(schema, check_metadata=True):
        return batch
    have, want = keyed(batch.schema), keyed(schema)
    if extra := have.keys() - want.keys():
        raise ValueError(f"the column {min(extra)[0]!r} is new")
    columns = [
        _converted(batch.column(have[key]), batch.schema.field(have[key]), schema.field(i))
        if key in have
        else pa.nulls(batch.num_rows, schema.field(i).type)
        for key, i in want.items()
    ]
    for column, field in zip(columns, schema, strict=True):
        if column.null_count and not field.nullable:
            raise ValueError(f"the column {field.name!r} now has nulls")
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def concatenated(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    """The rows of all batches as one. `ValueError` if they cannot be joined."""
    schema = batches[0].schema
    if len(batches) == 1:
        return batches[0]
    try:
        for batch in batches[1:]:
            schema = widened(schema, batch.schema)
        return pa.concat_batches([conformed(batch, schema) for batch in batches])
    except pa.ArrowException as error:
        raise ValueError(str(error)) from None


def as_text(column: pa.Array, field: pa.Field) -> pa.Array:
    """The cells as strings: text as it is, numbers in full, and nested values as JSON."""
    column = values.unwrapped(column)
    kind = column.type
    if marks.mark(field, marks.JSON):
        cells = [json.loads(c) if c and c[0] == '"' else c for c in column.to_pylist()]
    elif pa.types.is_float16(kind):
        return column.cast(pa.float32()).cast(pa.string())
    elif pa.types.is_nested(kind):
        cells = [None if cell is None else to_json(cell) for cell in column.to_pylist()]
    elif values.is_bytes(kind):
        cells = [None if cell is None else cell.hex() for cell in column.to_pylist()]
    elif pa.types.is_interval(kind):
        cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
    else:
        return column.cast(pa.string())
    return pa.array(cells, pa.string())


def distinct_texts(column: pa.Array, field: pa.Field) -> tuple[list[str | None], Ints]:
    """A column's different values as text, with None last, and each row's place among them."""
    coded = as_text(column, field).dictionary_encode()
    texts = [*coded.dictionary.to_pylist(), None]
    places = np.where(present(coded.indices), to_numpy(coded.indices), len(texts) - 1)
    return texts, places.astype(np.int64)


def to_json(value: Any) -> str:
    """One Python value as standard JSON, in which NaN and infinity are null."""
    try:
        return json.dumps(value, ensure_ascii=False, allow_nan=False, default=_spelled)
    except ValueError:
        loose = json.dumps(value, default=_spelled)
        return to_json(json.loads(loose, parse_constant=lambda _: None))


def _spelled(value: object) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)


def _common(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    first, second = (t.value_type if pa.types.is_dictionary(t) else t for t in (first, second))
    if pa.types.is_null(first) or pa.types.is_null(second) or first == second:
        return second if pa.types.is_null(first) else first
    if values.is_list(first) and values.is_list(second):
        return pa.large_list(_common(first.value_type, second.value_type))
    if all(pa.types.is_integer(t) or pa.types.is_floating(t) for t in (first, second)):
        whole = pa.types.is_integer(first) and pa.types.is_integer(second)
        return pa.int64() if whole else pa.float64()
    try:
        both = [pa.schema([("column", kind)]) for kind in (first, second)]
        return pa.unify_schemas(both, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()


def _converted(column: pa.Array, field: pa.Field, target: pa.Field) -> pa.Array:
    was_json, is_json = (bool(marks.mark(f, marks.JSON)) for f in (field, target))
    if column.type == target.type and was_json == is_json:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), target.type)
    try:
        if is_json:
            cells = [None if cell is None else to_json(cell) for cell in column.to_pylist()]
            return pa.array(cells, target.type)
        if values.is_text(target.type):
            return as_text(column, field).cast(target.type)
        column = values.unwrapped(column)
        same_family = pa.types.is_boolean(column.type) == pa.types.is_boolean(target.type)
        if same_family and (not values.is_text(column.type) or pa.types.is_dictionary(target.type)):
            converted = column.cast(target.type)
            if _same_values(column, values.unwrapped(converted)):
                return converted
    except pa.ArrowException:
        pass
    raise ValueError(f"the column {field.name!r} changed from {target.type} to {field.type}")


def _same_values(before: pa.Array, after: pa.Array) -> bool:
    """Whether a cast kept every value. Arrow's safe cast still rounds float64 to float32."""
    import pyarrow.compute as pc

    if before.null_count == len(before):
        return True
    if values.is_list(before.type):
        return values.is_list(after.type) and _same_values(before.flatten(), after.flatten())
    back = after.cast(before.type)
    if not pa.types.is_floating(before.type):
        return bool(back.equals(before))
    before, back = before.cast(pa.float64()), back.cast(pa.float64())
    kept = is_true(pc.equal(before, back)) | is_true(pc.is_nan(before)) | ~present(before)
    return bool(kept.all())
