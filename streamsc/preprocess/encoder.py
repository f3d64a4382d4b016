"""Records as vectors: typed blocks of columns, each with its encoder and its weight."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from streamsc.arrays import Floats, Ints, finite_rows, usable_rows
from streamsc.pools import fitting_context
from streamsc.preprocess import columns
from streamsc.preprocess.imputer import Imputer
from streamsc.preprocess.projection import Projection, warped
from streamsc.preprocess.sentences import Sentences
from streamsc.preprocess.table import Factors, Numbers
from streamsc.preprocess.text import Lines, Topics, perplexity
from streamsc.records import ABSENT, TEXT, TOKENS, Records

Block = Numbers | Factors | Topics | Lines | Sentences
# Text has a really different row for so many pairs of its words, and at least so many such rows.
PAIRS_PER_ROW, FEWEST_ROWS = 30, 300


@dataclasses.dataclass(frozen=True, eq=False)
class Encoder:
    #: The sample that it was fitted on.
    records: Records
    #: The blocks, which stand side by side, and the factor of each.
    blocks: tuple[Block, ...]
    gains: tuple[float, ...]
    #: What the vectors are, in the words of `columns`, or None if that is left to `recognise`.
    preparation: str | None
    #: The weight of each of the records' columns, from 0 to 1.
    weights: Floats
    #: Whether any category goes with another column. A fit asks, and it is not stored.
    related: bool = False

    @property
    def width(self) -> int:
        return sum(block.width for block in self.blocks)

    def __call__(self, records: Records) -> Floats:
        """A row's vector does not depend on the other rows. That of an invalid one is all NaN."""
        vectors, places = self.distinct(records)
        return vectors[places]

    def distinct(self, records: Records) -> tuple[Floats, Ints]:
        """Some vectors, and each row's place among them. Log lines that are alike share one."""
        valid = finite_rows(records)
        whole, first = self._with_strings(records[valid]), self.blocks[0]
        if isinstance(first, Lines):
            vectors, of_valid = first.distinct(whole)
        else:
            parts = [gain * b(whole) for b, gain in zip(self.blocks, self.gains, strict=True)]
            vectors, of_valid = np.hstack(parts), np.arange(len(whole))
        places = np.full(len(records), len(vectors))
        places[valid] = of_valid
        return np.vstack([vectors, np.full(self.width, np.nan)]), places

    def filled(self, records: Records, n_threads: int | None) -> Records:
        """Rows that have enough left, with their missing numbers estimated and a blank for text."""
        numbers = records.numbers
        if not np.isfinite(numbers).all():
            numbers = self._imputer(numbers, n_threads)
        return with_numbers(records, numbers, self._centre)

    def embedding_by(self, given: Any) -> Self:
        """The same with its sentence encoder, if it has one, found where `embed` says."""
        blocks = (
            block.by(given) if isinstance(block, Sentences) else block for block in self.blocks
        )
        return dataclasses.replace(self, blocks=tuple(blocks))

    @property
    def sentences(self) -> Sentences | None:
        return next((block for block in self.blocks if isinstance(block, Sentences)), None)

    @property
    def text_leads(self) -> bool:
        return isinstance(self.blocks[0], Topics | Lines | Sentences)

    @property
    def variety(self) -> float:
        """How many rows can really differ.

        Text of few words is stock phrases in combination. A graph of more rows would fall into an
        island for each combination.
        """
        if not isinstance(self.blocks[0], Topics):
            return np.inf
        return max(perplexity(self.records) ** 2 / PAIRS_PER_ROW, FEWEST_ROWS)

    def _with_strings(self, records: Records) -> Records:
        """Hot-deck imputation: a column that the input lacks comes from the nearest sample row."""
        absent = records.strings == np.array(ABSENT, object)
        if not (holed := absent.any(axis=1)).any():
            return records
        donors = np.full(records.strings.shape, None)
        if records.fields.numbers:
            nearest = self._search.query(self._scores(records.numbers[holed]))[1]
            donors[holed] = self.records.strings[nearest]
        return dataclasses.replace(records, strings=np.where(absent, donors, records.strings))

    @functools.cached_property
    def _scaling(self) -> Any:
        return columns.prepare(self.records.numbers, columns.MIXED_UNITS)

    @functools.cached_property
    def _centre(self) -> Floats:
        return np.asarray(self._scaling.warp[0])

    def _scores(self, numbers: Floats) -> Floats:
        return np.asarray(warped(numbers, self._scaling.warp) * self._scaling.gain)

    @functools.cached_property
    def _search(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._scores(self.records.numbers))

    @functools.cached_property
    def _imputer(self) -> Imputer:
        gain, warp = self._scaling.gain, self._scaling.warp
        plain = Projection(len(gain), np.zeros(len(gain)), gain, None, False, None, warp)
        with fitting_context(1):
            return Imputer.of_sample(plain, self._scores(self.records.numbers))


def with_numbers(records: Records, estimates: Floats, centre: Floats) -> Records:
    """The rows that have enough left, made whole by the estimates or else by the centre."""
    usable, strings = usable_rows(records, fills=True)[:, None], records.strings.copy()
    numbers = np.where(np.isfinite(estimates), estimates, centre)
    texts = records.fields.of_kind(TEXT, TOKENS)
    strings[:, texts] = np.where(usable & ~strings[:, texts].astype(bool), " ", strings[:, texts])
    return Records(records.fields, np.where(usable, numbers, records.numbers), strings)
