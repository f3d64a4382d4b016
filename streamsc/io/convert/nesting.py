"""The columns inside columns: members of structs and JSON objects, under names like a.b."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.io.convert import marks, values
from streamsc.io.convert.buffers import from_numpy, present
from streamsc.io.convert.columns import folded
from streamsc.io.convert.documents import json_column
from streamsc.io.convert.sparse_vectors import is_sparse_vector

# The name of the sparse vector that two columns called "indices" and "values" make.
PAIR = "indices+values"


def unnested(batch: pa.RecordBatch, wanted: Sequence[str] | None = None) -> pa.RecordBatch:
    """The batch with its inner columns after its own: all, or at least those that are wanted.

    A wanted member of an object that no row of the batch has is null.
    """
    names = batch.schema.names
    added = list(_pair(batch))
    for field, column in zip(batch.schema, batch.columns, strict=True):
        if wanted is None or any(name.startswith(field.name) for name in wanted):
            added += _members(field, column)
    known = {folded(name) for name in (*names, *(field.name for field, _ in added))}
    loose = [f.name for f in batch.schema if marks.mark(f, marks.JSON) or pa.types.is_null(f.type)]
    for name in wanted or ():
        if folded(name) not in known and name.startswith(tuple(f"{own}." for own in loose)):
            added.append((pa.field(name, pa.null()), pa.nulls(batch.num_rows)))
    for field, column in added:
        if field.name not in names:
            batch = batch.append_column(field, column)
        elif is_sparse_vector(field.type):  # An object that has turned out to be a vector.
            batch = batch.set_column(names.index(field.name), field, column)
    return batch


def is_nest(field: pa.Field) -> bool:
    struct = pa.types.is_struct(field.type) and not is_sparse_vector(field.type)
    return bool(struct or marks.mark(field, marks.JSON))


def _pair(batch: pa.RecordBatch) -> Iterator[tuple[pa.Field, pa.Array]]:
    places = {folded(name): place for place, name in enumerate(batch.schema.names)}
    if "indices" in places and "values" in places:
        members = {
            name: values.unwrapped(batch.column(places[name])) for name in ("indices", "values")
        }
        if (width := marks.mark(batch.schema, b"width") or b"").isdigit() and len(width) < 11:
            members["size"] = from_numpy(np.full(batch.num_rows, int(width)))
        absent = from_numpy(~present(members["indices"]))
        column = pa.StructArray.from_arrays(list(members.values()), list(members), mask=absent)
        if is_sparse_vector(column.type) and not any(map(_is_prose, members.values())):
            yield pa.field(PAIR, column.type), column


def _is_prose(column: pa.Array) -> bool:
    if not values.is_text(column.type):
        return False
    from streamsc.io.convert.numbers import matches

    return not matches(column, r"^\s*\[").any() and bool(matches(column, r"\w").any())


def _members(field: pa.Field, column: pa.Array) -> Iterator[tuple[pa.Field, pa.Array]]:
    if not is_nest(field):
        return
    if pa.types.is_struct(field.type):
        members = list(zip(field.type, column.flatten(), strict=True))
    else:
        cells: list[Any] = [json.loads(c) if c and c[0] == "{" else {} for c in column.to_pylist()]
        keys = dict.fromkeys(key for cell in cells for key in cell)
        members = [json_column(key, [cell.get(key) for cell in cells]) for key in keys]
        if "values" in keys and (
            "indices" in keys or (keys.keys() <= {"type", "size", "values"} and "type" in keys)
        ):
            if "indices" not in keys:
                members.append((pa.field("indices", pa.null()), pa.nulls(len(column))))
            whole = pa.StructArray.from_arrays(
                [own for _, own in members], fields=[f for f, _ in members]
            )
            if is_sparse_vector(whole.type):
                yield pa.field(field.name, whole.type), whole
                return
    for inner, own in members:
        inner = inner.with_name(f"{field.name}.{inner.name}").with_nullable(True)
        inner = inner.with_metadata((inner.metadata or {}) | {marks.INNER: b"1"})
        below = list(_members(inner, own))
        yield from below if below and below[0][0].name == inner.name else [(inner, own), *below]
