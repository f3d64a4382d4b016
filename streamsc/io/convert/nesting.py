"""The columns inside columns: members of structs and JSON objects, under names like a.b."""

import collections
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.io.convert import marks, values
from streamsc.io.convert.buffers import from_numpy, present
from streamsc.io.convert.columns import folded
from streamsc.io.convert.documents import member_columns
from streamsc.io.convert.sparse_vectors import is_sparse_vector

# The name of the sparse vector that two columns called "indices" and "values" make.
PAIR = "indices+values"
# A key is rare if less than this share of a column's objects have it. Only a few such keys become
# columns: counts of words, for example, would cost their number times that of the rows.
_RARE, _FEW_KEYS = 1 / 16, 256


def unnested(batch: pa.RecordBatch, wanted: Sequence[str] | None = None) -> pa.RecordBatch:
    """The batch with its inner columns after its own: all, or at least those that are wanted.

    A wanted member of an object that no row of the batch has is null. Of JSON objects with very
    many different keys, the rare ones are left out unless they are wanted.
    """
    fields, columns = list(batch.schema), batch.columns
    places = {field.name: place for place, field in reversed(list(enumerate(fields)))}
    paths = {*(wanted or ()), *parents(wanted or ())}
    asked, added = set(map(folded, paths)), list(_pair(batch))
    for field, column in zip(fields, columns, strict=True):
        if wanted is None or field.name in paths:
            added += _members(field, column, _Keys(asked, len(column) - column.null_count))
    known = (
        {folded(name) for name in (*places, *(field.name for field, _ in added))} if wanted else ()
    )
    loose = tuple(
        f"{f.name}." for f in fields if marks.mark(f, marks.JSON) or pa.types.is_null(f.type)
    )
    for name in wanted or ():
        if folded(name) not in known and name.startswith(loose):
            added.append((pa.field(name, pa.null()), pa.nulls(batch.num_rows)))
    for field, column in added:
        if (place := places.get(field.name)) is None:
            fields.append(field)
            columns.append(column)
        elif is_sparse_vector(field.type):  # An object that has turned out to be a vector.
            fields[place], columns[place] = field, column
    schema = pa.schema(fields, batch.schema.metadata)
    return pa.RecordBatch.from_arrays(columns, schema=schema) if added else batch


def parents(names: Iterable[str]) -> set[str]:
    """The names of all columns that these may lie in: a and a.b for a.b.c."""
    return {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}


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


def _members(
    field: pa.Field, column: pa.Array, choice: "_Keys"
) -> Iterator[tuple[pa.Field, pa.Array]]:
    if not is_nest(field):
        return
    if pa.types.is_struct(field.type):
        members = list(zip(field.type, column.flatten(), strict=True))
    else:
        cells: list[Any] = [json.loads(c) if c and c[0] == "{" else {} for c in column.to_pylist()]
        keys = collections.Counter(key for cell in cells for key in cell)
        taken = choice.taken(field.name, keys)
        members = member_columns(cells, taken)
        if "values" in taken and (
            "indices" in taken or (keys.keys() <= {"type", "size", "values"} and "type" in keys)
        ):
            if "indices" not in keys:
                members.append((pa.field("indices", pa.null()), pa.nulls(len(column))))
            whole = pa.StructArray.from_arrays(
                [member for _, member in members], fields=[f for f, _ in members]
            )
            if is_sparse_vector(whole.type):
                yield pa.field(field.name, whole.type), whole
                return
    for inner, member in members:
        inner = inner.with_name(f"{field.name}.{inner.name}").with_nullable(True)
        inner = inner.with_metadata((inner.metadata or {}) | {marks.INNER: b"1"})
        below = list(_members(inner, member, choice))
        yield from below if below and below[0][0].name == inner.name else [(inner, member), *below]


class _Keys:
    """Chooses the keys that become columns, at all depths of one column of JSON objects."""

    def __init__(self, asked: set[str], n_objects: int) -> None:
        self._asked, self._least, self._room = asked, _RARE * n_objects, _FEW_KEYS

    def taken(self, parent: str, counts: dict[str, int]) -> list[str]:
        """All the keys while there is room for the rare ones, else the common and asked ones."""
        if (rare := sum(n < self._least for n in counts.values())) <= self._room:
            self._room -= rare
            return list(counts)
        return [
            key
            for key, n in counts.items()
            if n >= self._least or folded(f"{parent}.{key}") in self._asked
        ]
