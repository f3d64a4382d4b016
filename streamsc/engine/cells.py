"""Growth in a part of a cluster, by a spatial scan statistic over cells that never change.

In a slow stream, a small topic that triples is lost in the chance of a larger cluster that holds
it, or of several that share it. So rows are also counted in small k-means cells of one early model,
and each cell is watched alone and together with its nearest ones.
"""

import dataclasses
import functools

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, membership
from streamsc.description.terms import Words
from streamsc.engine.growth import shifts
from streamsc.engine.history import Event
from streamsc.engine.trends import Trends
from streamsc.k_means import small_groups
from streamsc.model.fitted import Fitted
from streamsc.model.lineage import commonest
from streamsc.pools import fitting_context
from streamsc.preprocess.projection import unit_rows
from streamsc.preprocess.tokens import words_of
from streamsc.records import Records
from streamsc.summary.buffer import RowBuffer

# The cells at most, the sample rows for each at least, and the cells that are watched together.
CELLS, ROWS_PER_CELL, TOGETHER = 100, 20, 3
ENOUGH = CELLS * ROWS_PER_CELL // 2
# A stream is slow if it is looked at every so many rows, or more often.
SLOW = 256


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    model: Fitted
    #: The cell of each row of the model's sample.
    labels: Ints
    #: The counts by cell, from the stream's row `start` on. Its `since` is by group.
    trends: Trends
    start: int

    @classmethod
    def of(cls, model: Fitted, stream: Trends, seed: int) -> "Cells":
        count, rng = min(len(model.sample) // ROWS_PER_CELL + 1, CELLS), np.random.default_rng(seed)
        with fitting_context(1):
            labels = np.unique(small_groups(model.sample, count, rng, 10), return_inverse=True)[1]
        return cls(model, labels, Trends(stream.length, timed=True), stream.n_labelled)

    @property
    def n_seen(self) -> int:
        return self.start + self.trends.n_labelled

    def count(self, rows: Matrix, times: Ints) -> None:
        """A row that fits no cluster of that model is in no cell, however near."""
        with fitting_context(1), np.errstate(all="ignore"):
            cosines = self.model.project(rows, 1) @ self._centres.T
        fits = self.model.assign(rows, 1).score <= 1
        self.trends.receive(len(times), times)
        self.trends.label(np.where(fits, cosines.argmax(axis=1), -1))

    def look(self, stream: Trends, ring: RowBuffer) -> list[Event]:
        """An event for each cluster in which a group of cells has clearly grown."""
        by_cell, groups, events = self.trends, self._groups, []
        counts, _, totals = by_cell.hours(np.arange(len(groups)))
        counts, reach = counts.astype("f4") @ groups, by_cell.reach(np.arange(groups.shape[1]))
        for shift in shifts(counts, 0 * counts, totals, reach, timed=True):
            by_cell.since[shift.column] = by_cell.start_of(shift.hours)
            if shift.share < shift.usual_share:
                continue
            members, cells = np.flatnonzero(groups[:, shift.column]), by_cell.file()
            n = min(int(totals[: shift.hours].sum()), len(cells))
            inside = np.isin(cells[-n:], members)
            if event := stream.grown(commonest(stream.file()[-n:][inside]), shift.hours):
                words = _words(ring, np.arange(self.n_seen - n, self.n_seen) % len(ring), inside)
                part = f", above all in rows of “{words}”" if words else ", above all in a part"
                events.append(dataclasses.replace(event, detail=event.detail + part))
        return events

    @functools.cached_property
    def _centres(self) -> Floats:
        return unit_rows(membership(self.labels) @ self.model.sample)

    @functools.cached_property
    def _groups(self) -> Floats:
        """A column for each group, with ones for its cells."""
        nearest = np.argsort(-self._centres @ self._centres.T, stable=True)[:, :TOGETHER]
        groups = np.eye(len(nearest), dtype="f4")[nearest].cumsum(axis=1)
        return np.unique(groups.reshape(-1, len(nearest)), axis=0).T


def _words(ring: RowBuffer, places: Ints, inside: Bools) -> str:
    """What sets some of these rows apart from the others, if they have text."""
    rows, captions = ring.take(places), ring.captions(places)
    texts = rows.texts() if isinstance(rows, Records) else () if captions is None else captions
    bags = [words_of(text or "") for text in texts]
    return ", ".join(Words(bags).telling(inside)[:4]) if bags else ""
