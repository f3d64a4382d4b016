"""Choose the features of an input from its first rows."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from streamsc import limits
from streamsc.errors import InputError, SettingError
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import Selection, folded, listing, locate, pick
from streamsc.io.convert.keys import decode_key
from streamsc.io.features.spec import FeatureSpec
from streamsc.settings import listed

if TYPE_CHECKING:
    import pyarrow as pa


def select_features(
    batch: pa.RecordBatch,
    features: Selection | None = None,
    exclude: Selection | None = None,
    *,
    every_vector: bool = False,
) -> FeatureSpec:
    """Choose the features of a batch, or of a 2-D array.

    `features` and `exclude` take names, glob patterns, positions from 0 and ranges like "0-15".
    Without `features`, take the one vector column, else the numeric columns that are not plainly
    ids, labels, times, an index or results. Several vector columns need `every_vector`.
    """
    if not hasattr(batch, "schema"):
        return select_positions(batch.shape[1], features, exclude)
    from streamsc.io.convert import marks
    from streamsc.io.convert.sparse_vectors import array_width

    if marks.mark(batch.schema, marks.BARE) == marks.ARRAY:
        spec = select_positions(array_width(batch), features, exclude)
    else:
        spec = _select_columns(batch, features, exclude, every_vector)
    taken, doubt = (
        (marks.mark(batch.schema, key) or b"").decode() for key in (marks.TAKEN, marks.DOUBT)
    )
    if taken or doubt:
        return dataclasses.replace(spec, remark=doubt or taken, unsure=bool(doubt))
    return spec


def _select_columns(
    outer: pa.RecordBatch, features: Selection | None, exclude: Selection | None, every_vector: bool
) -> FeatureSpec:
    from streamsc.io.convert import marks, nesting, values
    from streamsc.io.features import roles

    batch = nesting.unnested(outer)
    schema, names, own = batch.schema, batch.schema.names, outer.num_columns
    excluded = [] if exclude is None else _picked(exclude, batch, own, "--exclude")
    left = dict.fromkeys(excluded, "excluded")
    if features is None:
        taken, holds = _by_default(batch, own, left, every_vector)
    else:
        taken = [i for i in _picked(features, batch, own, "--features") if i not in left]
        if nesting.PAIR in names and {"indices", "values"} <= {folded(names[i]) for i in taken}:
            taken = [
                i for i in taken if folded(names[i]) not in ("indices", "values", nesting.PAIR)
            ]
            taken.append(names.index(nesting.PAIR))
        holds = {i: roles.content(batch.column(i)) for i in taken}
        parents = nesting.parents(names[own:])
        inner = {i for i in taken if names[i] in parents}
        taken = [i for i in taken if i not in inner]
        for i in taken:
            _check_chosen(batch, i, holds[i])
        chosen = set(taken) | inner
        left |= {i: "not chosen" for i in range(own) if i not in chosen and i not in left}
    if nesting.PAIR in (names[i] for i in taken):
        left = {i: why for i, why in left.items() if folded(names[i]) not in ("indices", "values")}
    reasons = tuple((names[i], left[i]) for i in sorted(left))
    if not taken:
        if not batch.num_rows and "excluded" not in left.values():
            raise InputError(f"The input has no rows. Its columns are: {listing(names)}.")
        raise InputError(
            f"No column is left to cluster: {listing([f'{n} ({why})' for n, why in reasons])}. "
            "Name numeric columns with --features; for a text file, check --delimiter."
        )
    beside = any(holds[i] in (roles.VECTOR, roles.SPARSE) for i in taken)
    doubtful = tuple(
        names[i]
        for i in sorted(left)
        if roles.may_be_feature(batch, i, left[i])
        or roles.may_matter(batch.column(i), left[i], beside_vector=beside)
    )
    columns = tuple(names[i] for i in taken)
    if any(holds[i] == roles.SPARSE for i in taken):
        return dataclasses.replace(_of_sparse(batch, taken), left=reasons, doubtful=doubtful)
    lengths = tuple(
        values.vector_width(batch.column(i), schema.field(i)) if holds[i] == roles.VECTOR else 0
        for i in taken
    )
    if any(holds[i] == roles.VECTOR and not n for i, n in zip(taken, lengths, strict=True)):
        check_width(0)
    width = sum(length or 1 for length in lengths)
    check_width(width)
    if marks.mark(schema, marks.BARE) and not any(lengths):
        spec = _at_positions(taken, len(names))
        remark = "The input has no header; leave out an id or a label with --exclude POSITION."
        return dataclasses.replace(spec, left=reasons, remark=remark if features is None else "")
    locate(columns, names)  # Refuses a name that two columns share.
    stored = [marks.mark(schema.field(i), marks.KEY) for i in taken]
    pairs = zip(stored, columns, strict=True)
    labels = tuple(decode_key(json.loads(key)) if key else name for key, name in pairs)
    labels = labels if labels != columns else ()
    return FeatureSpec(
        width, columns, lengths, labels, left=reasons, doubtful=doubtful, nested=max(taken) >= own
    )


def _picked(selection: Selection, batch: pa.RecordBatch, own: int, flag: str) -> list[int]:
    """Positions count the batch's `own` columns, and a column's name covers those inside it."""
    names = batch.schema.names
    try:
        found = pick(selection, names[:own], flag)
    except SettingError:
        found = pick(selection, names, flag)
    parents = tuple(f"{names[i]}." for i in found) if own < len(names) else ()
    inside = [i for i in range(own, len(names)) if names[i].startswith(parents)]
    return list(dict.fromkeys(found + inside))


def _of_sparse(batch: pa.RecordBatch, taken: list[int]) -> FeatureSpec:
    from streamsc.io.convert import sparse_vectors

    if len(taken) > 1:
        names = listing([batch.schema.field(i).name for i in taken])
        raise SettingError(
            f"A sparse vector must be the only feature, but these are chosen: {names}."
        )
    column, field = batch.column(taken[0]), batch.schema.field(taken[0])
    size = sparse_vectors.declared_width(column, field)
    width = sparse_vectors.OPEN_WIDTH if size is None else size
    check_width(width, sparse_vectors.OPEN_WIDTH)
    # Spark's vectors are of both kinds, and the dense ones are better off as such.
    sparse = size is None or size > limits.MAX_WIDTH or sparse_vectors.has_indices(column, field)
    return FeatureSpec(
        width, (field.name,), (width,), nested=True, sparse=sparse, open=size is None
    )


def select_positions(
    width: int, features: Selection | None = None, exclude: Selection | None = None
) -> FeatureSpec:
    """Choose among the columns of a bare array, which are named x0, x1 and so on."""
    whole = FeatureSpec.positional(width)
    if features is None and exclude is None:
        return whole
    dropped = set(pick(exclude, whole.names, "--exclude") if exclude is not None else [])
    chosen = range(width) if features is None else pick(features, whole.names, "--features")
    taken = [i for i in chosen if i not in dropped]
    if not taken:
        raise SettingError(f"--features and --exclude leave none of the {width:,} columns.")
    left = tuple((f"x{i}", "excluded") for i in sorted(dropped))
    return dataclasses.replace(_at_positions(taken, width), left=left)


def peek_features(
    batches: Iterable[pa.RecordBatch],
    features: Selection | None = None,
    exclude: Selection | None = None,
    reserved: Sequence[str] = (),
) -> tuple[FeatureSpec, Iterator[pa.RecordBatch]]:
    """Choose the features of a stream, and give back all of its batches.

    `reserved` names columns that have another use, and so are no features.

    A live input may begin with a single row. Where that leaves a column in doubt, this waits for
    a few more, so that one bad cell cannot drop its column.
    """
    from streamsc.io.convert import marks
    from streamsc.io.convert.schemas import concatenated
    from streamsc.io.features import roles

    held: list[pa.RecordBatch] = []
    rest, rows = iter(batches), 0
    for batch in rest:
        if reserved and not held and marks.mark(batch.schema, marks.BARE) != marks.ARRAY:
            names = batch.schema.names
            given = listed(exclude) if exclude is not None else []
            exclude = [
                *(given if isinstance(given, list) else [given]),
                *(names[i] for i in locate(reserved, names)),
            ]
        held.append(batch)
        rows += batch.num_rows
        if rows >= roles.ENOUGH_ROWS or (rows and not in_doubt(batch, features, exclude)):
            break
    if not held:
        raise InputError("The input is empty: it has no rows and no columns.")
    filled = [batch for batch in held if batch.num_rows] or held[:1]
    try:
        first_rows = concatenated(filled)
    except ValueError:
        first_rows = filled[-1]
    return select_features(first_rows, features, exclude), itertools.chain(held, rest)


def in_doubt(batch: pa.RecordBatch, features: Selection | None, exclude: Selection | None) -> bool:
    from streamsc.io.features import roles

    try:
        spec = select_features(batch, features, exclude)
    except InputError:
        return True
    return any(why in (roles.TEXT, roles.EMPTY) for _, why in spec.left)


def _at_positions(taken: list[int], width: int) -> FeatureSpec:
    if taken == list(range(width)):
        return FeatureSpec(width)
    return FeatureSpec(len(taken), positions=tuple(taken), input_width=width)


def _by_default(
    batch: pa.RecordBatch, own: int, left: dict[int, str], every_vector: bool
) -> tuple[list[int], dict[int, str]]:
    """The default columns and what each holds. Adds the others to `left`.

    Of the columns after the batch's `own`, vectors count where it has none, and numbers likewise.
    """
    from streamsc.io.convert import nesting, values
    from streamsc.io.features import roles

    names = batch.schema.names
    for i, role in enumerate(roles.named_roles(batch.schema)):
        if role or (i == 0 and roles.numbers_rows(batch)):
            left.setdefault(i, role or "index")
    halves = [
        i for i in range(own) if nesting.PAIR in names and folded(names[i]) in ("indices", "values")
    ]
    if any(i in left for i in halves):
        left[names.index(nesting.PAIR)], halves = "excluded", []
    holds = {
        i: roles.content(batch.column(i))
        for i in range(len(names))
        if i not in left and i not in halves
    }
    parents = nesting.parents(names[own:])
    holds |= {i: roles.NEST for i in holds if names[i] in parents}

    def outermost(*kinds: str) -> list[int]:
        found = [i for i, held in holds.items() if held in kinds]
        return [i for i in found if i < own or names[i] == nesting.PAIR] or found

    vectors = outermost(roles.VECTOR, roles.SPARSE)
    if len(vectors) > 1 and not every_vector:
        raise InputError(
            f"The input has several vector columns: {listing([names[i] for i in vectors])}. "
            "Choose with --features."
        )
    taken = vectors or outermost(roles.NUMBER)
    taken = taken or [i for i in holds if values.is_number(batch.column(i).type)]
    for i in holds.keys() - set(taken):
        if holds[i] in (roles.NUMBER, roles.VECTOR, roles.SPARSE):
            left[i] = roles.BESIDE if vectors else roles.NEST
        elif holds[i] != roles.NEST:
            left[i] = holds[i]
    return taken, holds


def _check_chosen(batch: pa.RecordBatch, position: int, held: str) -> None:
    import numpy as np

    from streamsc.io.convert import values
    from streamsc.io.features import roles

    column, field = batch.column(position), batch.schema.field(position)
    if held in (roles.NUMBER, roles.VECTOR, roles.SPARSE, roles.EMPTY):
        return
    if np.isnan(values.scalars(column, field)).all() and len(column):
        raise InputError(
            f"Column {field.name!r} holds no numbers (its first value is "
            f"{str(column[0].as_py())[:40]!r}). Choose numeric columns with --features."
        )
