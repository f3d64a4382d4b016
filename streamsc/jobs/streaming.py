"""Setting up a stream's job: its input, its checks, its checkpoint, and then a run."""

import contextlib
import dataclasses
import math
import numbers
import os
from collections.abc import Iterator
from typing import Any

from streamsc.engine.history import Event
from streamsc.errors import OutputError, SettingError, StreamscError
from streamsc.feeds.contract import BadRecordError, Feed, FeedOptions, Reject
from streamsc.io.sinks.folder import is_visible_in
from streamsc.io.uris import is_remote_file, is_topic
from streamsc.jobs import outputs
from streamsc.jobs.checkpoint import Checkpoint
from streamsc.jobs.control import Listener, Request
from streamsc.jobs.inputs import open_stream
from streamsc.jobs.journal import Journals
from streamsc.jobs.metrics import Figures, serving
from streamsc.jobs.outputs import Output
from streamsc.jobs.run import Run, sweep_leftovers
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.learner import Learner
from streamsc.labelling.results import Tally
from streamsc.settings import Settings
from streamsc.storage.labeller import starting_point
from streamsc.words import counted

__all__ = ["Ending", "Event", "FeedOptions", "stream"]


@dataclasses.dataclass(frozen=True)
class Ending:
    """What one run wrote, or None if all was written before, and the rows of all runs."""

    tally: Tally | None
    n_seen: int
    #: The status of the request that stopped the run, or 0.
    stopped: int = 0
    #: Whether the same call would go on from there.
    resumable: bool = False
    #: Whether the input has no end, so that a request to stop is the usual way to end.
    endless: bool = False
    #: The records that all runs have set aside.
    n_rejects: int = 0


def stream(
    given: Any,
    settings: Settings,
    output: Output,
    listener: Listener,
    *,
    options: FeedOptions,
    watch: bool | None = None,
    checkpoint: str | None = None,
    checkpoint_every: int | None = None,
    flush_every: float | None = None,
    events: str | None = None,
    model: str | None = None,
    hints: str | None = None,
    rejects: str | None = None,
    metrics: str | int | None = None,
) -> Ending:
    """Label and learn every row of any input, from the checkpoint if it exists.

    See docs/command-line.md and docs/service.md.
    """
    set_aside: list[Reject] = []
    reading = dataclasses.replace(options.reading, reject=set_aside.append if rejects else None)
    stop = Request()  # The listener's takes its place once the job can be stopped.
    options = dataclasses.replace(
        options,
        tolerant=bool(rejects),
        reading=reading,
        note=listener.note,
        stopped=lambda: bool(stop.status),
    )
    output = dataclasses.replace(output, key_column=options.key_column)
    with contextlib.ExitStack() as stack:
        source = open_stream(given, options, watch, checkpoint, output)
        if isinstance(source, Feed):
            stack.callback(source.close)
        every = checkpoint_every or outputs.PART_ROWS
        reserved = _message_columns(options, source, output)
        job = Job(
            source, output, checkpoint, every, events, model, hints, rejects, reserved, flush_every
        )
        fresh = _checked(job, settings, listener, asks_every=bool(checkpoint_every))
        saved = None if checkpoint is None else Checkpoint(checkpoint, job, fresh, listener, stack)
        learner, position = saved.restore() if saved else (fresh, Position())
        if saved and position.finished and not job.feed:
            _confirm_finished(job, learner, saved, position, listener, stack)
            return _nothing_to_do(job, learner, position, listener)
        figures = Figures((learner.n_seen, position), feed=job.feed)
        if checkpoint and (n := learner.n_seen):
            words = f"Going on from {checkpoint}, which has seen {n:,} rows."
            if not job.feed:
                words += " The pipe's rows count as new." if job.live else " They are skipped."
            listener.note(words)
            figures.saved_at = os.path.getmtime(checkpoint)
            figures.clusters = len(learner.labeller.fitted.clusters.ids) if learner.labeller else 0
        if metrics is not None:
            listener.note(f"Serving metrics at {stack.enter_context(serving(metrics, figures))}")
        stop = stack.enter_context(listener.stoppable())
        run = Run(job, learner, saved, position, listener, figures, stop, stack)
        with _advising(saved):
            run.work(set_aside)
    if position.finished and run.position.finished and job.is_backlog and not stop.status:
        return _nothing_to_do(job, learner, position, listener)
    run.sum_up()
    if model is not None and learner.labeller is None and not stop.status:
        raise OutputError(f"Cannot write {model}: there is no Model.")
    return Ending(
        run.tally,
        learner.n_seen,
        stop.status,
        job.resumes_in_place,
        job.endless,
        run.position.n_rejects,
    )


@contextlib.contextmanager
def _advising(checkpoint: Checkpoint | None) -> Iterator[None]:
    """Make an error that ends a run advise only what the next run accepts."""
    try:
        yield
    except StreamscError as error:
        if isinstance(error, BadRecordError) and "--rejects" not in str(error):
            error.args = (f"{error} To set such input aside and go on, add --rejects FILE.",)
        if checkpoint:
            checkpoint.explain(error)
        raise


def _message_columns(options: FeedOptions, source: object, output: Output) -> tuple[str, ...]:
    """The columns that --kafka-key and --kafka-time name, if the job has a use for them."""
    key, time = options.key_column, options.time_column
    has_messages = isinstance(source, Feed) and source.scheme != "folder"
    for flag, name in (("--kafka-key", key), ("--kafka-time", time)):
        if name is not None and not (isinstance(name, str) and name):
            raise SettingError(f"{flag} must be the name of a column, not {name!r}.")
    if time and not has_messages:
        raise SettingError("--kafka-time keeps a message's time, but the input is no topic.")
    if key and not has_messages and not is_topic(output.target):
        raise SettingError("--kafka-key needs a topic as the input or as the output.")
    if key and key == time:
        raise SettingError(f"--kafka-key and --kafka-time both name {key!r}. Give each its own.")
    return tuple(filter(None, (key, time)))


def _checked(job: Job, settings: Settings, listener: Listener, *, asks_every: bool) -> Learner:
    """Refuse what cannot work, and give the Learner that a first run starts with."""
    checkpoint, output, source = job.checkpoint, job.output, job.source
    init = [os.fspath(settings.init)] if isinstance(settings.init, str | os.PathLike) else []
    # Once there is a checkpoint, it has all of that Model.
    gone = init and not os.path.exists(init[0]) and checkpoint and os.path.exists(checkpoint)
    earlier = None if gone else starting_point(settings.init)
    fresh = Learner(settings, earlier, summarised=listener.summarises)
    fresh.check_capacity()
    if checkpoint is not None and is_remote_file(output.target):
        raise SettingError(
            "--checkpoint promises each row once, which takes renames that an object store does "
            "not have. Write to a local folder and copy its parts, or leave the checkpoint out."
        )
    journals = {"--events": job.events, "--rejects": job.rejects}
    files = {"--checkpoint": checkpoint, **journals, "--model": job.model}
    if isinstance(source, Feed):
        inputs = [source.location.removeprefix("folder://")]
    else:
        inputs = source.paths
    outputs.check_outputs(output, files, inputs)
    outputs.check_outputs(output, journals, init)
    if job.feed and os.path.isdir(inputs[0]):
        for flag, path in (files | {"-o": output.target}).items():
            if path and not outputs.is_pipe(path) and is_visible_in(path, inputs[0]):
                raise OutputError(
                    f"{flag} {path} lies in the input, and would be read. Put it elsewhere."
                )
    if asks_every and checkpoint is None and not output.is_folder:
        raise SettingError("--checkpoint-every needs a place to save to. Add --checkpoint FILE.")
    if (seconds := job.flush_every) is not None:
        is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
        if not (is_number and 0 < seconds < math.inf):
            raise SettingError(
                f"--flush-every must be a positive number of seconds, not {seconds!r}."
            )
        if checkpoint is None and not output.is_folder:
            raise SettingError("--flush-every times parts and checkpoints. Write parts: -o DIR/")
    if job.appears_at_end and (
        ((asks_every or seconds) and checkpoint) or (job.feed and job.feed.options.watch)
    ):
        listener.note(
            f"Note: {output.target} is whole only at the end, so the checkpoint is saved only "
            "then. To go on after a kill, write parts: -o DIR/"
        )
    elif job.feed and checkpoint is None:
        listener.note("Note: without --checkpoint, the next run starts from the beginning.")
    return fresh


def _confirm_finished(
    job: Job,
    learner: Learner,
    checkpoint: Checkpoint,
    position: Position,
    listener: Listener,
    stack: contextlib.ExitStack,
) -> None:
    """Do only what a kill right after the last checkpoint, or an edit since, has left undone."""
    if not job.appears_at_end and not outputs.is_pipe(job.output.target):
        with job.output.open(learner.n_seen):
            sweep_leftovers(job)
    if (n_edits := learner.n_events - position.n_announced) > 0 and job.events:
        journals = Journals(job, position, stack)
        for event in learner.events[-n_edits:]:
            journals.events.write([event.to_json()])
            position = position.with_event(event.kind)
        position = dataclasses.replace(journals.synced(position), n_announced=learner.n_events)
        checkpoint.save(learner, position)
    if job.model is not None and learner.labeller and not os.path.exists(job.model):
        outputs.save_model(learner.labeller, job.model, job.output, listener)


def _nothing_to_do(job: Job, learner: Learner, position: Position, listener: Listener) -> Ending:
    rows = counted(learner.n_seen, "row")
    listener.note(f"Nothing to do: {job.checkpoint} shows that all {rows} are written.")
    return Ending(None, learner.n_seen, n_rejects=position.n_rejects)
