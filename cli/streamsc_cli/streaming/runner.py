"""One run of `stream`: read, label, write, and record the progress.

A commit has three steps: seal the open part under a hidden name, save the checkpoint, show the
part. A kill before the second loses only work that the next run repeats. After it, the next run
takes the third.
"""

import collections
import contextlib
import os
import time
from collections.abc import Iterator

import pyarrow as pa

from streamsc.arrays import Matrix
from streamsc.engine.history import Event
from streamsc.errors import InputError, OutputError
from streamsc.fronts.clusterer import SubspaceClusterer
from streamsc.fronts.rows import check_rows, unassigned
from streamsc.io.atomic import sweep
from streamsc.io.features import peek_features
from streamsc.io.matrices import with_matrices
from streamsc.io.parts import Parts
from streamsc.io.spec import FeatureSpec
from streamsc_cli import console, outputs, signals, summary
from streamsc_cli.ahead import read_ahead
from streamsc_cli.labelling import PART_SECONDS, check_columns, labelled
from streamsc_cli.streaming.checkpoint import Checkpoint
from streamsc_cli.streaming.events import EventLog, described
from streamsc_cli.streaming.job import Job, Position
from streamsc_cli.streaming.learner import Labelled, Learner


def run_job(job: Job, fresh: SubspaceClusterer, started: float) -> None:
    """Do the job, from its checkpoint if it has one. `fresh` has not seen any row."""
    checkpoint = None if job.checkpoint is None else Checkpoint(job.checkpoint, job, fresh)
    clusterer, position = checkpoint.restore() if checkpoint else (fresh, Position())
    if position.finished:
        _confirm_finished(job, clusterer)
        return
    if n := clusterer.n_seen:
        how = "The pipe's rows count as new" if job.source.live else "They are skipped"
        console.say(f"Going on from {job.checkpoint}, which has seen {n:,} rows. {how}.")
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(signals.deferred())
        run = _Run(job, clusterer, checkpoint, position, stack)
        run.work(stop)
    run.sum_up(started)
    if stop.status:
        again = " Run the same command to go on." * job.resumes_in_place
        console.say(f"Stopped after {console.counted(clusterer.n_seen, 'row')}.{again}")
        if not job.source.live:
            raise SystemExit(stop.status)
    elif job.model is not None and clusterer.model is None:
        raise OutputError(f"Cannot write {job.model}: there is no Model.")


class _Run:
    def __init__(
        self,
        job: Job,
        clusterer: SubspaceClusterer,
        checkpoint: Checkpoint | None,
        position: Position,
        stack: contextlib.ExitStack,
    ) -> None:
        self.job, self.clusterer, self.checkpoint = job, clusterer, checkpoint
        self.first_row = self.committed_row = clusterer.n_seen
        self.committed_time = time.monotonic()
        self.invalid_before = clusterer.n_invalid
        self.tally = summary.Tally()
        self.kinds: collections.Counter[str] = collections.Counter()
        self.last_event = "warming up" if clusterer.model is None else "resumed"
        self.opened = stack.enter_context(contextlib.ExitStack())
        resume_at = self.first_row if checkpoint else None
        if checkpoint and job.appears_at_end:
            sweep(job.writing.target)
        self.output = self.opened.enter_context(outputs.open_output(job.writing, resume_at))
        _sweep(job)
        self.log = EventLog(job.events, position if self.first_row else None, stack)
        self.learner = stack.enter_context(contextlib.closing(Learner(clusterer, self._announce)))

    def work(self, stop: signals.Request) -> None:
        job, source = self.job, self.job.source
        skip = 0 if source.live else self.first_row
        total = source.n_rows and source.n_rows - skip
        try:
            with (
                console.progress("Streaming", total, job.writing.target) as advance,
                contextlib.closing(read_ahead(self._read(skip), stop)) as items,
            ):
                for item in items:
                    if item is not None:
                        self._take(*item)
                    if source.live and time.monotonic() - self.committed_time > PART_SECONDS:
                        self._commit()
                    advance(item[1].num_rows if item else 0, self._status())
        except InputError:
            # A pipe's good rows cannot be read again, so they go out before the error does.
            if source.live and not job.appears_at_end:
                self._end(finished=False)
            raise
        if stop.status and job.appears_at_end and self.clusterer.n_seen == self.first_row:
            raise signals.Stopped(stop.status)
        if stop.status and job.resumes_in_place and self.learner.is_holding:
            return  # An early fit would make the next run differ from an unbroken one.
        self._end(finished=not stop.status and not source.live)

    def sum_up(self, started: float) -> None:
        if model := self.clusterer.model:
            if not self.clusterer._doubted:
                console.say(*(f"Warning: {doubt}" for doubt in model.choices["warnings"]))
            console.say(*summary.model_lines(model))
        elif self.tally.n_rows:
            self.tally.n_invalid = self.clusterer.n_invalid - self.invalid_before
            failures = [event.detail for event in self.clusterer.events if event.kind == "failed"]
            why = failures[-1] if failures else "every row is invalid or all zero"
            console.say(f"Warning: No Model could be fitted, so all rows have cluster -1: {why}")
        if self.kinds:
            console.say("Events: " + ", ".join(f"{n:,} {kind}" for kind, n in self.kinds.items()))
        console.say(*summary.result_lines(self.tally, self.job.writing.target, started))

    def _read(self, skip: int) -> Iterator[tuple[FeatureSpec, pa.RecordBatch, Matrix]]:
        """Batches that have passed every check, so that none can fail after it is learned."""
        settings, features = self.clusterer._settings, self.clusterer._features
        batches = self.job.source.batches()
        if features is None:
            features, batches = peek_features(batches, settings.features, settings.exclude)
        for batch, rows in with_matrices(batches, features, skip):
            check_columns(batch, self.job.writing)
            check_rows(rows, skip, settings.on_invalid)
            skip += batch.num_rows
            yield features, batch, rows

    def _take(self, features: FeatureSpec, batch: pa.RecordBatch, rows: Matrix) -> None:
        every, done = self.job.every, 0
        if not batch.num_rows:
            self.output.write(labelled(batch, unassigned(0), self.job.writing))
        while done < batch.num_rows:
            end = min(batch.num_rows, done + every - self.clusterer.n_seen % every)
            self._write(self.learner.feed(features, batch.slice(done, end - done), rows[done:end]))
            done = end
            if not self.clusterer.n_seen % every:
                self._commit()

    def _write(self, parts: Labelled) -> None:
        for batch, results in parts:
            self.output.write(labelled(batch, results, self.job.writing))
            self.tally.add(results)

    def _commit(self, finished: bool = False) -> None:
        news = finished or self.clusterer.n_seen > self.committed_row
        if not news or self.learner.is_holding or self.job.appears_at_end:
            return
        parts = self.output if isinstance(self.output, Parts) else None
        if parts:
            parts.seal()
        self._save(Position(finished, parts.n_parts if parts else 0))
        if parts:
            parts.publish()
        self.committed_row, self.committed_time = self.clusterer.n_seen, time.monotonic()

    def _save(self, position: Position) -> None:
        if self.checkpoint and self.clusterer.n_seen:
            self.learner.settle()
            self.checkpoint.save(self.clusterer, self.log.synced(position))

    def _end(self, finished: bool) -> None:
        self._write(self.learner.finish())
        job, target = self.job, self.job.writing.target
        if job.appears_at_end:
            self.opened.close()
        else:
            self._commit()
        if job.model is not None and (model := self.clusterer.model):
            outputs.save_model(model, job.model, job.writing)
        if job.appears_at_end:
            self._save(
                Position(finished, 0 if outputs.is_pipe(target) else os.path.getsize(target))
            )
        else:
            self._commit(finished)

    def _announce(self, event: Event) -> None:
        self.log.write(event)
        self.kinds[event.kind] += 1
        self.last_event = described(event)
        if event.kind == "failed":
            console.say(f"Warning: A recluster failed at row {event.row:,}: {event.detail}")
        elif event.cluster is not None:
            console.say(self.last_event.capitalize())

    def _status(self) -> str:
        model = self.clusterer.model
        count = f"{console.counted(len(model.cluster_ids), 'cluster')}, " if model else ""
        return count + self.last_event


def _confirm_finished(job: Job, clusterer: SubspaceClusterer) -> None:
    """Do only what a kill right after the last checkpoint may have left undone."""
    if not job.appears_at_end and not outputs.is_pipe(job.writing.target):
        with outputs.open_output(job.writing, clusterer.n_seen):
            _sweep(job)
    if job.model is not None and clusterer.model and not os.path.exists(job.model):
        outputs.save_model(clusterer.model, job.model, job.writing)
    rows = console.counted(clusterer.n_seen, "row")
    console.say(f"Nothing to do: {job.checkpoint} shows that all {rows} are written.")


def _sweep(job: Job) -> None:
    if job.checkpoint is not None:
        for path in filter(None, (job.checkpoint, job.model, job.events)):
            sweep(path)
