"""What Spark's `mapInArrow` needs from a Model: a function over batches, and its output schema."""

from __future__ import annotations

import dataclasses
import importlib
import itertools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streamsc.errors import SettingError
from streamsc.io.convert import values
from streamsc.io.convert.buffers import empty_batch
from streamsc.io.convert.columns import locate, pick
from streamsc.io.convert.sparse_vectors import is_sparse_vector
from streamsc.io.features.tables import settle
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Columns

if TYPE_CHECKING:
    from streamsc.io.features.spec import FeatureSpec
    from streamsc.model.fitted import Assignment

_SPARK_TYPES = {
    "int32": "IntegerType",
    "float": "FloatType",
    "bool": "BooleanType",
    "string": "StringType",
}


def label_batches(
    labeller: Labeller, columns: Columns, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The batches of one partition, with the result columns. Spark runs a task on each core."""
    rest = iter(batches)
    if (first := next(rest, None)) is None:
        return
    settled = settled_by_schema(labeller.features, first)
    labeller = dataclasses.replace(labeller, settled=settled, n_threads=1)
    for batch, results in labeller.label(itertools.chain([first], rest)):
        yield columns.beside(batch, results)


def output_schema(labeller: Labeller, columns: Columns, given: Any) -> Any:
    """The `StructType` of the output for a data frame or its schema. This also checks the names."""
    schema = getattr(given, "schema", given)
    if not type(schema).__module__.startswith("pyspark."):
        raise SettingError(
            f"spark_schema needs a Spark data frame or its schema, not a {type(given).__name__}"
        )
    locate(() if labeller.features.nested else labeller.features.numeric.needed, schema.names)
    return schema_with_results(schema, columns, labeller.nothing)


def schema_with_results(schema: Any, columns: Columns, like: Assignment) -> Any:
    types = importlib.import_module("pyspark.sql.types")
    fields, names = schema.fields, schema.names
    output = columns.check(empty_batch(pa.schema([(name, pa.null()) for name in names])), like)
    if columns.keep is not None:
        fields = [fields[i] for i in pick(columns.keep, names, "keep")]
    added = [
        types.StructField(field.name, getattr(types, _SPARK_TYPES[str(field.type)])())
        for field in list(output)[len(fields) :]
    ]
    return types.StructType([*fields, *added])


def settled_by_schema(spec: FeatureSpec, first: pa.RecordBatch) -> FeatureSpec:
    """What to read from a partition that begins with this batch."""
    if spec.nested or spec.kinds:
        return spec
    sparse = spec.sparse or any(map(is_sparse_vector, first.schema.types))
    return settle(spec, first if sparse else _stand_in(first.schema, spec))


def _stand_in(schema: pa.Schema, features: FeatureSpec) -> pa.RecordBatch:
    """One plain row of this schema.

    Choosing columns on it, and not on real rows, gives every partition and micro-batch the same
    ones, even one that holds only nulls.
    """
    vector = pa.array([[1.0] * (features.input_width or features.width)])
    number, neither = pa.array([1.0]), pa.nulls(1)
    columns = [
        vector if values.is_vector(kind) else number if values.is_number(kind) else neither
        for kind in schema.types
    ]
    return pa.RecordBatch.from_arrays(columns, schema.names)
