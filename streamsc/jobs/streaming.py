"""One run of `stream`: read, label, write, and record the progress.

A commit has three steps: seal the open part under a hidden name, save the checkpoint, show the
part. A kill before the second loses only work that the next run repeats. After it, the next run
takes the third.
"""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator

import pyarrow as pa

from streamsc.arrays import Matrix, Names
from streamsc.engine.history import Event
from streamsc.errors import InputError, OutputError, SettingError, warn
from streamsc.io.atomic import sweep
from streamsc.io.features.choice import peek_features
from streamsc.io.features.extras import Extras
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.sinks.parts import Parts
from streamsc.io.sources.opener import Source
from streamsc.io.uris import is_uri
from streamsc.jobs import outputs
from streamsc.jobs.ahead import read_ahead
from streamsc.jobs.checkpoint import Checkpoint
from streamsc.jobs.control import Listener, Request, Stopped
from streamsc.jobs.events import EventLog
from streamsc.jobs.outputs import Output
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.labeller import Labelled
from streamsc.labelling.learner import Learner
from streamsc.labelling.prequential import Prequential
from streamsc.labelling.results import Tally, unassigned
from streamsc.settings import Settings
from streamsc.storage.labeller import starting_point
from streamsc.words import counted


@dataclasses.dataclass(frozen=True)
class Ending:
    """What one run wrote, or None if all was written before, and the rows of all runs."""

    tally: Tally | None
    n_seen: int
    #: The status of the request that stopped the run, or 0.
    stopped: int = 0
    #: Whether the same call would go on from there.
    resumable: bool = False


def stream(
    source: Source,
    settings: Settings,
    output: Output,
    listener: Listener,
    *,
    checkpoint: str | None = None,
    checkpoint_every: int | None = None,
    events: str | None = None,
    model: str | None = None,
    hints: str | None = None,
) -> Ending:
    """Label and learn every row, from the checkpoint if it exists. See docs/command-line.md."""
    resumes = checkpoint is not None and os.path.exists(checkpoint)
    gone = resumes and not os.path.exists(settings.init or "")  # The checkpoint has all of it.
    fresh = Learner(settings, None if gone else starting_point(settings.init), summarised=True)
    fresh.check_capacity()
    if checkpoint is not None and is_uri(output.target):
        raise SettingError(
            "--checkpoint promises each row once, which takes renames that an object store does "
            "not have. Write to a local folder and copy its parts, or leave the checkpoint out."
        )
    files = {"--checkpoint": checkpoint, "--events": events, "--model": model}
    outputs.check_outputs(output, files, source.paths)
    outputs.check_outputs(output, {"--events": events}, [settings.init] if settings.init else [])
    if checkpoint_every and checkpoint is None and not output.is_folder:
        raise SettingError("--checkpoint-every needs a place to save to. Add --checkpoint FILE.")
    job = Job(
        source, output, checkpoint, checkpoint_every or outputs.PART_ROWS, events, model, hints
    )
    if checkpoint_every and checkpoint and job.appears_at_end:
        listener.note(
            f"Note: {output.target} is whole only at the end, so the checkpoint is saved only "
            "then. To go on after a kill, write parts: -o DIR/"
        )
    saved = None if checkpoint is None else Checkpoint(checkpoint, job, fresh, listener)
    learner, position = saved.restore() if saved else (fresh, Position())
    if position.finished:
        _confirm_finished(job, learner, listener)
        return Ending(None, learner.n_seen)
    if n := learner.n_seen:
        how = "The pipe's rows count as new" if source.live else "They are skipped"
        listener.note(f"Going on from {checkpoint}, which has seen {n:,} rows. {how}.")
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(listener.stoppable())
        run = _Run(job, learner, saved, position, listener, stack)
        run.work(stop)
    run.sum_up()
    if model is not None and learner.labeller is None and not stop.status:
        raise OutputError(f"Cannot write {model}: there is no Model.")
    return Ending(run.tally, learner.n_seen, stop.status, job.resumes_in_place)


class _Run:
    def __init__(
        self,
        job: Job,
        learner: Learner,
        checkpoint: Checkpoint | None,
        position: Position,
        listener: Listener,
        stack: contextlib.ExitStack,
    ) -> None:
        self.job, self.learner, self.checkpoint = job, learner, checkpoint
        self.first_row = self.committed_row = learner.n_seen
        self.committed_time = time.monotonic()
        self.invalid_before = learner.n_invalid
        self.tally = Tally()
        self.listener, self.columns = listener, job.output.columns
        named = job.hints is not None or (learner.labeller and learner.labeller.nothing.names)
        #: The results for no rows. They have names from the start if any can come.
        self.nothing = unassigned(0, {} if named else None)
        self.last_event = "warming up" if learner.labeller is None else "resumed"
        self.opened = stack.enter_context(contextlib.ExitStack())
        resume_at = self.first_row if checkpoint else None
        if checkpoint and job.appears_at_end:
            sweep(job.output.target)
        self.output = self.opened.enter_context(job.output.open(resume_at))
        _sweep(job)
        self.log = EventLog(job.events, position if self.first_row else None, stack)
        self.feeder = stack.enter_context(contextlib.closing(Prequential(learner, self._announce)))

    def work(self, stop: Request) -> None:
        job, source = self.job, self.job.source
        skip = 0 if source.live else self.first_row
        total = source.n_rows and source.n_rows - skip
        try:
            with (
                self.listener.progress("Streaming", total, job.output.target) as advance,
                contextlib.closing(read_ahead(self._read(skip), stop)) as items,
            ):
                for item in items:
                    if item is not None:
                        self._take(*item)
                    if (
                        source.live
                        and time.monotonic() - self.committed_time > outputs.PART_SECONDS
                    ):
                        self._commit()
                    advance(item[1].num_rows if item else 0, self._status())
        except InputError:
            # A pipe's good rows cannot be read again, so they go out before the error does.
            if source.live and not job.appears_at_end:
                self._end(finished=False)
            raise
        # A file's rows are still there, and an earlier, whole output is worth more than a part.
        idle = self.learner.n_seen == self.first_row
        if stop.status and job.appears_at_end and (idle or not source.live):
            raise Stopped(stop.status)
        if stop.status and job.resumes_in_place and self.feeder.is_holding:
            return  # An early fit would make the next run differ from an unbroken one.
        self._end(finished=not stop.status and not source.live)

    def sum_up(self) -> None:
        if labeller := self.learner.labeller:
            for doubt in () if self.learner.doubted else labeller.fitted.record["warnings"]:
                warn(doubt)
            self.listener.note(*labeller.describe())
        elif self.tally.n_rows:
            invalid = self.learner.n_invalid - self.invalid_before
            self.tally = dataclasses.replace(self.tally, n_invalid=invalid)
            why = self.learner.why_no_model()
            warn(f"No Model could be fitted, so all rows have cluster -1: {why}")

    def _read(
        self, skip: int
    ) -> Iterator[tuple[FeatureSpec, pa.RecordBatch, Matrix, Names | None]]:
        """Batches that have passed every check, so that none can fail after it is learned."""
        settings, features = self.learner.settings, self.learner.features
        batches, extras = self.job.source.batches(), Extras(hints=self.job.hints)
        if features is None:
            features, batches = peek_features(
                batches, settings.features, settings.exclude, extras.columns
            )
            features = features.without(settings.no_data)
        extras.check(features)
        for batch, rows in with_matrices(batches, features, settings.on_invalid, skip=skip):
            self.columns.check(batch, self.nothing)
            yield features, batch, rows, extras.hints_in(batch)

    def _take(
        self, features: FeatureSpec, batch: pa.RecordBatch, rows: Matrix, hints: Names | None
    ) -> None:
        every, done = self.job.every, 0
        if not batch.num_rows:
            self.output.write(self.columns.beside(batch, self.nothing))
        while done < batch.num_rows:
            end = min(batch.num_rows, done + every - self.learner.n_seen % every)
            some = batch.slice(done, end - done), rows[done:end]
            self._write(
                self.feeder.feed(features, *some, None if hints is None else hints[done:end])
            )
            done = end
            if not self.learner.n_seen % every:
                self._commit()

    def _write(self, parts: Labelled) -> None:
        for batch, results in parts:
            results = results._replace(names=results.names or self.nothing.names)
            self.output.write(self.columns.beside(batch, results))
            self.tally += Tally.of(results)

    def _commit(self, finished: bool = False) -> None:
        news = finished or self.learner.n_seen > self.committed_row
        if not news or self.feeder.is_holding or self.job.appears_at_end:
            return
        parts = self.output if isinstance(self.output, Parts) else None
        if parts:
            parts.seal()
        self._save(Position(finished, parts.n_parts if parts else 0))
        if parts:
            parts.publish()
        self.committed_row, self.committed_time = self.learner.n_seen, time.monotonic()

    def _save(self, position: Position) -> None:
        if self.checkpoint and self.learner.n_seen:
            self.feeder.settle()
            self.checkpoint.save(self.learner, self.log.synced(position))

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
            self._save(Position(finished, os.path.getsize(target) if os.path.isfile(target) else 0))
        else:
            self._commit(finished)

    def _announce(self, event: Event) -> None:
        self.log.write(event)
        self.last_event = event.headline
        self.listener.event(event)

    def _status(self) -> str:
        model = self.learner.labeller
        count = f"{counted(len(model.fitted.clusters.ids), 'cluster')}, " if model else ""
        return count + self.last_event


def _confirm_finished(job: Job, learner: Learner, listener: Listener) -> None:
    """Do only what a kill right after the last checkpoint may have left undone."""
    if not job.appears_at_end and not outputs.is_pipe(job.output.target):
        with job.output.open(learner.n_seen):
            _sweep(job)
    if job.model is not None and learner.labeller and not os.path.exists(job.model):
        outputs.save_model(learner.labeller, job.model, job.output, listener)
    rows = counted(learner.n_seen, "row")
    listener.note(f"Nothing to do: {job.checkpoint} shows that all {rows} are written.")


def _sweep(job: Job) -> None:
    if job.checkpoint is not None:
        for path in filter(None, (job.checkpoint, job.model, job.events)):
            sweep(path)
