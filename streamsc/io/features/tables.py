"""Get a model's features out of a later table, by name or by position."""

import dataclasses

import numpy as np
import pyarrow as pa

from streamsc.arrays import Bools, Floats, Matrix
from streamsc.errors import InputError
from streamsc.io.convert import marks, nesting, sparse_vectors, values
from streamsc.io.convert.buffers import present
from streamsc.io.convert.columns import locate
from streamsc.io.convert.keys import gathered
from streamsc.io.features import strings, vocabulary
from streamsc.io.features.choice import select_features
from streamsc.io.features.spec import FeatureSpec


def matrix_of(spec: FeatureSpec, batch: pa.RecordBatch) -> Matrix:
    """The batch's features, C-ordered or sparse, with NaN for each null or unreadable value."""
    bare = marks.mark(batch.schema, marks.BARE)
    if bare == marks.ARRAY:
        column, field = batch.column(0), batch.schema.field(0)
        width = sparse_vectors.array_width(batch)
        if sparse_vectors.is_sparse_vector(field.type):
            return spec.take(sparse_vectors.matrix(column, field, width))
        return spec.take(values.matrix(batch, [0], [width]))
    if spec.words is not None:
        return vocabulary.table_rows(spec, batch)
    if spec.kinds:
        return strings.records_of(spec, batch)
    if bare == marks.HEADERLESS and not _is_named_in(spec, batch):
        positions = spec.positions_in(batch.num_columns)
        if positions is not None:
            return values.matrix(batch, positions or range(spec.width), [0] * spec.width)
    named = _by_name(spec, batch)
    if not named.columns:
        return matrix_of(named, batch)
    batch = nesting.unnested(batch, named.columns) if named.nested else batch
    places = locate(named.columns, batch.schema.names)
    column, field = batch.column(places[0]), batch.schema.field(places[0])
    if named.sparse or (len(places) == 1 and sparse_vectors.is_sparse_vector(field.type)):
        rows = sparse_vectors.matrix(column, field, named.width, open=named.open)
        rows = rows if named.sparse else _dense(rows, present(column))
    else:
        rows = values.matrix(batch, places, named.lengths)
    return rows if named.width == spec.width else spec.take(rows)


def _dense(rows: Matrix, valid: Bools) -> Floats:
    return np.where(valid[:, None], rows.toarray(), np.nan)


def settle(spec: FeatureSpec, batch: pa.RecordBatch) -> FeatureSpec:
    """What to read from an input that begins with this batch, so that all batches agree.

    The result may be wider than `spec`, whose `take` then narrows the rows.
    """
    bare = marks.mark(batch.schema, marks.BARE)
    if spec.kinds and bare == marks.ARRAY:
        spec.warn_of_absent(sparse_vectors.array_width(batch))
    elif spec.kinds:
        strings.check_present(spec, batch)
    elif spec.words is not None and not bare:
        vocabulary.check_present(batch)
    if bare or spec.kinds or spec.words is not None:
        return spec
    if spec.spells_out_vectors and not set(spec.columns) <= set(batch.schema.names):
        parts = gathered(dict.fromkeys(spec.columns))
        lengths = tuple(len(part or ()) for part in parts.values())
        return dataclasses.replace(spec, columns=tuple(parts), lengths=lengths, labels=())
    return _by_name(spec, batch)


def _by_name(spec: FeatureSpec, batch: pa.RecordBatch) -> FeatureSpec:
    """The spec that reads this table by name. Only a positional spec has to look for one."""
    headerless = marks.mark(batch.schema, marks.BARE) == marks.HEADERLESS
    if spec.columns and (not headerless or _is_named_in(spec, batch)):
        return spec
    names = set(batch.schema.names)
    if not headerless and spec.width <= len(names):
        for spelled in (spec.names, tuple(map(str, spec.keys))):
            beyond = spelled[-1].removesuffix(str(spec.keys[-1])) + str(spec.width)
            if names.issuperset(spelled) and (spec.positions or beyond not in names):
                return FeatureSpec(spec.width, spelled, (0,) * spec.width)
    found = select_features(batch)
    if found.is_endless:  # Its indices must then fit the width that is known.
        return dataclasses.replace(found.up_to(spec.input_width or spec.width), open=spec.open)
    if found.width != spec.width and (headerless or found.width != spec.input_width):
        raise InputError(
            f"Expected {spec.taken} The input has {found.describe()} "
            "Give the same features as before."
        )
    return found


def _is_named_in(spec: FeatureSpec, batch: pa.RecordBatch) -> bool:
    """Whether the names that a headerless file was given are the ones to read."""
    return bool(spec.columns) and spec.columns == tuple(batch.schema.names)
