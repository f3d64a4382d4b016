"""Give the rows of one file the columns that its table's log declares."""

import dataclasses
import functools

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.convert import marks


@dataclasses.dataclass(frozen=True)
class TableSchema:
    """A table's columns, and the partition values of its file at `path` below its folder."""

    schema: pa.Schema
    partition: dict[str, pa.Scalar]
    path: str

    def stored(self, wanted: list[str], names: list[str]) -> list[str]:
        """Those of a file's column `names` that hold the table's `wanted` columns."""
        folded = {name.lower() for name in wanted if name not in self.partition}
        return [name for name in names if name.lower() in folded]

    def conform(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch in the table's order and types. Columns that it lacks are null."""
        # Delta's names ignore letter case.
        places = {name.lower(): i for i, name in enumerate(batch.schema.names)}
        nulls = functools.cache(lambda kind: pa.nulls(batch.num_rows, kind))
        fields, columns = [], []
        for field in self.schema:
            metadata = None
            if field.name in self.partition:
                column = pa.repeat(self.partition[field.name], batch.num_rows)
                metadata = {marks.PARTITION: b"1"}
            elif (place := places.get(field.name.lower())) is None:
                column = nulls(field.type)
            else:
                column, metadata = batch.column(place), batch.schema.field(place).metadata
            fields.append(pa.field(field.name, field.type, metadata=metadata))
            columns.append(_cast(column, field))
        return pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields, batch.schema.metadata))


def _cast(column: pa.Array, field: pa.Field) -> pa.Array:
    try:
        return column if column.type == field.type else column.cast(field.type)
    except pa.ArrowException as error:
        raise InputError(
            f"The column {field.name!r} holds {column.type}, but the table's log says "
            f"{field.type} ({str(error)[:200]}). Restore the file that the table wrote."
        ) from None
