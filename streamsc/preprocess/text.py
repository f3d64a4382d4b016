"""Encoders of text that need no download: topics of words, and templates of log lines."""

import collections
import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.preprocess import tokens
from streamsc.preprocess.projection import unit_rows
from streamsc.preprocess.svd import leading_axes
from streamsc.preprocess.views import FEWEST_TOPICS, ROWS_PER_TOPIC, TOPICS
from streamsc.records import TOKENS, Records

# Words count as one if they begin with the same letters: a crude stemmer, but for any language.
STEM = 5
# The commonest words that a Model knows.
VOCABULARY = 30_000
# The power of the inverse document frequency. No word counts as rarer than this share of the rows.
RARITY, RAREST = 1.5, 0.003
# The dimension of a log line's vector, in which cosines are right to about 0.02.
LINE_WIDTH = 256
# The most open templates that a stream remembers.
OPEN_TEMPLATES = 5000


@dataclasses.dataclass(frozen=True, eq=False)
class Topics:
    """Latent semantic analysis: TF-IDF on the leading singular vectors, at unit length.

    The first few count twice, so that broad topics show as well as narrow ones.
    """

    vocabulary: list[str]
    #: A row for each word, which includes its inverse document frequency.
    axes: Floats

    @classmethod
    def fit(cls, records: Records) -> Self:
        bags = _bags(records)
        counts = collections.Counter(word for bag in bags for word in bag)
        ranked = sorted(counts, key=lambda word: (-counts[word], word))[:VOCABULARY]
        vocabulary = [word for word in ranked if counts[word] > 1] or ranked or [""]
        shares = np.array([counts[word] / len(bags) for word in vocabulary])
        weights = np.log((1 + 1 / len(bags)) / shares.clip(RAREST)) ** RARITY
        rows = _matrix(bags, {word: i for i, word in enumerate(vocabulary)})
        rows = rows.multiply(weights).tocsr()
        lengths = np.sqrt(rows.power(2).sum(axis=1)).clip(1e-30)
        rows = rows.multiply(1 / lengths[:, None]).tocsr().astype(np.float32)
        count = min(TOPICS, max(len(bags) // ROWS_PER_TOPIC, FEWEST_TOPICS), *rows.shape)
        axes = leading_axes(rows, count)[1].T * weights[:, None]
        return cls(vocabulary, np.ascontiguousarray(axes, np.float32))

    @property
    def width(self) -> int:
        return int(self.axes.shape[1])

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {word: i for i, word in enumerate(self.vocabulary)}

    def __call__(self, records: Records) -> Floats:
        topics = (_matrix(_bags(records), self._places) @ self.axes).astype(np.float64)
        squares = np.square(topics).cumsum(axis=1).clip(1e-30)
        broad = (np.arange(self.width) < FEWEST_TOPICS) / squares[:, :FEWEST_TOPICS][:, -1:]
        return np.asarray(topics * np.sqrt((broad + 1 / squares[:, -1:]) / 2))


@dataclasses.dataclass(frozen=True, eq=False)
class Lines:
    """Random indexing of a log line's constant tokens, at unit length.

    Each token has a fixed random vector, so a line needs no vocabulary to be seen as new.
    """

    #: The templates in which a plain word has been seen to vary.
    open_templates: list[str]
    width = LINE_WIDTH

    @classmethod
    def fit(cls, records: Records, previous: "Lines | None", held: Ints | None) -> Self:
        """A stream keeps the templates that it knows, since its sample may hold few of their lines.

        `held` has each row's cluster if a name or an edit holds that, and else −1. No new template
        joins two of those.
        """
        lines, clusters = tokens.all_masked(records.texts()), collections.defaultdict(set)
        for line, cluster in set(zip(lines, () if held is None else held.tolist(), strict=False)):
            for template in tokens.without_a_word(line) if cluster >= 0 else ():
                clusters[template].add(cluster)
        known = previous.open_templates if previous else []
        new = (found for found in tokens.open_templates(lines) if len(clusters[found]) < 2)
        return cls(list(dict.fromkeys([*known, *new]))[-OPEN_TEMPLATES:])

    @functools.cached_property
    def _open(self) -> frozenset[str]:
        return frozenset(self.open_templates)

    def __call__(self, records: Records) -> Floats:
        vectors, places = self.distinct(records)
        return vectors[places]

    def distinct(self, records: Records) -> tuple[Floats, Ints]:
        """The vectors of the different masked lines, and each row's place among them."""
        return _distinct_lines(tuple(records.texts()), self._open)


@functools.lru_cache(1)
def _distinct_lines(texts: tuple[str, ...], templates: frozenset[str]) -> tuple[Floats, Ints]:
    """A stream asks about the same lines several times in a row."""
    lines = tokens.all_masked(texts)
    known = {line: place for place, line in enumerate(dict.fromkeys(lines))}
    vectors = np.array([_line_vector(line, templates) for line in known], float).reshape(
        -1, LINE_WIDTH
    )
    return vectors, np.fromiter(map(known.__getitem__, lines), np.int64, len(lines))


def terms_of(records: Records) -> list[Mapping[str, float]]:
    """Each row's words with their counts, or its tokens with their weights."""
    if TOKENS in records.fields.kinds:
        return [json.loads(text) if text[:1] == "{" else {} for text in records.texts()]
    return [collections.Counter(tokens.words_of(text)) for text in records.texts()]


def perplexity(records: Records) -> float:
    """The number of equally common words that would be as hard to guess as these."""
    counts = np.array(list(collections.Counter(w for bag in _bags(records) for w in bag).values()))
    shares = counts / counts.sum()
    return float(np.exp(-shares @ np.log(shares)))


def _bags(records: Records) -> list[Mapping[str, float]]:
    if TOKENS in records.fields.kinds:
        return terms_of(records)
    return list(map(_stems, records.texts()))


@functools.lru_cache(1 << 12)
def _stems(text: str) -> dict[str, float]:
    """Remembered, since a stream asks for a row when it labels it and again when it learns it."""
    counts = collections.Counter(word[:STEM] for word in tokens.words_of(text))
    return {stem: math.asinh(count) for stem, count in counts.items()}


def _matrix(bags: list[Mapping[str, float]], places: Mapping[str, int]) -> Matrix:
    from scipy.sparse import csr_array

    known = [[word for word in bag if word in places] for bag in bags]
    values = np.array([bag[w] for bag, words in zip(bags, known, strict=True) for w in words], "f4")
    indices = np.array([places[word] for words in known for word in words], np.int32)
    ends = np.cumsum([0, *map(len, known)], dtype=np.int32)
    return csr_array((values, indices, ends), (len(bags), len(places)))


@functools.lru_cache(1 << 12)
def _line_vector(line: str, templates: frozenset[str]) -> Floats:
    line = tokens.generalised(line, templates)
    words = (word.encode(errors="replace") for word in tokens.constants_of(line))
    bits = b"".join(hashlib.shake_128(word).digest(LINE_WIDTH // 8) for word in words)
    signs = 2.0 * np.unpackbits(np.frombuffer(bits, np.uint8)).reshape(-1, LINE_WIDTH) - 1
    return np.asarray(unit_rows(signs.sum(axis=0, keepdims=True))[0])
