"""Choose the features of an input from its first rows."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from streamsc import limits
from streamsc.errors import InputError, SettingError, warn
from streamsc.io.convert.arrays import check_width
from streamsc.io.convert.columns import Selection, folded, listing, locate, pick
from streamsc.io.convert.keys import decode_key
from streamsc.io.features.spec import FeatureSpec
from streamsc.records import CATEGORY, NUMBER, TEXT, TOKENS
from streamsc.settings import NO_STRINGS, Strings, listed

if TYPE_CHECKING:
    import pyarrow as pa

# The most warnings of late columns, since JSON may bring ever new keys, and the names in each.
_LATE_WARNINGS, _LATE_NAMES = 10, 50


def select_features(
    batch: pa.RecordBatch,
    features: Selection | None = None,
    exclude: Selection | None = None,
    strings: Strings = NO_STRINGS,
    *,
    every_vector: bool = False,
) -> FeatureSpec:
    """Choose the features of a batch, or of a 2-D array.

    `features` and `exclude` take names, glob patterns, positions from 0 and ranges like "0-15".
    Without `features`, take the one vector column, else the numeric columns that are not plainly
    ids, labels, times, an index or results. Several vector columns need `every_vector`. `strings`
    says which categories and texts join the numbers.
    """
    if not hasattr(batch, "schema"):
        return select_positions(batch.shape[1], features, exclude, strings)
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
    schema, names, own = batch.schema, batch.schema.names, outer.num_columns
    excluded = [] if exclude is None else _picked(exclude, batch, own, "--exclude")
    left = dict.fromkeys(excluded, "excluded")
    named = _named_kinds(strings, lambda given, flag: _picked(given, batch, own, flag), left)
    if features is None:
        holds, read_as = _by_default(batch, own, left, named, strings, every_vector)
    else:
        holds, read_as = _chosen(batch, own, left, named, strings, features)
    taken = list(holds)
    if nesting.PAIR in (names[i] for i in taken):
        left = {i: why for i, why in left.items() if folded(names[i]) not in ("indices", "values")}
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
        width, columns, lengths, labels, left=reasons, doubtful=doubtful, nested=max(taken) >= own
    )
    return dataclasses.replace(spec, kinds=read, coded=tuple(names[i] for i in coded))


def _named_kinds(
    strings: Strings, find: Callable[[Selection, str], list[int]], left: Container[int]
) -> dict[int, str]:
    """The columns that `categorical` and `text` name, unless they are excluded."""
    settings = {"--categorical": strings.categorical, "--text": strings.text}
    categories, texts = (
        find(given, flag) if given is not False and given != "auto" else []
        for flag, given in settings.items()
    )
    if set(categories) & set(texts):
        raise SettingError("--categorical and --text name the same column. Choose one for it.")
    kinds = dict.fromkeys(categories, CATEGORY) | dict.fromkeys(texts, TEXT)
    return {i: kind for i, kind in kinds.items() if i not in left}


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
    width: int,
    features: Selection | None = None,
    exclude: Selection | None = None,
    strings: Strings = NO_STRINGS,
) -> FeatureSpec:
    """Choose among the columns of a bare array, which are named x0, x1 and so on."""
    whole = FeatureSpec.positional(width)
    dropped = set(pick(exclude, whole.names, "--exclude") if exclude is not None else [])
    named = _named_kinds(strings, lambda given, flag: pick(given, whole.names, flag), dropped)
    if features is None and exclude is None and not named:
        return whole
    chosen = range(width) if features is None else pick(features, whole.names, "--features")
    taken = list(dict.fromkeys([*(i for i in chosen if i not in dropped), *named]))
    if not taken:
        raise SettingError(f"--features and --exclude leave none of the {width:,} columns.")
    left = tuple((f"x{i}", "excluded") for i in sorted(dropped))
    kinds = tuple(named.get(i, NUMBER) for i in taken) if named else ()
    return dataclasses.replace(_at_positions(taken, width, kinds, list(named)), left=left)


def peek_features(
    batches: Iterable[pa.RecordBatch],
    features: Selection | None = None,
    exclude: Selection | None = None,
    reserved: Sequence[str] = (),
    strings: Strings = NO_STRINGS,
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
        if rows >= roles.ENOUGH_ROWS or (rows and not in_doubt(batch, features, exclude, strings)):
            break
    if not held:
        raise InputError("The input is empty: it has no rows and no columns.")
    filled = [batch for batch in held if batch.num_rows] or held[:1]
    try:
        first_rows = concatenated(filled)
    except ValueError:
        first_rows = filled[-1]
    spec = select_features(first_rows, features, exclude, strings)
    late = LateColumns(first_rows.schema.names, features)
    return spec, map(late.check, itertools.chain(held, rest))


class LateColumns:
    """Warns of the columns that come only after the features were chosen."""

    def __init__(self, known: Iterable[str], features: Selection | None) -> None:
        self._known, self._room = set(map(folded, known)), _LATE_WARNINGS * (features is None)
        self._schema: pa.Schema | None = None

    def check(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if self._room and not (self._schema and self._schema.equals(batch.schema)):
            self._schema = batch.schema
            self.check_names(batch.schema.names)
        return batch

    def check_names(self, names: Sequence[str]) -> None:
        if self._room and (new := [name for name in names if folded(name) not in self._known]):
            self._known.update(map(folded, new))
            self._room -= 1
            warn(
                f"Left out: {listing(new, _LATE_NAMES)}, which the first rows did not have. To use "
                "a column, begin with rows that have it."
            )


def in_doubt(
    batch: pa.RecordBatch,
    features: Selection | None,
    exclude: Selection | None,
    strings: Strings = NO_STRINGS,
) -> bool:
    """Whether a few more rows might be read in another way. Strings always leave a doubt."""
    from streamsc.io.features import kinds, roles

    try:
        spec = select_features(batch, features, exclude, strings)
    except InputError:
        return True
    unclear = (roles.TEXT, roles.EMPTY, kinds.DISTINCT, kinds.MOSTLY_EMPTY)
    return bool(spec.kinds) or any(why in unclear for _, why in spec.left)


def _at_positions(
    taken: list[int], width: int, kinds: tuple[str, ...], coded: list[int]
) -> FeatureSpec:
    if kinds:
        names, codes = (tuple(f"x{i}" for i in own) for own in (taken, coded))
        spec = FeatureSpec(len(taken), names, (0,) * len(taken), tuple(taken), input_width=width)
        return dataclasses.replace(spec, kinds=kinds, coded=codes)
    if taken == list(range(width)):
        return FeatureSpec(width)
    return FeatureSpec(len(taken), positions=tuple(taken), input_width=width)


def _chosen(
    batch: pa.RecordBatch,
    own: int,
    left: dict[int, str],
    named: dict[int, str],
    strings: Strings,
    features: Selection,
) -> tuple[dict[int, str], dict[int, str]]:
    """What each of the user's columns holds, and the kinds of its strings. Adds to `left`."""
    from streamsc.io.convert import nesting
    from streamsc.io.features import kinds, roles

    names = batch.schema.names
    taken = [i for i in _picked(features, batch, own, "--features") if i not in left]
    if nesting.PAIR in names and {"indices", "values"} <= {folded(names[i]) for i in taken}:
        taken = [i for i in taken if folded(names[i]) not in ("indices", "values", nesting.PAIR)]
        taken.append(names.index(nesting.PAIR))
    parents, covered = nesting.parents(names[own:]), set(taken)
    if (tokens := kinds.token_column(batch, taken) if strings.text else None) is not None:
        taken = [i for i in taken if not names[i].startswith(f"{names[tokens]}.")]
        named = named | {tokens: TOKENS}
    holds = {
        i: roles.content(batch.column(i)) for i in taken if i in named or names[i] not in parents
    }
    read_as = (
        kinds.of_chosen(batch, {i: holds[i] for i in holds if i not in named}, strings) | named
    )
    for i in holds.keys() - read_as.keys():
        _check_chosen(batch, i, holds[i])
    covered |= {*left, *named}
    left |= {i: "not chosen" for i in range(own) if i not in covered}
    return holds | read_as, read_as


def _by_default(
    batch: pa.RecordBatch,
    own: int,
    left: dict[int, str],
    named: dict[int, str],
    strings: Strings,
    every_vector: bool,
) -> tuple[dict[int, str], dict[int, str]]:
    """What each default column holds, and the kinds of the strings. Adds the others to `left`.

    Of the columns after the batch's `own`, vectors count where it has none, and numbers likewise.
    """
    from streamsc.io.convert import nesting, values
    from streamsc.io.features import kinds, roles

    names = batch.schema.names
    for i, role in enumerate(roles.named_roles(batch.schema)):
        if i not in named and (role or (i == 0 and roles.numbers_rows(batch))):
            left.setdefault(i, role or "index")
    halves = [
        i for i in range(own) if nesting.PAIR in names and folded(names[i]) in ("indices", "values")
    ]
    if any(i in left for i in halves):
        left[names.index(nesting.PAIR)], halves = "excluded", []
    free = [i for i in range(len(names)) if i not in left and i not in halves and i not in named]
    if (tokens := kinds.token_column(batch, free) if strings.text == "auto" else None) is not None:
        inside = f"{names[tokens]}."
        left_inside = [i for i in left if i >= own and names[i].startswith(inside)]
        free = [i for i in free if i != tokens and not names[i].startswith(inside)]
        for i in left_inside:
            del left[i]
    parents = nesting.parents(names[own:])
    holds = {i: roles.NEST if names[i] in parents else roles.content(batch.column(i)) for i in free}

    def outermost(*kinds: str) -> list[int]:
        found = [i for i, held in holds.items() if held in kinds]
        return [i for i in found if i < own or names[i] == nesting.PAIR] or found

    vectors, numbers = outermost(roles.VECTOR, roles.SPARSE), outermost(roles.NUMBER)
    if strings.embeds:  # The text is then to be the vector.
        left |= dict.fromkeys(vectors, "the text is embedded instead")
        vectors, holds = [], {i: held for i, held in holds.items() if i not in left}
    if len(vectors) > 1 and not every_vector:
        raise InputError(
            f"The input has several vector columns: {listing([names[i] for i in vectors])}. "
            "Choose with --features."
        )
    read_as: dict[int, str] = {}
    reasons = {} if tokens is None else {tokens: roles.BESIDE}
    if not vectors:
        own_holds = {i: held for i, held in holds.items() if held != roles.NUMBER or i in numbers}
        read_as, reasons = kinds.by_default(
            batch, own, own_holds, strings, has_numbers=min(numbers, default=own) < own
        )
        if tokens is not None:
            reasons |= {i: "beside the tokens" for i in read_as if read_as[i] == TEXT}
            read_as = {i: read_as[i] for i in read_as if i not in reasons} | {tokens: TOKENS}
    read_as |= named
    taken = sorted({*(vectors or numbers), *read_as})
    taken = taken or [i for i in holds if values.is_number(batch.column(i).type)]
    for i in holds.keys() - set(taken):
        if holds[i] in (roles.NUMBER, roles.VECTOR, roles.SPARSE):
            left[i] = roles.BESIDE if vectors else roles.NEST
        elif holds[i] != roles.NEST:
            left[i] = holds[i]
    left |= reasons
    return {i: read_as.get(i) or holds[i] for i in taken}, read_as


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
            f"{str(column[0].as_py())[:40]!r}). Choose other columns with --features."
        )
