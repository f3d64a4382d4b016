"""Labelling a stream while learning it, so that no result depends on where batches end."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from streamsc.arrays import Matrix
from streamsc.engine.history import Event
from streamsc.fronts.clusterer import SubspaceClusterer
from streamsc.fronts.rows import unassigned
from streamsc.io.matrices import with_matrices
from streamsc.io.spec import FeatureSpec
from streamsc.io.spool import Spool
from streamsc.model.fitted import Assignment, Fitted

Labelled = Iterator[tuple[pa.RecordBatch, Assignment]]


class Learner:
    """Each row is labelled by the Model that stood when it came; warm-up rows by the first."""

    def __init__(self, clusterer: SubspaceClusterer, announce: Callable[[Event], None]) -> None:
        self._clusterer, self._announce = clusterer, announce
        self._threads = clusterer._settings.n_threads
        self._announced = clusterer._engine.history.n_events if clusterer._engine else 0
        self._held: Spool | None = None

    @property
    def is_holding(self) -> bool:
        """Whether rows have been learned that are not labelled yet."""
        return self._held is not None

    def feed(self, features: FeatureSpec, batch: pa.RecordBatch, rows: Matrix) -> Labelled:
        """Learn a batch, and give all rows that can be labelled by now, in order."""
        engine = self._clusterer._engine or self._clusterer._start(features, sparse=False)
        done, n = 0, batch.num_rows
        while engine.fitted is None and done < n:
            done = self._learn(rows, done, done + engine.block_end - engine.n_seen)
        if done:
            self._held = self._held or Spool()
            self._held.write(batch.slice(0, done))
        if engine.fitted is None:
            return
        yield from self.release()
        # Models never change, so each can label its whole stretch afterwards, in one call.
        first = done
        starts: dict[Fitted, int] = {engine.fitted: done}
        while (end := done + engine.block_end - engine.n_seen) < n:
            done = self._learn(rows, done, end)
            starts.setdefault(engine.fitted, done)
        if first < n:
            stretches = zip(starts.items(), [*list(starts.values())[1:], n], strict=True)
            parts = [fitted.assign(rows[a:b], self._threads) for (fitted, a), b in stretches]
            yield batch.slice(first), Assignment(*map(np.concatenate, zip(*parts, strict=True)))
            # Only now, so that a live row's answer does not wait for a recluster that it sets off.
            self._learn(rows, done, n)

    def settle(self) -> None:
        """Take the result of a recluster in the background."""
        self._clusterer.close()
        self._announce_news()

    def finish(self) -> Labelled:
        """At the end, label what is still held: by a Model of those rows, or else with -1."""
        if self.is_holding:
            self._clusterer.recluster()
        self.settle()
        return self.release()

    def release(self) -> Labelled:
        if self._held is None or (features := self._clusterer._features) is None:
            return
        model = self._clusterer.model
        for batch, rows in with_matrices(self._held.batches(), features):
            n = batch.num_rows
            yield batch, model._fitted.assign(rows, self._threads) if model else unassigned(n)
        self.close()

    def close(self) -> None:
        if self._held is not None:
            self._held.close()
            self._held = None

    def _learn(self, rows: Matrix, start: int, stop: int) -> int:
        self._clusterer.learn_many(rows[start:stop])
        self._announce_news()
        return min(stop, int(rows.shape[0]))

    def _announce_news(self) -> None:
        engine = self._clusterer._engine
        if engine is not None and (new := engine.history.n_events - self._announced):
            self._announced += new
            for event in self._clusterer.events[-new:]:
                self._announce(event)
