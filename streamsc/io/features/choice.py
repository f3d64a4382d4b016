"""Choose the features of an input from its first rows."""

from __future__ import annotations

import dataclasses
import json
from typing import TYPE_CHECKING

from streamsc import limits
from streamsc.errors import InputError, SettingError
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import Selection, folded, listing, locate, pick
from streamsc.io.convert.keys import decode_key
from streamsc.io.features.picking import as_chosen, by_default, named_kinds, picked
from streamsc.io.features.spec import DATES, DESCRIBES, FeatureSpec
from streamsc.records import CATEGORY, NUMBER
from streamsc.settings import NO_STRINGS, Strings

if TYPE_CHECKING:
    import pyarrow as pa


def select_features(
    batch: pa.RecordBatch,
    features: Selection | None = None,
    exclude: Selection | None = None,
    strings: Strings = NO_STRINGS,
    *,
    every_vector: bool = False,
) -> FeatureSpec:
    """Choose the features of a batch.

    `features` and `exclude` take names, glob patterns, positions from 0 and ranges like "0-15".
    Without `features`, take the one vector column, else the numeric columns that are not plainly
    ids, labels, times, an index or results. Several vector columns need `every_vector`. `strings`
    says which categories and texts join the numbers.
    """
    from streamsc.io.convert import marks
    from streamsc.io.convert.sparse_vectors import array_width

    if marks.mark(batch.schema, marks.BARE) == marks.ARRAY:
        spec = select_positions(array_width(batch), features, exclude, strings)
    else:
        spec = _select_columns(batch, features, exclude, strings, every_vector)
    taken, doubt = (
        (marks.mark(batch.schema, key) or b"").decode() for key in (marks.TAKEN, marks.DOUBT)
    )
    if taken or doubt:
        return dataclasses.replace(spec, remark=doubt or taken, unsure=bool(doubt))
    return spec


def _select_columns(
    outer: pa.RecordBatch,
    features: Selection | None,
    exclude: Selection | None,
    strings: Strings,
    every_vector: bool,
) -> FeatureSpec:
    from streamsc.io.convert import marks, nesting, values
    from streamsc.io.features import kinds, roles

    batch = nesting.unnested(outer)
    schema, names, n_outer = batch.schema, batch.schema.names, outer.num_columns
    excluded = [] if exclude is None else picked(exclude, batch, n_outer, "--exclude")
    left = dict.fromkeys(excluded, "excluded")
    if strings.time is not None:
        left |= {i: DATES for i, name in enumerate(names) if folded(name) == folded(strings.time)}
    named = named_kinds(strings, lambda given, flag: picked(given, batch, n_outer, flag), left)
    if features is None:
        holds, read_as = by_default(batch, n_outer, left, named, strings, every_vector)
    else:
        holds, read_as = as_chosen(batch, n_outer, left, named, strings, features)
    taken = list(holds)
    if nesting.PAIR in (names[i] for i in taken):
        left = {i: why for i, why in left.items() if folded(names[i]) not in ("indices", "values")}
    caption = ""
    if taken and not read_as and strings.text is not False:
        spare = [i for i in left if i < n_outer and left[i] in (roles.TEXT, "not chosen")]
        if (place := kinds.wordiest(batch, spare)) is not None:
            caption, left[place] = names[place], DESCRIBES
    reasons = tuple((names[i], left[i]) for i in sorted(left))
    if not taken:
        if not batch.num_rows and "excluded" not in left.values():
            raise InputError(f"The input has no rows. Its columns are: {listing(names)}.")
        raise InputError(
            f"No column is left to cluster: {listing([f'{n} ({why})' for n, why in reasons])}. "
            "Name columns with --features, --categorical or --text; for a text file, check "
            "--delimiter."
        )
    beside = any(holds[i] in (roles.VECTOR, roles.SPARSE) for i in taken)
    doubtful = tuple(
        names[i]
        for i in sorted(left)
        if roles.may_be_feature(batch, i, left[i])
        or roles.may_matter(batch, i, left[i], beside_vector=beside)
    )
    columns = tuple(names[i] for i in taken)
    if any(holds[i] == roles.SPARSE for i in taken):
        spec = _of_sparse(batch, taken)
        return dataclasses.replace(spec, left=reasons, doubtful=doubtful, caption=caption)
    lengths = tuple(
        values.vector_width(batch.column(i), schema.field(i)) if holds[i] == roles.VECTOR else 0
        for i in taken
    )
    if any(holds[i] == roles.VECTOR and not n for i, n in zip(taken, lengths, strict=True)):
        check_width(0)
    width = sum(length or 1 for length in lengths)
    check_width(width)
    read = tuple(read_as.get(i, NUMBER) for i in taken) if read_as else ()
    coded = [
        i for i in taken if read_as.get(i) == CATEGORY and kinds.is_coded(batch[i], schema.field(i))
    ]
    if marks.mark(schema, marks.BARE) and not any(lengths):
        spec = _at_positions(taken, len(names), read, coded)
        remark = "The input has no header; leave out an id or a label with --exclude POSITION."
        return dataclasses.replace(spec, left=reasons, remark=remark if features is None else "")
    locate(columns, names)  # Refuses a name that two columns share.
    stored = [marks.mark(schema.field(i), marks.KEY) for i in taken]
    pairs = zip(stored, columns, strict=True)
    labels = tuple(decode_key(json.loads(key)) if key else name for key, name in pairs)
    labels = labels if labels != columns else ()
    spec = FeatureSpec(
        width,
        columns,
        lengths,
        labels,
        left=reasons,
        doubtful=doubtful,
        nested=max(taken) >= n_outer,
    )
    codes = tuple(names[i] for i in coded)
    return dataclasses.replace(spec, kinds=read, coded=codes, caption=caption)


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
    width: int,
    features: Selection | None = None,
    exclude: Selection | None = None,
    strings: Strings = NO_STRINGS,
) -> FeatureSpec:
    """Choose among the columns of a bare array, which are named x0, x1 and so on."""
    whole = FeatureSpec.positional(width)
    dropped = set(pick(exclude, whole.names, "--exclude") if exclude is not None else [])
    named = named_kinds(strings, lambda given, flag: pick(given, whole.names, flag), dropped)
    if features is None and exclude is None and not named:
        return whole
    chosen = range(width) if features is None else pick(features, whole.names, "--features")
    taken = list(dict.fromkeys([*(i for i in chosen if i not in dropped), *named]))
    if not taken:
        raise SettingError(f"--features and --exclude leave none of the {width:,} columns.")
    left = tuple((f"x{i}", "excluded") for i in sorted(dropped))
    kinds = tuple(named.get(i, NUMBER) for i in taken) if named else ()
    return dataclasses.replace(_at_positions(taken, width, kinds, list(named)), left=left)


def _at_positions(
    taken: list[int], width: int, kinds: tuple[str, ...], coded: list[int]
) -> FeatureSpec:
    if kinds:
        names, codes = (tuple(f"x{i}" for i in places) for places in (taken, coded))
        spec = FeatureSpec(len(taken), names, (0,) * len(taken), tuple(taken), input_width=width)
        return dataclasses.replace(spec, kinds=kinds, coded=codes)
    if taken == list(range(width)):
        return FeatureSpec(width)
    return FeatureSpec(len(taken), positions=tuple(taken), input_width=width)
