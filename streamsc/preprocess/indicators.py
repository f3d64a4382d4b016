"""Records as features with names, by which clusters can be described."""

import collections
from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamsc.arrays import Matrix
from streamsc.preprocess import columns, tokens
from streamsc.preprocess.encoder import Encoder
from streamsc.preprocess.table import value_of
from streamsc.preprocess.text import terms_of
from streamsc.records import CATEGORY, Records


class Indicators(NamedTuple):
    """A sparse matrix of which rows have each category's value, and then of each word."""

    present: Matrix
    names: list[str]
    first_word: int


def indicators(records: Records, encoder: Encoder) -> Indicators:
    """Those of the columns that the encoder gives a weight. A value is spelled as it first came."""
    fields, spelled = records.fields, dict[str, str]()
    rows: list[list[str]] = [[] for _ in range(len(records))]
    for place in fields.of_kind(CATEGORY):
        if encoder.weights[len(fields.numbers) + place]:
            name = fields.strings[place]
            for row, cell in zip(rows, records.strings[:, place].tolist(), strict=True):
                row.append(spelled.setdefault(f"{name}={value_of(cell)}", f"{name}={cell or ''}"))
    if encoder.preparation == columns.LOG_LINES:
        words = [tokens.constants_of(tokens.masked(line)) for line in records.texts()]
    else:
        words = list(map(list, terms_of(records)))
    values, known = sorted(spelled.values()), collections.Counter(w for own in words for w in own)
    at_value = {name: i for i, name in enumerate(values)}
    at_word = {word: len(values) + i for i, word in enumerate(sorted(known))}
    places = [
        [*map(at_value.__getitem__, row), *map(at_word.__getitem__, own)]
        for row, own in zip(rows, words, strict=True)
    ]
    flat, ends = (
        np.array([i for own in places for i in own], int),
        np.cumsum([0, *map(len, places)]),
    )
    shape = len(records), len(at_value) + len(at_word)
    present = sparse.csr_array((np.ones(len(flat)), flat, ends), shape)
    return Indicators(present, [*at_value, *at_word], len(values))


def with_scores(records: Records, encoder: Encoder) -> tuple[Matrix, list[str]]:
    """The numbers, at an indicator's greatest spread, beside the indicators; and their names."""
    found, d = indicators(records, encoder), len(records.fields.numbers)
    numbers = records.numbers.clip(-1e150, 1e150) * (encoder.weights[:d] > 0)
    scores = (numbers - numbers.mean(axis=0)) / (2 * numbers.std(axis=0) + 1e-300)
    matrix = sparse.hstack([sparse.csr_array(scores), found.present], "csr")
    return matrix, [*records.fields.numbers, *found.names]
