"""One run of `stream`: read, label, write, and record the progress.

A commit has three steps: seal the open part under a hidden name, save the checkpoint, show the
part. A kill before the second loses only work that the next run repeats. After it, the next run
takes the third. A feed's position is in that checkpoint, so it commits with the rows.
"""

import contextlib
import dataclasses
import os
import time
from typing import Any

from streamsc.engine.history import Event
from streamsc.errors import InputError, warn
from streamsc.feeds.contract import Feed, Reject
from streamsc.io.atomic import sweep
from streamsc.io.convert.columns import folded
from streamsc.io.sinks.opener import Sink
from streamsc.io.sinks.parts import Parts
from streamsc.jobs import outputs
from streamsc.jobs.ahead import read_ahead
from streamsc.jobs.arrivals import Arrival, Arrivals, plain_deliveries
from streamsc.jobs.checkpoint import START_OVER, Checkpoint
from streamsc.jobs.control import Listener, Request, Stopped
from streamsc.jobs.election import FINAL
from streamsc.jobs.health import Health
from streamsc.jobs.journal import Journals
from streamsc.jobs.metrics import Figures
from streamsc.jobs.screen import Screen
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.labeller import Labelled
from streamsc.labelling.learner import Learner
from streamsc.labelling.prequential import Prequential
from streamsc.labelling.results import Columns, Tally, unassigned
from streamsc.model.fitted import Assignment
from streamsc.words import counted

# Seconds for which a feed's reader may go on after the run, before its feed is closed.
_READER_SECONDS = 10.0
# Seconds between looks for edits.
_MAIL_SECONDS = 0.2


class Run:
    """Opens the job's outputs at `position`, and in `work` takes rows until they end or `stop`."""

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
        self.listener, self.figures, self.stop = listener, figures, stop
        self.first_row = self.committed_row = learner.n_seen
        #: When the oldest thing that is not committed came, if there is any.
        self.waiting_since: float | None = None
        self.invalid_before, self.rejects_before = learner.n_invalid, position.n_rejects
        self.tally, self.health = Tally(), Health(job, learner.n_seen, position.n_rejects)
        self.columns, self.nothing = self._result_columns()
        #: When to look for edits again.
        self.mail_at = 0.0
        self.last_event = "warming up" if learner.labeller is None else "resumed"
        #: What has been said of the features while running.
        self.told = ""
        self.opened = stack.enter_context(contextlib.ExitStack())
        if checkpoint and job.appears_at_end:
            sweep(job.output.target)
        self.output = self.opened.enter_context(
            job.output.open(
                self.first_row if checkpoint else None,
                lenient=job.rejects is not None,
                stopped=lambda: bool(stop.status),
                note=listener.note,
            )
        )
        figures.topic = topic = None if isinstance(self.output, Parts | Sink) else self.output
        check_sink = topic.check if topic else None
        self.screen = Screen(job, learner, self.columns, self.nothing, check_sink)
        sweep_leftovers(job)
        self.journals = Journals(job, position if self.first_row else None, stack)
        n_announced = position.n_announced if self.first_row else learner.n_events
        self.feeder = Prequential(learner, self._announce, n_announced)
        stack.callback(self.feeder.close)
        # So that a kill finds the journals as they are now: moved, new, or with an edit's events.
        self.feeder.announce_news()
        if self.first_row and self.journals.synced(self.position) != position:
            self._save()
            figures.written = self.first_row, self.position

    def work(self, set_aside: list[Reject]) -> None:
        """`set_aside` is where the reader of files or of a pipe puts its rejects."""
        job, source, stop = self.job, self.job.source, self.stop
        patience = _READER_SECONDS if job.feed else 0
        reader = Arrivals(job, self.learner, self.position)
        arrivals = reader.of(
            source.read(self.position.feed)
            if isinstance(source, Feed)
            else plain_deliveries(source, set_aside, tolerant=job.rejects is not None)
        )
        try:
            with (
                self.listener.progress("Streaming", self._total(), job.output.target) as advance,
                contextlib.closing(read_ahead(arrivals, stop, patience)) as items,
            ):
                for item in items:
                    if item is not None:
                        self._take(item)
                    self._take_edits(reader)
                    self._commit_if_late()
                    advance(len(item.origins) if item else 0, self._status())
            if not (stop.status and job.has_several):
                self.health.conclude()
        except InputError:
            # A pipe's good rows cannot be read again, so they go out before the error does.
            # After too many rejects, the next run must start behind them.
            leaves = job.rejects is None and self._can_leave_held_rows()
            if job.live and not job.appears_at_end and not leaves:
                self._end(finished=False)
            raise
        # A file's rows are still there, and an earlier, whole output is worth more than a part.
        idle = self.learner.n_seen == self.first_row
        if stop.status and job.appears_at_end and (idle or not job.live):
            raise Stopped(stop.status)
        if not (stop.status and self._can_leave_held_rows()):
            is_first = job.is_backlog and not self.first_row
            self._end(finished=not stop.status and (not job.live or is_first))

    def sum_up(self) -> None:
        if labeller := self.learner.labeller:
            for doubt in () if self.learner.doubted else labeller.fitted.record["warnings"]:
                warn(doubt)
            self.listener.note(*(line for line in labeller.describe() if line != self.told))
        elif self.tally.n_rows:
            invalid = self.learner.n_invalid - self.invalid_before
            self.tally = dataclasses.replace(self.tally, n_invalid=invalid)
            again = f". {START_OVER}" * bool(self.checkpoint and not self.job.live)
            why = self.learner.why_no_model()
            warn(f"No Model could be fitted, so all rows have cluster -1: {why}{again}")
        if count := self.position.n_rejects - self.rejects_before:
            self.listener.note(f"Set {counted(count, 'record')} aside in {self.job.rejects}")

    def _result_columns(self) -> tuple[Columns, Assignment]:
        """With the results for no rows, which have names from the start if hints can bring any."""
        job, model = self.job, self.learner.labeller
        named = job.hints is not None or (model and model.nothing.names)
        name = "cluster_name" if self.position.passes_name and job.hints is None else "name"
        columns = dataclasses.replace(job.output.columns, name_column=name)
        return columns, unassigned(0, {} if named else None)

    def _take_edits(self, reader: Arrivals) -> None:
        """Apply what `streamsc edit` has handed in, and commit that at once."""
        checkpoint, now = self.checkpoint, time.monotonic()
        if (
            not checkpoint
            or now < self.mail_at
            or self.feeder.is_holding
            or self.job.appears_at_end
        ):
            return
        self.mail_at, tickets = now + _MAIL_SECONDS, checkpoint.mailbox.tickets
        if set(tickets) - self.position.edits.keys():
            outcomes = checkpoint.mailbox.served(self.learner, tickets, self.position.edits)
            self.position = dataclasses.replace(self.position, edits=outcomes, votes=FINAL)
            for why in filter(None, map(outcomes.get, tickets)):
                self.listener.note(f"Refused an edit: {why}")
            reader.keep_features()
            if self.nothing.names is None and not self.screen.is_fixed:
                self.columns, self.nothing = self._result_columns()
                self.screen.expect(self.columns, self.nothing)
            self._commit(edited=True)
        checkpoint.mailbox.remove(tickets)

    def _total(self) -> int | None:
        """The rows that are to come, if that is known. A bad file is found when it is read."""
        with contextlib.suppress(InputError):
            if not isinstance(source := self.job.source, Feed) and (total := source.n_rows):
                return total - (0 if source.live else self.first_row)
        return None

    def _can_leave_held_rows(self) -> bool:
        """Whether the next run reads them again. An early fit would differ from an unbroken run."""
        job = self.job
        return self.feeder.is_holding and job.resumes_in_place and (job.is_backlog or not job.feed)

    def _take(self, item: Arrival) -> None:
        """Learn and write an arrival, with a commit at each multiple of the job's `every` rows."""
        learner, every = self.learner, self.job.every
        if learner.features and item.features != learner.features:
            self._start_over()
        rest: Arrival | None = item
        n_rows, rejects = 0, []
        while rest is not None:
            before = learner.n_seen
            piece, rest = rest.split(every - before % every)
            rejects += self._take_piece(piece)
            n_rows += learner.n_seen - before
            if learner.n_seen // every > before // every:
                self._commit()
        self.health.update(n_rows, rejects)

    def _take_piece(self, piece: Arrival) -> list[Reject]:
        """Returns the records that were set aside."""
        piece, refused = self.screen.passed(piece)  # After this no row can fail.
        rejects = self._reworded([*(reject for _, reject in piece.rejects), *refused])
        if self.job.live:
            self._tell_of(piece, rejects)
        self.journals.rejects.write(map(vars, rejects))
        self._advance(n_rejects=len(rejects), n_refused=len(refused))
        self.waiting_since = self.waiting_since or time.monotonic()
        if piece.batch and piece.features:
            self._write(self.feeder.feed(piece.features, piece.batch, piece.rows, piece.notes))
        elif piece.batch is not None and not refused:
            self.output.write(self.columns.beside(piece.batch, self.nothing))
        self.position = dataclasses.replace(
            self.position,
            finished=self.position.finished and not (piece.batch or rejects),
            votes=FINAL if self.position.edits else piece.votes,
            feed=piece.position if self.job.feed else None,
        )
        return rejects

    def _start_over(self) -> None:
        """Other features have outvoted the first ones."""
        self._write(self.feeder.finish())
        self.feeder.start_over()
        warn(
            f"The first {counted(self.learner.n_seen, 'row')} had other features than most of the "
            "input has. Clustering starts anew, and its ids mean other clusters from here on."
        )

    def _reworded(self, rejects: list[Reject]) -> list[Reject]:
        if not (self.checkpoint and self.learner.n_seen):
            return rejects
        reasons = {why: self.checkpoint.usable_advice(why) for why in {r.reason for r in rejects}}
        return [Reject(reject.place, reasons[reject.reason], reject.record) for reject in rejects]

    def _tell_of(self, item: Arrival, rejects: list[Reject]) -> None:
        """A live job may never come to its summary, so it tells its first choice and first loss."""
        if item.features and self.learner.features is None and item.batch:
            self.told = item.features.describe()
            self.listener.note(self.told)
        if rejects and self.position.n_rejects == self.rejects_before:
            first = rejects[0]
            self.listener.note(
                f"Setting records aside in {self.job.rejects}, first {first.place}: {first.reason}"
            )

    def _write(self, parts: Labelled) -> None:
        for batch, results in parts:
            names = None if self.nothing.names is None else results.names or {}
            results = results._replace(names=names)
            self.output.write(written := self.columns.beside(batch, results))
            if results.names is None and not self.position.passes_name:
                passes = folded(self.columns.prefix + "name") in map(folded, written.schema.names)
                self.position = dataclasses.replace(self.position, passes_name=passes)
            self.tally += (tally := Tally.of(results))
            self._count_by_cluster(tally.counts)
            self._advance(n_invalid=tally.n_invalid, n_outliers=tally.n_outliers)
            self.figures.count(tally.n_rows, tally.n_outliers)

    def _count_by_cluster(self, counts: dict[int, int]) -> None:
        """Add to the rows of the present clusters, and forget those of others."""
        model, known = self.learner.labeller, self.position.cluster_rows
        present = model.fitted.clusters.ids.tolist() if model else ()
        rows = {str(c): known.get(str(c), 0) + counts.get(c, 0) for c in present}
        rows = {cluster: n for cluster, n in rows.items() if n}
        self.position = dataclasses.replace(self.position, cluster_rows=rows)

    def _advance(self, **counts: int) -> None:
        totals: dict[str, Any] = {
            name: getattr(self.position, name) + count for name, count in counts.items()
        }
        self.position = dataclasses.replace(self.position, **totals)
        if self.job.appears_at_end or not (self.checkpoint or isinstance(self.output, Parts)):
            self.figures.written = self.first_row + self.tally.n_rows, self.position

    def _commit_if_late(self) -> None:
        if self.waiting_since and time.monotonic() - self.waiting_since > self.job.longest_wait:
            if self.job.feed and not self.job.appears_at_end:  # Fit on the few rows that there are.
                self._write(self.feeder.finish() if self.feeder.is_holding else iter(()))
            self._commit()

    def _commit(self, finished: bool = False, *, edited: bool = False) -> None:
        news = (
            finished
            or edited
            or self.learner.n_seen > self.committed_row
            or (self.job.live and self.waiting_since)
        )
        if not news or self.feeder.is_holding or self.job.appears_at_end:
            return
        parts = self.output if isinstance(self.output, Parts) else None
        if parts:
            parts.seal()
        self.position = dataclasses.replace(
            self.position,
            finished=finished or self.position.finished,
            output_size=parts.n_parts if parts else 0,
        )
        self._save()
        if parts:
            parts.publish()
        self.committed_row, self.waiting_since = self.learner.n_seen, None
        self.figures.written = self.committed_row, self.position
        self._confirm()

    def _save(self) -> None:
        if self.checkpoint and self.learner.n_seen:
            self.feeder.announce_news()
            self._count_by_cluster({})
            self.position = dataclasses.replace(
                self.journals.synced(self.position), n_announced=self.feeder.n_announced
            )
            self.checkpoint.save(self.learner, self.position)
            self.figures.saved_at = time.time()

    def _confirm(self) -> None:
        if self.job.feed and self.position.feed is not None and self.learner.n_seen:
            self.job.feed.committed(self.position.feed)

    def _end(self, finished: bool) -> None:
        self._write(self.feeder.finish(for_good=finished))
        job, target = self.job, self.job.output.target
        if job.appears_at_end:
            self.opened.close()
        else:  # A finished job over files has saved its Model. A feed's next run saves it anyway.
            self._commit(finished and job.live)
        if job.model is not None and (model := self.learner.labeller):
            outputs.save_model(model, job.model, job.output, self.listener)
        if job.appears_at_end:
            size = os.path.getsize(target) if os.path.isfile(target) else 0
            self.position = dataclasses.replace(self.position, finished=finished, output_size=size)
            self._save()
            self._confirm()
        elif not job.live:
            self._commit(finished)

    def _announce(self, event: Event) -> None:
        self.journals.events.write([event.to_json()])
        self.position = self.position.with_event(event.kind)
        self.last_event = event.headline
        self.listener.event(event)

    def _status(self) -> str:
        model, rejected = self.learner.labeller, self.position.n_rejects - self.rejects_before
        self.figures.clusters = len(model.fitted.clusters.ids) if model else 0
        self.figures.names = model.fitted.steering.names if model else {}
        count = f"{counted(self.figures.clusters, 'cluster')}, " if model else ""
        return count + f"{rejected:,} rejected, " * bool(rejected) + self.last_event


def sweep_leftovers(job: Job) -> None:
    if job.checkpoint is not None:
        for path in filter(None, (job.checkpoint, job.model, job.events, job.rejects)):
            sweep(path)
