"""The words that are common in a cluster and rare elsewhere."""

import bisect
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from streamsc.arrays import Bools, Floats, Ints

# The terms of a cluster, and how many times commoner each is there than elsewhere.
TERMS, COMMONER = 8, 1.5


class Words:
    """Which rows have which word."""

    def __init__(self, bags: Sequence[Iterable[str]]) -> None:
        rows = [sorted({w for w in bag if len(w) > 1 or not w.isascii()}) for bag in bags]
        self._words = sorted({word for row in rows for word in row})
        places = {word: i for i, word in enumerate(self._words)}
        flat = np.array([places[word] for row in rows for word in row], np.int64)
        parts = np.ones(len(flat)), flat, np.cumsum([0, *map(len, rows)])
        self._present = sparse.csr_array(parts, (len(rows), len(places)))
        self._counts = np.bincount(flat, minlength=len(places))
        self._filled = np.diff(self._present.indptr) > 0

    def telling(self, members: Bools) -> list[str]:
        if not (n := np.count_nonzero(members & self._filled)):
            return []
        counts, rest = members @ self._present, np.count_nonzero(~members & self._filled)
        # One more row for each word outside, so that a word of a few rows is not the most telling.
        elsewhere = (self._counts - counts + 1) / (rest + 1) if rest else np.full(len(counts), 1e-3)
        found = most_telling(counts * (counts >= min(n, 2)) / n, elsewhere, 3 * TERMS)
        # In any language, the shortest words say least.
        lengths = np.array([len(self._words[i].encode()) for i in found])
        found = found[
            np.argsort((np.arange(len(found)) + 1) * 3.0 ** (4 - lengths).clip(0), stable=True)
        ]
        words: list[str] = []
        for word in (self._words[i] for i in found):
            if not any(_overlap(word, other) for other in words):
                words.append(word)
        return words[:TERMS]

    def covering(self, words: list[str], members: Bools, fewest: int) -> list[str]:
        """The first of these words, with more until most of the cluster's rows have one of them."""
        rows = self._present[np.flatnonzero(members & self._filled)]
        has = rows[:, [bisect.bisect_left(self._words, word) for word in words]].toarray()
        short = np.maximum.accumulate(has, axis=1).mean(axis=0) <= 0.5
        return words[: max(int(short.sum()) + 1, fewest)]


def most_telling(inside: Floats, outside: Floats, count: int = TERMS) -> Ints:
    """The places of the terms that add most to the relative entropy of these frequencies."""
    lifts = inside.clip(0) / np.maximum(outside, 1e-3 * np.abs(inside).max(initial=0) + 1e-300)
    scores = inside * np.log(lifts.clip(1)) * (lifts > COMMONER)
    best = np.argsort(-scores, kind="stable")[:count]
    return np.asarray(best[scores[best] > 0])


def _overlap(word: str, other: str) -> bool:
    """Whether these are a word and its plural, or a Chinese word and one of its characters."""
    short, long = sorted((word, other), key=len)
    if len(long) == 2 and not long.isascii():
        return short in long
    return len(short) > 3 and long.startswith(short)
