"""Columns of strings: which are categories, text or tokens, and their cells as `Records`."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc import limits
from streamsc.errors import InputError, warn
from streamsc.io.convert import marks, nesting, numbers, values
from streamsc.io.convert.columns import folded, listing, locate
from streamsc.io.convert.schemas import as_text, distinct_texts
from streamsc.io.features import roles, vocabulary
from streamsc.io.features.spec import FeatureSpec, cell_of
from streamsc.preprocess.tokens import length_in_words
from streamsc.records import ABSENT, CATEGORY, TEXT, TOKENS, Records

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
_TIME = re.compile(r"\d{1,4}[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{1,4}([T ].*)?|\d\d?:\d\d(:[\d.,]+)?")


def kind_of(column: pa.Array, field: pa.Field, held: str, *, chosen: bool, alone: bool) -> str:
    """How to read a column that holds this, or why not to.

    One that the user has `chosen` is read in some way, and so is text that stands `alone`.
    """
    if is_boolean(column):
        return CATEGORY
    is_object = marks.mark(field, marks.JSON) and str(column.drop_null()[:1].to_pylist())[2] in "{["
    if held not in (roles.TEXT, roles.CATEGORY, roles.CODE) or is_object:
        return held
    texts = as_text(column[:_CELLS], field).to_pylist()
    cells = list(filter(None, (cell_of(text, CATEGORY) for text in texts)))
    words = float(np.mean([length_in_words(cell) for cell in cells] or [0]))
    distinct = len(set(cells)) / max(len(cells), 1)
    least = _PHRASE if 2 * distinct > 1 else _SENTENCE
    if not chosen and 2 * sum(bool(_TIME.fullmatch(cell)) for cell in cells) > len(cells):
        return "time"
    if words >= (_NAMED_PHRASE if _NAMED_TEXT.fullmatch(folded(field.name)) else least):
        return TEXT if chosen or alone or len(cells) >= _FILLED * len(texts) else MOSTLY_EMPTY
    if distinct > _DISTINCT and (alone or words > 1) and (chosen or words > 1):
        return TEXT if chosen or alone else DISTINCT
    if chosen or (distinct <= _DISTINCT and held != roles.CODE):
        return CATEGORY
    return held if held == roles.CODE else DISTINCT


def is_boolean(column: pa.Array) -> bool:
    if not values.is_text(column.type):
        return bool(pa.types.is_boolean(column.type))
    cells = numbers.trimmed(values.unwrapped(column[:_CELLS]).drop_null())
    known = numbers.matches(cells, r"(?i)^(true|false)$")
    return bool(known.any() and (known | numbers.missing(cells)).all())


def holds_tokens(column: pa.Array, field: pa.Field) -> bool:
    """Whether the cells are maps from strings to numbers, or objects with ever other such keys."""
    if pa.types.is_map(column.type):
        return values.is_text(column.type.key_type) and values.is_number(column.type.item_type)
    if not nesting.is_nest(field):
        return False
    cells = [own for own in _objects(column[:_CELLS], field) if own]
    weights = (weight for cell in cells for weight in cell.values())
    return all(isinstance(own, int | float) for own in weights) and vocabulary.are_words(cells)


def records_of(spec: FeatureSpec, batch: pa.RecordBatch) -> Records:
    batch = nesting.unnested(batch, spec.columns) if spec.nested else batch
    rows, names = Records.blank(spec.fields, batch.num_rows), batch.schema.names
    plain, absent = spec.numeric, absent_from(spec, names)
    if plain.columns:
        rows.numbers[:] = values.matrix(batch, locate(plain.columns, names), plain.lengths)
    for j, (name, kind) in enumerate(zip(spec.fields.strings, spec.fields.kinds, strict=True)):
        if name in absent:
            rows.strings[:, j] = np.array(ABSENT, object)
            continue
        [place] = locate([name], names)
        column, field = batch.column(place), batch.schema.field(place)
        if kind == TOKENS:
            rows.strings[:, j] = [tokens_cell(own) for own in _objects(column, field)]
        else:
            texts, places = distinct_texts(column, field)
            rows.strings[:, j] = np.array([cell_of(text, kind) for text in texts], object)[places]
    return rows


def absent_from(spec: FeatureSpec, names: Sequence[str]) -> list[str]:
    """The strings that an input lacks. It must have some of the features."""
    known = set(map(folded, names))
    if not known & set(map(folded, spec.columns)):
        raise InputError(
            f"The input has none of the Model's columns. Needed: {listing(spec.columns)}. "
            f"Found: {listing(names)}. Rename or add what is missing."
        )
    return [name for name in spec.fields.strings if folded(name) not in known]


def check_present(spec: FeatureSpec, batch: pa.RecordBatch) -> None:
    batch = nesting.unnested(batch[:_CELLS], spec.columns) if spec.nested else batch
    locate(spec.numeric.columns, batch.schema.names)
    if absent := absent_from(spec, batch.schema.names):
        warn(spec.about_absent(absent))


def tokens_cell(weights: Any) -> str | None:
    """An object from tokens to weights as JSON. It is None if it is empty, or holds no numbers."""
    if not isinstance(weights, Mapping):
        return None
    try:
        own = {str(token): float(w) for token, w in weights.items() if w is not None and w != 0}
        kept = sorted(own, key=lambda token: (-abs(own[token]), token))[: limits.MAX_TOKENS]
        return json.dumps({token: own[token] for token in kept}, allow_nan=False) if own else None
    except (TypeError, ValueError, OverflowError):
        return None


def _objects(column: pa.Array, field: pa.Field) -> list[dict[str, Any] | None]:
    cells = column.to_pylist()
    if values.is_text(column.type):
        cells = [_parsed(cell) for cell in cells]
    elif pa.types.is_map(column.type):
        cells = [dict(cell or ()) for cell in cells]
    return [
        {key: own for key, own in cell.items() if own is not None} if type(cell) is dict else None
        for cell in cells
    ]


def _parsed(cell: str | None) -> Any:
    try:
        return json.loads(cell or "null")
    except (ValueError, RecursionError):
        return None


