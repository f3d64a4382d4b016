"""Fitting an Encoder: which blocks a sample of records gets, and how much each weighs."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.preprocess import columns, relevance, tokens
from streamsc.preprocess.encoder import Block, Encoder
from streamsc.preprocess.sentences import Sentences
from streamsc.preprocess.table import Factors, Numbers, codes_of, common_values, numbered
from streamsc.preprocess.text import Lines, Topics
from streamsc.records import ABSENT, CATEGORY, TEXT, TOKENS, Records
from streamsc.settings import Settings

# Text leads if it has as many words as there are other columns, or those are no more than this.
FEW_COLUMNS = 3
# The share of its variance that the other columns then get at most.
BESIDE_TEXT = 0.15
# More numbers than this are a vector, of which so many columns are compared with the strings.
VECTOR, COMPARED = 200, 48
# The axes of a text, by the strongest of which it is compared with the other columns.
TEXT_AXES = 8


def fit_encoder(
    records: Records,
    settings: Settings,
    order: Ints | None,
    previous: Encoder | None,
    held: Ints | None,
) -> Encoder:
    """`order` is that of the numbers, and `held` that of `Lines.fit`. A log stays a log."""
    strings = np.where(records.strings == np.array(ABSENT, object), None, records.strings)
    records, fields = dataclasses.replace(records, strings=strings), records.fields
    d, texts = len(fields.numbers), records.texts()
    worded = d + np.array(fields.of_kind(TEXT, TOKENS), int)
    numbers = np.arange(d) if order is None else order
    categories = np.array(fields.of_kind(CATEGORY), int)
    others, weights = np.append(numbers, d + categories), np.zeros(len(fields.names))
    some = texts[:: len(texts) // columns.ROWS + 1]
    length = sum(map(tokens.length_in_words, some)) / len(some)
    has_text = len(set(texts)) > 1 or not len(others)
    leads = has_text and len(others) <= max(FEW_COLUMNS, length)

    log = previous.blocks[0] if previous and isinstance(previous.blocks[0], Lines) else None
    may_be_log = settings.searches and not settings.embed and TEXT in fields.kinds
    if may_be_log and (log or (leads and tokens.are_log_lines(texts))):
        weights[worded] = 1
        return Encoder(
            records, (Lines.fit(records, log, held),), (1.0,), columns.LOG_LINES, weights
        )

    text = _text_block(records, settings, previous) if has_text else None
    vectors = text(records) if text else np.zeros((len(records), 0))
    is_vector = _is_vector(records.numbers[:, numbers], len(categories)) and not leads
    weights[others], weights[worded] = _weights(
        records, numbers, categories, vectors, leads=leads, is_vector=is_vector
    )
    if not (related := bool(weights[d + categories].any())) and not leads:
        weights[numbers if d else others] = 1  # The numbers are read as they would be alone.
    numbers, categories = numbers[weights[numbers] > 0], categories[weights[d + categories] > 0]
    # Each block, and the number of columns that its variance stands for.
    parts: list[tuple[Block, float]] = []
    if len(numbers) and not leads and (is_vector or not len(categories)):
        parts, numbers = [(Numbers(numbers), len(numbers))], numbers[:0]
    if len(of_factors := weights[np.append(numbers, d + categories)]):
        size = (
            BESIDE_TEXT * length * of_factors.max() ** 2
            if leads
            else float(of_factors @ of_factors)
        )
        parts.append((Factors.fit(records, numbers, categories, of_factors), size))
    if text and weights[worded].any():
        parts.insert(0 if leads else len(parts), (text, length * weights[worded[0]] ** 2))
    return dataclasses.replace(_balanced(records, parts, weights, vectors), related=related)


def _text_block(
    records: Records, settings: Settings, previous: Encoder | None
) -> Topics | Sentences:
    if TOKENS in records.fields.kinds:
        return Topics.fit(records)
    if previous and (earlier := previous.sentences):
        return earlier.by(settings.embed) if settings.embed else earlier
    return Sentences.of(settings.embed) if settings.embed else Topics.fit(records)


def _is_vector(numbers: Floats, categories: int) -> bool:
    """Whether the numbers are pixels, a spectrum or an embedding, which must stay as they are."""
    if (width := numbers.shape[1]) <= 2 * categories or width > VECTOR:
        return bool(width > VECTOR)
    return columns.recognise(numbers) in (columns.AS_GIVEN, columns.COUNTS)


def _weights(
    records: Records, numbers: Ints, categories: Ints, text: Floats, *, leads: bool, is_vector: bool
) -> tuple[Floats, float]:
    """The weights of the numbers and the categories, and that of the text.

    A column weighs by how much the others explain of it, or the text alone if that leads.
    """
    d, cells = len(numbers), records.strings[:, categories]
    compared = numbers[:: d // COMPARED + 1] if is_vector else numbers
    axes = (text - text.mean(axis=0))[:, :TEXT_AXES]
    topic = np.hstack([axes, -axes, np.zeros((len(text), 1))]).argmax(axis=1)
    codes = codes_of(cells, numbered(common_values(cells)))
    shares = relevance.explained(
        np.column_stack([relevance.binned(records.numbers[:, compared]), codes, topic])
    )
    if leads:
        return relevance.weights_of(shares[:-1, -1], 1), 1
    weights = relevance.weights_of(shares.sum(axis=1))
    of_numbers, of_categories = np.split(weights[:-1], [len(compared)])
    return np.append(np.ones(d) if is_vector else of_numbers, of_categories), weights[-1]


def _balanced(
    records: Records, parts: list[tuple[Block, float]], weights: Floats, text: Floats
) -> Encoder:
    """The first block stays as it is, and the others get variances in proportion to their sizes."""
    blocks, sizes = zip(*parts, strict=True)
    vectors = (
        text if isinstance(block, Topics | Sentences) else block(records) for block in blocks
    )
    spreads = np.array([part.clip(-1e150, 1e150).var(axis=0).sum() for part in vectors]) + 1e-300
    gains = np.sqrt(np.maximum(sizes, 1e-9) / spreads)
    kinds = {Factors: columns.CATEGORIES, Topics: columns.TEXT}
    preparation = kinds.get(type(blocks[0]), columns.AS_GIVEN if len(blocks) > 1 else None)
    return Encoder(records, blocks, tuple((gains / gains[0]).tolist()), preparation, weights)
