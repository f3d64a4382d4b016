"""The sample of a finite input, in which no row fades and all are one stratum."""

import copy
import dataclasses

import numpy as np

from streamsc.arrays import (
    Floats,
    Ints,
    Matrix,
    Names,
    is_sparse,
    known_cells,
    like_of,
    usable_rows,
)
from streamsc.records import TEXT, Records
from streamsc.summary.lines import FirstLines
from streamsc.summary.rows import Rows
from streamsc.summary.sample import WeightedSample

# Rows whose keys are computed at a time.
_STEP = 1 << 16


class UniformSample:
    """A `WeightedSample` of the valid rows, with a note of what was wrong with the others."""

    def __init__(self, size: int, seed: int, fills: bool = False) -> None:
        self.size, self.seed, self.fills = size, seed, fills
        #: The rows that were looked at, which are a fair sample, and the invalid ones among them.
        self.n_looked = self.n_invalid = 0
        #: For each dense column, how many of those rows lack it. One zero stands for all.
        self.missing: Ints = np.zeros(1, np.int64)
        #: The columns up to the last that any sparse row uses.
        self.reach = 0
        #: These join the sample if the rows turn out to be log lines.
        self.first_lines = FirstLines()
        self._sample: WeightedSample | None = None

    def __len__(self) -> int:
        return len(self._sample or ())

    def add(
        self,
        values: Matrix,
        first: int,
        weights: Floats | None = None,
        captions: Names | None = None,
    ) -> None:
        """Offer rows, the first of which has this position in the input."""
        if self._sample is None:
            self._sample = WeightedSample(self.size, like_of(values), self.seed)
        sample = self._sample
        if is_sparse(values):
            self.reach = max(self.reach, int(values.indices.max(initial=0)) + 1)
        for start in range(0, values.shape[0], _STEP):
            places = np.arange(start, min(start + _STEP, values.shape[0]))
            given = np.ones(len(places)) if weights is None else weights[places]
            if isinstance(values, Records) and TEXT in values.fields.kinds:
                self.first_lines.add(Rows(values[places], first + places, places * 0 - 1, given))
            keys = sample.keys(first + places, given)
            chosen = np.flatnonzero(keys < sample.thresholds[0])
            # In order of key, so that a huge batch is not copied only to be dropped.
            chosen = chosen[np.argsort(keys[chosen])]
            for at in range(0, len(chosen), self.size):
                some = chosen[at : at + self.size]
                some = some[keys[some] < sample.thresholds[0]]
                texts = None if captions is None else captions[places[some]]
                rows = Rows.plain(values[places[some]], first + places[some], texts)
                sample.offer(self._valid(dataclasses.replace(rows, weights=given[some])))

    def merge(self, other: "UniformSample") -> None:
        """Take in the sample of other rows of the same input, drawn with the same size and seed."""
        self.n_looked += other.n_looked
        self.n_invalid += other.n_invalid
        self.missing = self.missing + other.missing
        self.reach = max(self.reach, other.reach)
        self.first_lines = self.first_lines.merged(other.first_lines)
        if self._sample is None:
            self._sample = copy.deepcopy(other._sample)
        elif other._sample:
            self._sample.merge(other._sample)

    def take(self, size: int) -> tuple[Rows, float]:
        """The sample of at most this size, and the weight that its lightest row stands for."""
        assert self._sample is not None
        rows = self._sample.rows()
        keys = np.append(self._sample.keys(rows.positions, rows.weights), self._sample.thresholds)
        order = np.argsort(keys)
        size = min(size, len(rows))
        rows, least = rows[np.sort(order[:size])], np.exp(-keys[order[size]])
        # Priority sampling: this makes every sum of weights unbiased.
        weights = np.maximum(rows.weights, least)
        return dataclasses.replace(rows, weights=weights), float(min(weights.min(), max(1, least)))

    def _valid(self, rows: Rows) -> Rows:
        valid = usable_rows(rows.values, fills=self.fills)
        self.n_looked += len(valid)
        self.n_invalid += int(np.count_nonzero(~valid))
        if not is_sparse(rows.values):
            self.missing = self.missing + (~known_cells(rows.values[~valid])).sum(axis=0)
        return rows if valid.all() else rows[valid]
