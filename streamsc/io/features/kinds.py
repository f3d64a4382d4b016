"""Which columns of a table are read as categories, as text or as tokens."""

import re

import numpy as np
import pyarrow as pa

from streamsc.io.convert import marks, nesting, numbers, values
from streamsc.io.convert.columns import folded
from streamsc.io.convert.schemas import as_text
from streamsc.io.features import roles, vocabulary
from streamsc.io.features.cells import cell_of
from streamsc.io.features.spec import AMOUNTS
from streamsc.io.features.strings import objects_of
from streamsc.preprocess.tokens import length_in_words
from streamsc.records import CATEGORY, TEXT, TOKENS
from streamsc.settings import Strings

#: Why a column of strings is left out.
DISTINCT, MOSTLY_EMPTY = "few values repeat", "text that is often empty"
# The first cells that a column is judged by.
_CELLS = 256
# Strings are text from this many words on average, or from fewer if most of them differ, or if the
# column's name says so.
_SENTENCE, _PHRASE, _NAMED_PHRASE = 5, 2.5, 1.5
_NAMED_TEXT = re.compile(
    r"(.*[_.])?(text|message|msg|content|line|log|body|title|subject|comment|description|query)"
)
# A category has at most this share of different values. Text is filled in this share of the rows.
_DISTINCT, _FILLED = 0.8, 0.9
# Up to so many different amounts, such as rates of tax, are categories.
_RATES = 20
# More booleans than this are a vector, such as a fingerprint or a bitmap.
_BOOLEANS = 200
_TIME = re.compile(
    r"(\d{1,4}[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|\d\d?:\d\d)([-+\d:.,TZ ]|[AP]M|UTC|GMT)*"
)
_AMOUNT = re.compile(r"[-+(]?([$€£¥₹]\s?-?\d[\d.,]*|\d[\d.,]*\s?[$€£¥₹%])\)?")
_STRINGS = (roles.TEXT, roles.CATEGORY, roles.CODE)


def of_chosen(batch: pa.RecordBatch, holds: dict[int, str], strings: Strings) -> dict[int, str]:
    """The kinds of those columns among the user's `features` that are no numbers."""
    kinds = {}
    for i, held in holds.items():
        column, field = batch.column(i), batch.schema.field(i)
        if held in _STRINGS and not _is_object(column, field) and not _holds_numbers(column, field):
            is_text = _kind_of(column, field, alone=len(holds) == 1, chosen=True) == TEXT
            kinds[i] = TEXT if is_text else CATEGORY
    return _allowed(kinds | _booleans(batch, holds), strings)


def by_default(
    batch: pa.RecordBatch,
    n_outer: int,
    holds: dict[int, str],
    strings: Strings,
    *,
    has_numbers: bool,
) -> tuple[dict[int, str], dict[int, str]]:
    """The kinds of the columns to read as strings, and better reasons for leaving the others.

    Strings inside objects count only where the batch's first `n_outer` columns have no numbers.
    """
    places = [
        i
        for i, held in holds.items()
        if held in (roles.TEXT, roles.CATEGORY)
        and (i < n_outer or not has_numbers)
        and not _is_object(batch.column(i), batch.schema.field(i))
    ]
    alone = len(places) == 1 and roles.NUMBER not in holds.values()
    found = {i: _kind_of(batch.column(i), batch.schema.field(i), alone=alone) for i in places}
    if len(found) and all(kind not in (TEXT, CATEGORY) for kind in found.values()):
        found |= {i: TEXT for i in found if found[i] == MOSTLY_EMPTY and not has_numbers}
    kinds = _allowed(found | _booleans(batch, holds), strings)
    if marks.mark(batch.schema, marks.BARE) and list(kinds.values()) == [CATEGORY]:
        return {}, {}  # In a file without a header, a lone category is nearly always the label.
    return kinds, {i: why for i, why in found.items() if i not in kinds}


def token_column(batch: pa.RecordBatch, places: list[int]) -> int | None:
    """The first of these columns that holds maps, or objects with ever other keys, of weights."""
    return next((i for i in places if _holds_tokens(batch.column(i), batch.schema.field(i))), None)


def wordiest(batch: pa.RecordBatch, places: list[int]) -> int | None:
    """Of these columns, the one of text that has most of it."""
    sizes = {}
    for i in places:
        column, field = batch.column(i), batch.schema.field(i)
        is_text = roles.content(column) in (roles.TEXT, roles.CATEGORY)
        if (
            is_text
            and not _is_object(column, field)
            and _kind_of(column, field, alone=True) == TEXT
        ):
            sizes[i] = sum(len(cell or "") for cell in as_text(column[:_CELLS], field).to_pylist())
    return max(sizes, key=sizes.__getitem__, default=None)


def is_coded(column: pa.Array, field: pa.Field) -> bool:
    """Whether a bare array of numbers could hold this category."""
    return _is_boolean(column) or _holds_numbers(column, field)


def _allowed(kinds: dict[int, str], strings: Strings) -> dict[int, str]:
    """Named text is the only text, but named categories are read beside the others."""
    wanted = {
        CATEGORY: strings.categorical is not False,
        TEXT: strings.text == "auto",
        TOKENS: True,
    }
    return {i: kind for i, kind in kinds.items() if wanted.get(kind)}


def _kind_of(column: pa.Array, field: pa.Field, *, alone: bool, chosen: bool = False) -> str:
    """TEXT, CATEGORY, or why the column is neither."""
    texts = as_text(column[:_CELLS], field).to_pylist()
    cells = list(filter(None, (cell_of(text, CATEGORY) for text in texts)))
    words = float(np.mean([length_in_words(cell) for cell in cells] or [0]))
    distinct = len(set(cells)) / max(len(cells), 1)
    least = _PHRASE if 2 * distinct > 1 else _SENTENCE
    if 2 * sum(bool(_TIME.fullmatch(cell)) for cell in cells) > len(cells):
        return "time"
    if words >= (_NAMED_PHRASE if _NAMED_TEXT.fullmatch(folded(field.name)) else least):
        return TEXT if chosen or alone or len(cells) >= _FILLED * len(texts) else MOSTLY_EMPTY
    are_amounts = 2 * sum(bool(_AMOUNT.fullmatch(cell)) for cell in cells) > len(cells)
    if distinct <= _DISTINCT and not (are_amounts and len(set(cells)) > _RATES):
        return CATEGORY
    if words > 1 and (chosen or alone):
        return TEXT
    return AMOUNTS if are_amounts else DISTINCT


def _booleans(batch: pa.RecordBatch, holds: dict[int, str]) -> dict[int, str]:
    found = [
        i for i, held in holds.items() if held == roles.NUMBER and _is_boolean(batch.column(i))
    ]
    return dict.fromkeys(found if len(found) <= _BOOLEANS else (), CATEGORY)


def _is_boolean(column: pa.Array) -> bool:
    if not values.is_text(column.type):
        return bool(pa.types.is_boolean(column.type))
    cells = numbers.trimmed(values.unwrapped(column[:_CELLS]).drop_null())
    known = numbers.matches(cells, r"(?i)^(true|false)$")
    return bool(known.any() and (known | numbers.missing(cells)).all())


def _holds_numbers(column: pa.Array, field: pa.Field) -> bool:
    cells = column[:_CELLS].drop_null()
    return bool(2 * np.isfinite(values.scalars(cells, field)).sum() >= max(len(cells), 1))


def _is_object(column: pa.Array, field: pa.Field) -> bool:
    """Whether a column of JSON has objects or lists, and not just strings among its numbers."""
    first = column[:_CELLS].drop_null()[:1].to_pylist() if marks.mark(field, marks.JSON) else []
    return any(cell.startswith(("{", "[")) for cell in first)


def _holds_tokens(column: pa.Array, field: pa.Field) -> bool:
    if pa.types.is_map(column.type):
        return values.is_text(column.type.key_type) and values.is_number(column.type.item_type)
    if not nesting.is_nest(field):
        return False
    cells = [cell for cell in objects_of(column[:_CELLS]) if cell]
    weights = (weight for cell in cells for weight in cell.values())
    are_numbers = all(isinstance(weight, int | float) for weight in weights)
    return are_numbers and vocabulary.are_words(cells)
