"""Put the result columns beside the input's."""

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.columns import Selection, folded, listing, pick

# Schemas that other writers leave in a footer. Their readers would miss the results.
_STALE = (
    b"org.apache.spark.sql.parquet.row.metadata",
    b"parquet.avro.schema",
    b"avro.schema",
    b"iceberg.schema",
)


def with_results(
    batch: pa.RecordBatch, results: pa.RecordBatch, keep: Selection | None = None, prefix: str = ""
) -> pa.RecordBatch:
    """The input's columns, or those that `keep` chooses, followed by the results.

    An empty `keep` keeps none. Names that differ only in letter case clash too, since SQL engines
    and spreadsheets would confuse them.
    """
    if batch.num_rows != results.num_rows:
        raise ValueError(f"{results.num_rows} results for {batch.num_rows} rows")
    metadata = dict(batch.schema.metadata or {})
    for key in (marks.BARE, marks.TAKEN, marks.DOUBT, *_STALE):
        metadata.pop(key, None)
    if keep is not None:
        batch = batch.select(pick(keep, batch.schema.names, "--keep"))
        metadata.pop(b"pandas", None)  # It describes columns that may be gone.
    added = [field.with_name(prefix + field.name) for field in results.schema]
    taken = {folded(field.name) for field in added}
    if clashes := [name for name in batch.schema.names if folded(name) in taken]:
        raise InputError(
            f"The input already has {listing(clashes)}, which the results would overwrite. "
            "Rename the results with --prefix (such as --prefix new_), or narrow the input's "
            "columns with --keep."
        )
    schema = pa.schema([*batch.schema, *added], metadata or None)
    return pa.RecordBatch.from_arrays([*batch.columns, *results.columns], schema=schema)
