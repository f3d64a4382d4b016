"""Labelling a stream while learning it, so that no result depends on where batches end."""

from collections.abc import Callable

import pyarrow as pa

from streamsc.arrays import Matrix, Names, is_sparse
from streamsc.engine.history import Event
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.spool import Spool
from streamsc.labelling.labeller import Labelled
from streamsc.labelling.learner import Learner
from streamsc.labelling.results import unassigned
from streamsc.model.fitted import Fitted


class Prequential:
    """Each row is labelled by the Model that stood when it came; warm-up rows by the first.

    `announce` hears of each of the learner's events after the first `n_announced`.
    """

    def __init__(
        self, learner: Learner, announce: Callable[[Event], None], n_announced: int
    ) -> None:
        self.learner, self._announce, self.n_announced = learner, announce, n_announced
        self._threads = learner.settings.n_threads
        self._held: Spool | None = None

    @property
    def is_holding(self) -> bool:
        """Whether rows have been learned that are not labelled yet."""
        return self._held is not None

    def feed(
        self, features: FeatureSpec, batch: pa.RecordBatch, rows: Matrix, hints: Names | None
    ) -> Labelled:
        """Learn a batch, and give all rows that can be labelled by now, in order."""
        engine = self.learner.engine or self.learner.start(features, is_sparse(rows))
        done, n = 0, batch.num_rows

        def next_stop() -> int:
            return done + engine.steady_rows(None if hints is None else hints[done:])

        def learn(stop: int) -> int:
            self.learner.learn_rows(
                features, rows[done:stop], None if hints is None else hints[done:stop]
            )
            self._announce_news()
            return min(stop, n)

        while engine.fitted is None and done < n:
            done = learn(next_stop())
        if done:
            self._held = self._held or Spool()
            self._held.write(batch.slice(0, done))
        if engine.fitted is None:
            return
        yield from self.release()
        # Models never change, so each can label its whole stretch afterwards, in one call.
        starts: dict[Fitted, int] = {engine.fitted: done}
        while (end := next_stop()) < n:
            done = learn(end)
            starts.setdefault(engine.fitted, done)
        if done < n:
            for (fitted, a), b in zip(starts.items(), [*list(starts.values())[1:], n], strict=True):
                yield batch.slice(a, b - a), fitted.assign(rows[a:b], self._threads)
            # Only now, so that a live row's answer does not wait for a recluster that it sets off.
            learn(n)

    def settle(self) -> None:
        """Take the result of a recluster in the background."""
        self.learner.settle()
        self._announce_news()

    def finish(self) -> Labelled:
        """At the end, label what is still held: by a Model of those rows, or else with -1."""
        if self.is_holding:
            self.learner.recluster()
        self.settle()
        return self.release()

    def start_over(self) -> None:
        """Have the learner begin anew, after `finish`."""
        self.learner.start_over()
        self.n_announced = 0

    def release(self) -> Labelled:
        if self._held is None:
            return
        if labeller := self.learner.labeller:
            yield from labeller.label(self._held.batches())
        else:
            yield from ((batch, unassigned(batch.num_rows)) for batch in self._held.batches())
        self.close()

    def close(self) -> None:
        if self._held is not None:
            self._held.close()
            self._held = None

    def _announce_news(self) -> None:
        new, self.n_announced = self.learner.n_events - self.n_announced, self.learner.n_events
        for event in self.learner.events[-new:] if new > 0 else ():
            self._announce(event)
