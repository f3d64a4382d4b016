"""The column that stands for a row on the page, and the words that set each cluster apart."""

import collections

import numpy as np
import pyarrow as pa

from streamsc.arrays import Ints
from streamsc.description.clusters import shortened
from streamsc.description.terms import Words
from streamsc.io.convert import values
from streamsc.io.convert.buffers import from_numpy
from streamsc.io.convert.columns import locate
from streamsc.io.features import roles
from streamsc.preprocess.encoder import Encoder
from streamsc.preprocess.tokens import words_of
from streamsc.records import TEXT, TOKENS
from streamsc.report.examples import Stretch

# A column is one of sentences if so many first cells have this many words on average.
LOOKED_AT, SENTENCE = 100, 3
# Cells of each cluster whose words are counted.
COUNTED = 200


class Texts:
    """Watches an input for the column that was asked for, or else for one of sentences.

    A Model that is led by its own text shows that, and so does one with captions.
    """

    def __init__(self, column: str | None, encoder: Encoder | None, caption: str = "") -> None:
        self.column, self._feature_title, self._caption = column, None, caption
        if column is None and encoder and encoder.text_leads:
            fields = encoder.records.fields
            self._feature_title = ", ".join(fields.strings[i] for i in fields.of_kind(TEXT, TOKENS))
        self._chosen = bool(self._feature_title or column)
        self._texts: dict[int, list[str]] = collections.defaultdict(list)

    @property
    def title(self) -> str | None:
        return self._feature_title or self.column or self._caption or None

    def watch(self, stretch: Stretch) -> None:
        batch, ids = stretch.batch, stretch.results.cluster
        if not self._chosen and batch is not None:
            known = self._caption in batch.schema.names
            self.column, self._chosen = self._caption if known else _sentences(batch), True
        for cluster in np.unique(ids[ids >= 0]).tolist() if self.column is not None else ():
            members = np.flatnonzero(ids == cluster)[: COUNTED - len(self._texts[cluster])]
            self._texts[cluster] += self.cells(batch, members)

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
        if self.column == self._caption:  # The Model has its own, as events and `describe` do.
            return {}
        owners = np.repeat(list(self._texts), list(map(len, self._texts.values())))
        words = Words([words_of(text) for texts in self._texts.values() for text in texts])
        return {cluster: words.telling(owners == cluster) for cluster in self._texts}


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
    return [shortened("" if value is None else str(value)) for value in given]
