"""streamsc stream"""

import contextlib
import os
from collections.abc import Iterator
from typing import Annotated

from typer import Option

from streamsc.errors import StreamscError
from streamsc.words import counted
from streamsc_cli import console, flags
from streamsc_cli.listener import Terminal


def run(
    inputs: flags.Inputs,
    *,
    writing: flags.Writing,
    checkpoint: Annotated[
        str | None, Option(metavar="FILE", help="Save the state here, and go on from it.")
    ] = None,
    checkpoint_every: Annotated[
        int | None,
        Option(metavar="ROWS", min=1, help="Rows per checkpoint and part. Default: a million."),
    ] = None,
    flush_every: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The longest wait for a part. Default: 3; a pipe, 10."),
    ] = None,
    events: Annotated[
        str | None, Option(metavar="FILE", help="Write drift, births and so on as JSON Lines.")
    ] = None,
    model: Annotated[str | None, Option(metavar="FILE", help="Save the last Model.")] = None,
    watch: Annotated[
        bool | None,
        Option("--watch/--no-watch", help="Wait for new files or messages. Default: for a topic."),
    ] = None,
    rejects: Annotated[
        str | None, Option(metavar="FILE", help="Set records that cannot be read aside, and go on.")
    ] = None,
    metrics: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve figures for Prometheus.")
    ] = None,
    accept_loss: Annotated[
        bool, Option("--accept-loss", help="Go on if unread messages have been removed.")
    ] = False,
    kafka_key: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Keep each message's key here, and key an output topic."),
    ] = None,
    kafka_time: Annotated[
        str | None, Option(metavar="COLUMN", help="Keep each message's time here.")
    ] = None,
    hints: flags.Hints = None,
    streaming: flags.Streaming,
    reading: flags.Reading,
) -> None:
    """Cluster files, a pipe, a growing folder or kafka://HOST:PORT/TOPIC, and follow the drift."""
    terminal = Terminal()
    from streamsc.jobs.compiling import on_a_spare_core
    from streamsc.jobs.files import ReadOptions
    from streamsc.jobs.streaming import FeedOptions, stream
    from streamsc.settings import Settings

    settings, output = Settings(**streaming.keywords()), writing.checked()
    how = ReadOptions(**reading.keywords())
    with on_a_spare_core(settings.n_threads), console.compile_notice(), _memory_advice(checkpoint):
        end = stream(
            inputs,
            settings,
            output,
            terminal,
            options=FeedOptions(
                accept_loss=accept_loss,
                config=output.config,
                reading=how,
                key_column=kafka_key,
                time_column=kafka_time,
            ),
            watch=watch,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
            flush_every=flush_every,
            events=events,
            model=model,
            hints=hints,
            rejects=rejects,
            metrics=metrics,
        )
    if end.tally:
        terminal.sum_up(end.tally, output.target)
    if end.stopped:
        again = " Run the same command to go on." * end.resumable
        console.say(f"Stopped after {counted(end.n_seen, 'row')}.{again}")
        if not end.endless:
            raise SystemExit(end.stopped)


@contextlib.contextmanager
def _memory_advice(checkpoint: str | None) -> Iterator[None]:
    """The usual advice is a smaller sample, which a checkpoint would refuse."""
    try:
        yield
    except MemoryError:
        if checkpoint is None or not os.path.exists(checkpoint):
            raise
        raise StreamscError("out of memory. Give the job more, and run the same command.") from None
