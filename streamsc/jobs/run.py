"""One run of `stream`: read, label, write, and record the progress.

A commit has three steps: seal the open part under a hidden name, save the checkpoint, show the
part. A kill before the second loses only work that the next run repeats. After it, the next run
takes the third. A feed's position is in that checkpoint, so it commits with the rows.
"""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator
from typing import Any

from streamsc.engine.history import Event
from streamsc.errors import InputError, warn
from streamsc.feeds.contract import Feed, Reject
from streamsc.io.atomic import sweep
from streamsc.io.features.extras import Extras
from streamsc.io.sinks.parts import Parts
from streamsc.jobs import outputs
from streamsc.jobs.ahead import read_ahead
from streamsc.jobs.arrivals import Arrival, Arrivals, Health, plain_deliveries
from streamsc.jobs.checkpoint import Checkpoint
from streamsc.jobs.control import Listener, Request, Stopped
from streamsc.jobs.journal import Journal
from streamsc.jobs.metrics import Figures
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.labeller import Labelled
from streamsc.labelling.learner import Learner
from streamsc.labelling.prequential import Prequential
from streamsc.labelling.results import Tally, unassigned
from streamsc.words import counted

# Seconds for which a feed's reader may go on after the run, before its feed is closed.
_READER_SECONDS = 10.0


class Run:
    def __init__(
        self,
        job: Job,
        learner: Learner,
        checkpoint: Checkpoint | None,
        position: Position,
        listener: Listener,
        figures: Figures,
        stop: Request,
        stack: contextlib.ExitStack,
    ) -> None:
        self.job, self.learner, self.checkpoint, self.position = job, learner, checkpoint, position
        self.first_row = self.committed_row = learner.n_seen
        #: When the oldest thing that is not committed came, if there is any.
        self.waiting_since: float | None = None
        self.invalid_before, self.rejects_before = learner.n_invalid, position.n_rejects
        self.tally, self.health = Tally(), Health(learner.n_seen, position.n_rejects)
        self.listener, self.columns, self.figures = listener, job.output.columns, figures
        named = job.hints is not None or (learner.labeller and learner.labeller.nothing.names)
        #: The results for no rows. They have names from the start if any can come.
        self.nothing = unassigned(0, {} if named else None)
        self.last_event = "warming up" if learner.labeller is None else "resumed"
        #: What has been said of the features while running.
        self.told = ""
        self.opened = stack.enter_context(contextlib.ExitStack())
        if checkpoint and job.appears_at_end:
            sweep(job.output.target)
        self.output = self.opened.enter_context(
            job.output.open(
                self.first_row if checkpoint else None,
                stopped=lambda: bool(stop.status),
                note=listener.note,
            )
        )
        sweep_leftovers(job)
        marks = [
            (position.events_size, position.events_digest),
            (position.rejects_size, position.rejects_digest),
        ]
        self.events, self.rejects = (
            Journal(path, mark if self.first_row else None, stack)
            for path, mark in zip((job.events, job.rejects), marks, strict=True)
        )
        self.feeder = stack.enter_context(contextlib.closing(Prequential(learner, self._announce)))
        figures.written = self.first_row, position
        figures.lag = lambda: job.feed.lag if job.feed else None
        if checkpoint and self.first_row:
            figures.saved_at = os.path.getmtime(checkpoint.path)
            if job.feed:  # So that a kill finds the journals as they are now, if they were moved.
                self._save()

    def work(self, stop: Request, set_aside: list[Reject]) -> None:
        """`set_aside` is where the reader of files or of a pipe puts its rejects."""
        job, source = self.job, self.job.source
        total = None if isinstance(source, Feed) else source.n_rows
        if total and not job.live:
            total -= self.first_row
        patience = _READER_SECONDS if job.feed else 0
        try:
            with (
                self.listener.progress("Streaming", total, job.output.target) as advance,
                contextlib.closing(read_ahead(self._arrivals(set_aside), stop, patience)) as items,
            ):
                for item in items:
                    if item is not None:
                        self._take(item)
                    self._commit_if_late()
                    advance(item.batch.num_rows if item and item.batch else 0, self._status())
            self.health.conclude()
        except InputError:
            # A pipe's good rows cannot be read again, so they go out before the error does.
            if job.live and not job.appears_at_end:
                self._end(finished=False)
            raise
        # A file's rows are still there, and an earlier, whole output is worth more than a part.
        idle = self.learner.n_seen == self.first_row
        if stop.status and job.appears_at_end and (idle or not job.live):
            raise Stopped(stop.status)
        if stop.status and job.resumes_in_place and self.feeder.is_holding and not job.feed:
            return  # An early fit would make the next run differ from an unbroken one.
        self._end(finished=not stop.status and not job.live)

    def sum_up(self) -> None:
        if labeller := self.learner.labeller:
            for doubt in () if self.learner.doubted else labeller.fitted.record["warnings"]:
                warn(doubt)
            self.listener.note(*(line for line in labeller.describe() if line != self.told))
        elif self.tally.n_rows:
            invalid = self.learner.n_invalid - self.invalid_before
            self.tally = dataclasses.replace(self.tally, n_invalid=invalid)
            why = self.learner.why_no_model()
            warn(f"No Model could be fitted, so all rows have cluster -1: {why}")
        if count := self.position.n_rejects - self.rejects_before:
            self.listener.note(f"Set {counted(count, 'record')} aside in {self.job.rejects}")

    def _arrivals(self, set_aside: list[Reject]) -> Iterator[Arrival | None]:
        job, learner, source = self.job, self.learner, self.job.source
        arrivals = Arrivals(
            learner.settings,
            learner.features,
            Extras(hints=job.hints, reserved=job.reserved),
            lambda batch: self.columns.check(batch, self.nothing),
            (0, 0) if job.live else (self.first_row, self.position.n_rejects),
            tolerant=job.rejects is not None,
        )
        if isinstance(source, Feed):
            return arrivals.of(source.read(self.position.feed), may_be_empty=True)
        return arrivals.of(plain_deliveries(source, set_aside), may_be_empty=bool(self.first_row))

    def _take(self, item: Arrival) -> None:
        every, batch, done, feed = self.job.every, item.batch, 0, self.job.feed
        n = batch.num_rows if batch else 0
        if item.hints is not None:  # After this nothing can fail, and leave the item half taken.
            self.learner.check_hints(item.hints)
        if self.job.live:
            self._tell_of(item)
        self.rejects.write(item.rejects)
        self._advance(n_rejects=len(item.rejects))
        self.waiting_since = self.waiting_since or time.monotonic()
        if batch is not None and not n:
            self.output.write(self.columns.beside(batch, self.nothing))
        while batch is not None and item.features is not None and done < n:
            end = n if feed else min(n, done + every - self.learner.n_seen % every)
            hints = None if item.hints is None else item.hints[done:end]
            rows = item.rows if end - done == n else item.rows[done:end]
            self._write(self.feeder.feed(item.features, batch[done:end], rows, hints))
            done = end
            if not feed and not self.learner.n_seen % every:
                self._commit()
        if feed:
            self.position = dataclasses.replace(self.position, feed=item.position)
            if self.learner.n_seen - self.committed_row >= every:
                self._commit()
        self.health.update(n, item.rejects)

    def _tell_of(self, item: Arrival) -> None:
        """A live job may never come to its summary, so it tells its first choice and first loss."""
        if item.features and self.learner.features is None and item.batch:
            self.told = item.features.describe()
            self.listener.note(self.told)
        if item.rejects and self.position.n_rejects == self.rejects_before:
            first = item.rejects[0]
            self.listener.note(
                f"Setting records aside in {self.job.rejects}, first {first.place}: {first.reason}"
            )

    def _write(self, parts: Labelled) -> None:
        for batch, results in parts:
            results = results._replace(names=results.names or self.nothing.names)
            self.output.write(self.columns.beside(batch, results))
            self.tally += (tally := Tally.of(results))
            self._advance(n_invalid=tally.n_invalid, n_outliers=tally.n_outliers)
            self.figures.count(tally.n_rows, tally.n_outliers)

    def _advance(self, **counts: int) -> None:
        totals: dict[str, Any] = {
            name: getattr(self.position, name) + count for name, count in counts.items()
        }
        self.position = dataclasses.replace(self.position, **totals)
        if not isinstance(self.output, Parts):
            self.figures.written = self.first_row + self.tally.n_rows, self.position

    def _commit_if_late(self) -> None:
        longest = outputs.FEED_SECONDS if self.job.feed else outputs.PART_SECONDS
        if self.job.live and self.waiting_since and time.monotonic() - self.waiting_since > longest:
            if self.job.feed and not self.job.appears_at_end:  # Fit on the few rows that there are.
                self._write(self.feeder.finish() if self.feeder.is_holding else iter(()))
            self._commit()

    def _commit(self, finished: bool = False) -> None:
        news = (
            finished
            or self.learner.n_seen > self.committed_row
            or (self.job.live and self.waiting_since)
        )
        if not news or self.feeder.is_holding or self.job.appears_at_end:
            return
        parts = self.output if isinstance(self.output, Parts) else None
        if parts:
            parts.seal()
        self.position = dataclasses.replace(
            self.position, finished=finished, output_size=parts.n_parts if parts else 0
        )
        self._save()
        if parts:
            parts.publish()
        self.committed_row, self.waiting_since = self.learner.n_seen, None
        self.figures.written = self.committed_row, self.position
        self._confirm()

    def _save(self) -> None:
        if self.checkpoint and self.learner.n_seen:
            self.feeder.settle()
            (events, digest), (rejects, own) = self.events.synced(), self.rejects.synced()
            self.position = dataclasses.replace(
                self.position,
                events_size=events,
                events_digest=digest,
                rejects_size=rejects,
                rejects_digest=own,
            )
            self.checkpoint.save(self.learner, self.position)
            self.figures.saved_at = time.time()

    def _confirm(self) -> None:
        if self.job.feed and self.position.feed is not None and self.learner.n_seen:
            self.job.feed.committed(self.position.feed)

    def _end(self, finished: bool) -> None:
        self._write(self.feeder.finish())
        job, target = self.job, self.job.output.target
        if job.appears_at_end:
            self.opened.close()
        else:
            self._commit()
        if job.model is not None and (model := self.learner.labeller):
            outputs.save_model(model, job.model, job.output, self.listener)
        if job.appears_at_end:
            size = os.path.getsize(target) if os.path.isfile(target) else 0
            self.position = dataclasses.replace(self.position, finished=finished, output_size=size)
            self._save()
            self._confirm()
        else:
            self._commit(finished)

    def _announce(self, event: Event) -> None:
        self.events.write([event])
        self.figures.events[event.kind] += 1
        self.last_event = event.headline
        self.listener.event(event)

    def _status(self) -> str:
        model, rejected = self.learner.labeller, self.position.n_rejects - self.rejects_before
        self.figures.clusters = len(model.fitted.clusters.ids) if model else 0
        count = f"{counted(self.figures.clusters, 'cluster')}, " if model else ""
        return count + f"{rejected:,} rejected, " * bool(rejected) + self.last_event


def sweep_leftovers(job: Job) -> None:
    if job.checkpoint is not None:
        for path in filter(None, (job.checkpoint, job.model, job.events)):
            sweep(path)
