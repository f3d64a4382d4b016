"""The columns of a table that are features: those that the user names, or those by default."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import TYPE_CHECKING

from streamsc.errors import InputError, SettingError
from streamsc.io.convert.columns import Selection, folded, listing, pick
from streamsc.records import CATEGORY, TEXT, TOKENS
from streamsc.settings import Strings

if TYPE_CHECKING:
    import pyarrow as pa


def named_kinds(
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


def picked(selection: Selection, batch: pa.RecordBatch, n_outer: int, flag: str) -> list[int]:
    """The positions that a selection chooses in a batch from `nesting.unnested`.

    Its first `n_outer` columns are the input's, and the rest lie inside those. A position counts
    only the first, and choosing a column also chooses all that lie inside it.
    """
    names = batch.schema.names
    try:
        found = pick(selection, names[:n_outer], flag)
    except SettingError:
        found = pick(selection, names, flag)
    parents = tuple(f"{names[i]}." for i in found) if n_outer < len(names) else ()
    inside = [i for i in range(n_outer, len(names)) if names[i].startswith(parents)]
    return list(dict.fromkeys(found + inside))


def as_chosen(
    batch: pa.RecordBatch,
    n_outer: int,
    left: dict[int, str],
    named: dict[int, str],
    strings: Strings,
    features: Selection,
) -> tuple[dict[int, str], dict[int, str]]:
    """What each of the user's columns holds, and the kinds of its strings. Adds to `left`."""
    from streamsc.io.convert import nesting
    from streamsc.io.features import kinds, roles

    names = batch.schema.names
    taken = [i for i in picked(features, batch, n_outer, "--features") if i not in left]
    if nesting.PAIR in names and {"indices", "values"} <= {folded(names[i]) for i in taken}:
        taken = [i for i in taken if folded(names[i]) not in ("indices", "values", nesting.PAIR)]
        taken.append(names.index(nesting.PAIR))
    parents, covered = nesting.parents(names[n_outer:]), set(taken)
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
    left |= {i: "not chosen" for i in range(n_outer) if i not in covered}
    return holds | read_as, read_as


def by_default(
    batch: pa.RecordBatch,
    n_outer: int,
    left: dict[int, str],
    named: dict[int, str],
    strings: Strings,
    every_vector: bool,
) -> tuple[dict[int, str], dict[int, str]]:
    """What each default column holds, and the kinds of the strings. Adds the others to `left`.

    Of the columns after the first `n_outer`, vectors count if those have none, and numbers too.
    """
    from streamsc.io.convert import nesting, values
    from streamsc.io.features import kinds, roles

    names = batch.schema.names
    for i, role in enumerate(roles.named_roles(batch.schema)):
        if i not in named and (role or (i == 0 and roles.numbers_rows(batch))):
            left.setdefault(i, role or "index")
    halves = [
        i
        for i in range(n_outer)
        if nesting.PAIR in names and folded(names[i]) in ("indices", "values")
    ]
    if any(i in left for i in halves):
        left[names.index(nesting.PAIR)], halves = "excluded", []
    free = [i for i in range(len(names)) if i not in left and i not in halves and i not in named]
    if (tokens := kinds.token_column(batch, free) if strings.text == "auto" else None) is not None:
        inside = f"{names[tokens]}."
        left_inside = [i for i in left if i >= n_outer and names[i].startswith(inside)]
        free = [i for i in free if i != tokens and not names[i].startswith(inside)]
        for i in left_inside:
            del left[i]
    parents = nesting.parents(names[n_outer:])
    holds = {i: roles.NEST if names[i] in parents else roles.content(batch.column(i)) for i in free}

    def outermost(*kinds: str) -> list[int]:
        found = [i for i, held in holds.items() if held in kinds]
        return [i for i in found if i < n_outer or names[i] == nesting.PAIR] or found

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
        considered = {i: held for i, held in holds.items() if held != roles.NUMBER or i in numbers}
        read_as, reasons = kinds.by_default(
            batch, n_outer, considered, strings, has_numbers=min(numbers, default=n_outer) < n_outer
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
