"""Choose the features of an input from its first rows."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from streamsc.errors import InputError, SettingError
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import Selection, listing, locate, pick
from streamsc.io.convert.keys import decode_key
from streamsc.io.features.spec import FeatureSpec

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
    from streamsc.io.convert import marks, values
    from streamsc.io.features import roles

    schema, names = batch.schema, batch.schema.names
    bare = marks.mark(schema, marks.BARE)
    if bare == marks.ARRAY:
        width = values.vector_width(batch.column(0), schema.field(0))
        check_width(width)
        return select_positions(width, features, exclude)
    left = dict.fromkeys(
        pick(exclude, names, "--exclude") if exclude is not None else [], "excluded"
    )
    if features is None:
        taken, holds = _by_default(batch, left, every_vector)
    else:
        taken = [i for i in pick(features, names, "--features") if i not in left]
        holds = {i: roles.content(batch.column(i)) for i in taken}
        for i in taken:
            _check_chosen(batch, i, holds[i])
        chosen = set(taken)
        left |= {i: "not chosen" for i in range(len(names)) if i not in chosen and i not in left}
    reasons = tuple((names[i], left[i]) for i in sorted(left))
    if not taken:
        if not batch.num_rows and "excluded" not in left.values():
            raise InputError(f"The input has no rows. Its columns are: {listing(names)}.")
        raise InputError(
            f"No column is left to cluster: {listing([f'{n} ({why})' for n, why in reasons])}. "
            "Name numeric columns with --features; for a text file, check --delimiter."
        )
    lengths = tuple(
        values.vector_width(batch.column(i), schema.field(i)) if holds[i] == roles.VECTOR else 0
        for i in taken
    )
    if any(holds[i] == roles.VECTOR and not n for i, n in zip(taken, lengths, strict=True)):
        check_width(0)
    width = sum(length or 1 for length in lengths)
    check_width(width)
    if bare and not any(lengths):
        spec = _at_positions(taken, len(names))
        remark = "The input has no header; leave out an id or a label with --exclude POSITION."
        return dataclasses.replace(spec, left=reasons, remark=remark if features is None else "")
    columns = tuple(names[i] for i in taken)
    locate(columns, names)  # Refuses a name that two columns share.
    stored = [marks.mark(schema.field(i), marks.KEY) for i in taken]
    pairs = zip(stored, columns, strict=True)
    labels = tuple(decode_key(json.loads(key)) if key else name for key, name in pairs)
    doubtful = tuple(names[i] for i in sorted(left) if roles.may_be_feature(batch, i, left[i]))
    labels = labels if labels != columns else ()
    return FeatureSpec(width, columns, lengths, labels, left=reasons, doubtful=doubtful)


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
    from streamsc.io.convert.schemas import concatenated
    from streamsc.io.features import roles

    held: list[pa.RecordBatch] = []
    rest, rows = iter(batches), 0
    for batch in rest:
        if reserved and not held:
            names = batch.schema.names
            dropped = pick(exclude, names, "--exclude") if exclude is not None else []
            exclude = [names[i] for i in (*dropped, *locate(reserved, names))]
        held.append(batch)
        rows += batch.num_rows
        if rows >= roles.ENOUGH_ROWS or (rows and not _in_doubt(batch, features, exclude)):
            break
    if not held:
        raise InputError("The input is empty: it has no rows and no columns.")
    filled = [batch for batch in held if batch.num_rows] or held[:1]
    return select_features(concatenated(filled), features, exclude), itertools.chain(held, rest)


def _in_doubt(batch: pa.RecordBatch, features: Selection | None, exclude: Selection | None) -> bool:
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
    batch: pa.RecordBatch, left: dict[int, str], every_vector: bool
) -> tuple[list[int], dict[int, str]]:
    """The default columns and what each holds. Adds the others to `left`."""
    from streamsc.io.convert import values
    from streamsc.io.features import roles

    for i, role in enumerate(roles.named_roles(batch.schema)):
        if role:
            left.setdefault(i, role)
    holds = {i: roles.content(batch.column(i)) for i in range(batch.num_columns) if i not in left}
    vectors = [i for i, held in holds.items() if held == roles.VECTOR]
    if len(vectors) > 1 and not every_vector:
        names = listing([batch.schema.field(i).name for i in vectors])
        raise InputError(f"The input has several vector columns: {names}. Choose with --features.")
    taken = vectors or [i for i, held in holds.items() if held == roles.NUMBER]
    taken = taken or [i for i in holds if values.is_number(batch.column(i).type)]
    for i in holds.keys() - set(taken):
        left[i] = roles.BESIDE if holds[i] == roles.NUMBER else holds[i]
    return taken, holds


def _check_chosen(batch: pa.RecordBatch, position: int, held: str) -> None:
    import numpy as np

    from streamsc.io.convert import values
    from streamsc.io.features import roles

    column, field = batch.column(position), batch.schema.field(position)
    if held in (roles.NUMBER, roles.VECTOR, roles.EMPTY):
        return
    if np.isnan(values.scalars(column, field)).all() and len(column):
        raise InputError(
            f"Column {field.name!r} holds no numbers (its first value is "
            f"{str(column[0].as_py())[:40]!r}). Choose numeric columns with --features."
        )
