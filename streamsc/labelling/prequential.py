"""Labelling a stream while learning it, so that no result depends on where batches end."""

import contextlib
import pickle
import tempfile
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from streamsc.arrays import Matrix, is_sparse, stack
from streamsc.engine.history import Event
from streamsc.io.atomic import writing
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.spool import Spool
from streamsc.labelling.labeller import Labelled
from streamsc.labelling.learner import Learner
from streamsc.labelling.results import unassigned
from streamsc.summary.rows import Notes

_TITLE = "a temporary file in TMPDIR"


class _Held:
    """Batches that wait on disk with their features, which were checked and are not read again."""

    def __init__(self) -> None:
        self._batches = Spool()
        with writing(_TITLE):
            self._rows = tempfile.TemporaryFile()  # noqa: SIM115

    def add(self, batch: pa.RecordBatch, rows: Matrix) -> None:
        self._batches.write(batch)
        with writing(_TITLE):
            pickle.dump(rows, self._rows)
            self._rows.flush()

    def __iter__(self) -> Iterator[tuple[pa.RecordBatch, Matrix]]:
        self._rows.seek(0)
        parts: list[Matrix] = []
        for batch in self._batches.batches():  # The spool cuts them in other places.
            missing = batch.num_rows - sum(part.shape[0] for part in parts)
            while missing > 0:
                parts.append(pickle.load(self._rows))
                missing -= parts[-1].shape[0]
            rows = (
                np.concatenate(parts) if all(type(p) is np.ndarray for p in parts) else stack(parts)
            )
            parts = [rows[batch.num_rows :]] if missing else []
            yield batch, rows[: batch.num_rows]

    def close(self) -> None:
        self._batches.close()
        with contextlib.suppress(OSError):
            self._rows.close()


class Prequential:
    """Test, then train: each row is labelled by the current Model, and only then learned.

    Rows that come before the first Model wait on disk, and are labelled by that one.
    `announce` hears of each of the learner's events after the first `n_announced`.
    """

    def __init__(
        self, learner: Learner, announce: Callable[[Event], None], n_announced: int
    ) -> None:
        self.learner, self._announce, self.n_announced = learner, announce, n_announced
        self._threads = learner.settings.n_threads
        self._held: _Held | None = None

    @property
    def is_holding(self) -> bool:
        """Whether rows have been learned that are not labelled yet."""
        return self._held is not None

    def feed(
        self, features: FeatureSpec, batch: pa.RecordBatch, rows: Matrix, notes: Notes
    ) -> Labelled:
        """Learn a batch, and give all rows that can be labelled by now, in order."""
        engine = self.learner.engine or self.learner.start(features, is_sparse(rows))
        done, n = 0, batch.num_rows

        def next_stop() -> int:
            return done + engine.steady_rows(rows, notes.hints, done)[0]

        def learn(stop: int) -> int:
            self.learner.learn_rows(features, rows[done:stop], notes.among(slice(done, stop)))
            self.announce_news()
            return min(stop, n)

        while engine.fitted is None and done < n:
            done = learn(next_stop())
        if done:
            self._held = self._held or _Held()
            self._held.add(batch.slice(0, done), rows[:done])
        if engine.fitted is None:
            return
        yield from self.release()
        # Models never change, so each can label its whole stretch afterwards, in one call.
        fitted, start = engine.fitted, done
        while (end := next_stop()) < n:
            done = learn(end)
            if engine.fitted is not fitted:
                yield batch[start:done], fitted.assign(rows[start:done], self._threads)
                fitted, start = engine.fitted, done
        if done < n:
            yield batch[start:], fitted.assign(rows[start:], self._threads)
            # Only now, so that a live row's answer does not wait for a recluster that it sets off.
            learn(n)

    def finish(self, *, for_good: bool = True) -> Labelled:
        """At the end, label what is still held: by a Model of those rows, or else with -1.

        If the stream is only stopped, a refit in the background is left to the next run.
        """
        if self.is_holding:
            self.learner.recluster()
        if for_good:
            self.learner.settle()
        self.announce_news()
        return self.release()

    def start_over(self) -> None:
        """Have the learner begin anew, after `finish`."""
        self.learner.start_over()
        self.n_announced = 0

    def release(self) -> Labelled:
        if self._held is None:
            return
        labeller = self.learner.labeller
        for batch, rows in self._held:
            yield batch, labeller.results(rows) if labeller else unassigned(batch.num_rows)
        self.close()

    def close(self) -> None:
        if self._held is not None:
            self._held.close()
            self._held = None

    def announce_news(self) -> None:
        new, self.n_announced = self.learner.n_events - self.n_announced, self.learner.n_events
        for event in self.learner.events[-new:] if new > 0 else ():
            self._announce(event)
