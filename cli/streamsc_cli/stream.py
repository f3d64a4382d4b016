"""streamsc stream"""

from typing import Annotated

from typer import Option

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
    events: Annotated[
        str | None, Option(metavar="FILE", help="Write drift, births and so on as JSON Lines.")
    ] = None,
    model: Annotated[str | None, Option(metavar="FILE", help="Save the last Model.")] = None,
    hints: flags.Hints = None,
    streaming: flags.Streaming,
    reading: flags.Reading,
) -> None:
    """Cluster a stream in one pass, and follow its drift."""
    terminal = Terminal()
    from streamsc.jobs.streaming import stream
    from streamsc.settings import Settings

    settings, source, output = (
        Settings(**streaming.keywords()),
        reading.open(inputs),
        writing.checked(),
    )
    with console.compile_notice():
        end = stream(
            source,
            settings,
            output,
            terminal,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
            events=events,
            model=model,
            hints=hints,
        )
    if end.tally:
        terminal.sum_up(end.tally, output.target)
    if end.stopped:
        again = " Run the same command to go on." * end.resumable
        console.say(f"Stopped after {counted(end.n_seen, 'row')}.{again}")
        if not source.live:
            raise SystemExit(end.stopped)
