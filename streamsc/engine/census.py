"""Keeping a stream's trends: counting its rows under a model's ids, and looking for growth."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from streamsc.arrays import Ints
from streamsc.engine.cells import ENOUGH, SLOW, Cells
from streamsc.engine.changes import described
from streamsc.engine.history import Event
from streamsc.engine.restating import restate
from streamsc.engine.trends import Trends
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings
from streamsc.summary.summary import Summary
from streamsc.threads import limit_threads


@dataclasses.dataclass(eq=False)
class Census:
    """A stream's trends after `n_seen` rows, with the model and the ring that keep them up to date.

    Rows are counted late, so that most can take the ids that learning them gives anyway.
    """

    trends: Trends
    summary: Summary
    fitted: Fitted | None
    n_seen: int
    settings: Settings

    def uncounted(self, stop: int | None = None) -> Ints:
        """The ids of the rows that the trends lack, up to `stop`. Without a model they are −1."""
        positions = np.arange(self.trends.n_labelled, self.n_seen if stop is None else stop)
        if self.fitted is None or not len(positions):
            return np.full(len(positions), -1, np.int32)
        ring = self.summary.recent
        return self.fitted.predict(ring.take(positions % len(ring)), self.settings.n_threads)

    def count(self, stop: int | None = None) -> None:
        """Add those rows to the trends."""
        if (self.n_seen if stop is None else stop) > self.trends.n_labelled:
            self.trends.label(self.uncounted(stop))

    def restate(self, before: Fitted, novel: Sequence[Event] = ()) -> None:
        """Bring the trends from an earlier model's ids to the present ones, some of them novel."""
        assert self.fitted is not None
        sample, recent = self.summary.sample.rows(), self.summary.recent_rows(0, self.n_seen)
        restate(self.trends, before, self.fitted, sample, recent, novel, self.settings.n_threads)

    def look(
        self, cells: Cells | None, name_of: Callable[[int], str], *, mature: bool
    ) -> tuple[list[Event], Cells | None]:
        """The events of clusters that grow or shrink, and the cells to watch from now on.

        `mature` says whether the stream's sample has been full.
        """
        fitted, trends, ring = self.fitted, self.trends, self.summary.recent
        if fitted:
            self.count()
        events = trends.look(fitted.clusters.ids if fitted else np.zeros(0, int))
        if not (fitted and trends.timed and trends.step <= SLOW):
            cells = None
        elif cells:
            positions = np.arange(cells.n_seen, self.n_seen)
            cells.count(ring.take(positions % len(ring)), trends.times[0][-len(positions) :])
            events += cells.look(trends, ring)
        elif (mature or len(fitted.sample) >= ENOUGH) and not fitted.has_templates:
            cells = Cells.of(fitted, trends, self.settings.seed)
        if events:
            with limit_threads(self.settings.n_threads):
                events = described(events, name_of, fitted)
        return events, cells
