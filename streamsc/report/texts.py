"""The column that stands for a row on the page, and the words that set each cluster apart."""

import collections
import re

import numpy as np
import pyarrow as pa

from streamsc.arrays import Ints
from streamsc.io.convert import values
from streamsc.io.convert.buffers import from_numpy
from streamsc.io.convert.columns import locate
from streamsc.io.features import roles
from streamsc.report.examples import Stretch

# Characters kept of a shown cell: a few lines on the page.
CELL_CHARS = 240
# A column is one of sentences if so many first cells have this many words on average.
LOOKED_AT, SENTENCE = 100, 3
# Cells of each cluster whose words are counted, and the words that are named.
COUNTED, TERMS = 500, 5
# A word sets a cluster apart only if it is this many times as common there as overall.
COMMONER = 1.5
_WORD = re.compile(r"\w[\w'’-]*\w")


class Texts:
    """Watches an input. `column` is the one that was asked for, or else the one of sentences."""

    def __init__(self, column: str | None) -> None:
        self.column, self._chosen = column, column is not None
        self._words: dict[int, collections.Counter[str]] = collections.defaultdict(
            collections.Counter
        )
        self._cells: collections.Counter[int] = collections.Counter()

    def watch(self, stretch: Stretch) -> None:
        batch, ids = stretch.batch, stretch.results.cluster
        if not self._chosen and batch is not None:
            self.column, self._chosen = _sentences(batch), True
        for cluster in np.unique(ids[ids >= 0]).tolist() if self.column is not None else ():
            own = np.flatnonzero(ids == cluster)[: COUNTED - self._cells[cluster]]
            self._cells[cluster] += len(own)
            for text in self.cells(batch, own):
                self._words[cluster].update(set(_WORD.findall(text.casefold())))

    def cells(self, batch: pa.RecordBatch | None, rows: Ints) -> list[str]:
        """The text of these rows, which is empty without a column."""
        if self.column is None:
            return [""] * len(rows)
        names = [] if batch is None else batch.schema.names
        [place] = locate([self.column], names)
        assert batch is not None
        return _texts(batch.column(place).take(from_numpy(rows)))

    def terms(self) -> dict[int, list[str]]:
        """For each cluster, the words that are both common in it and rare elsewhere."""
        overall, total = collections.Counter[str](), self._cells.total()
        for words in self._words.values():
            overall.update(words)
        found = {}
        for cluster, words in self._words.items():
            lifts = {
                w: n * total / (self._cells[cluster] * overall[w])
                for w, n in words.items()
                if n > 1
            }
            telling = sorted(word for word, lift in lifts.items() if lift > COMMONER)
            ranked = sorted(telling, key=lambda w: -words[w] * np.log(lifts[w]) ** 2)
            found[cluster] = ranked[:TERMS]
        return found


def _sentences(batch: pa.RecordBatch) -> str | None:
    lengths = {
        name: np.mean([len(text.split()) for text in _texts(column[:LOOKED_AT])])
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
        if values.is_text(column.type) and roles.content(column) == roles.TEXT
    }
    best = max(lengths, key=lengths.__getitem__, default=None)
    return best if best is not None and lengths[best] >= SENTENCE else None


def _texts(cells: pa.Array) -> list[str]:
    try:
        given = cells.cast(pa.string()).to_pylist()
    except pa.ArrowException:  # Lists, structs, and bytes that are not text.
        given = cells.to_pylist()
    texts = ("" if value is None else " ".join(str(value).split()) for value in given)
    return [text if len(text) <= CELL_CHARS else text[: CELL_CHARS - 1] + "…" for text in texts]
