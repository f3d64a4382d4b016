"""streamsc assign"""

from typing import Annotated

from typer import Argument, Option

from streamsc_cli import console, flags
from streamsc_cli.listener import Terminal


def run(
    model: Annotated[str, Argument(metavar="MODEL", help="A saved Model or a checkpoint.")],
    inputs: flags.Inputs,
    *,
    writing: flags.Writing,
    top: Annotated[
        int | None, Option(metavar="N", help="Add the N likeliest clusters, with probabilities.")
    ] = None,
    running: flags.Running,
    reading: flags.Reading,
    dask: flags.Dask = None,
) -> None:
    """Label rows with a saved Model, which does not change."""
    terminal = Terminal()
    from streamsc.jobs.assigning import assign

    source, output = reading.open(inputs), writing.checked()
    with console.compile_notice():
        tally = assign(model, source, output, terminal, dask, top=top, **running.keywords())
    terminal.sum_up(tally, output.target)
