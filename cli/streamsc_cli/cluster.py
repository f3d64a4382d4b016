"""streamsc cluster"""

from typing import Annotated

from typer import Option

from streamsc_cli import console, flags
from streamsc_cli.listener import Terminal


def run(
    inputs: flags.Inputs,
    *,
    writing: flags.Writing,
    model: Annotated[
        str | None, Option(metavar="FILE", help="Save the Model. Without -o, do only that.")
    ] = None,
    sample_weight: Annotated[
        str | None, Option(metavar="COLUMN", help="A column with the weight of each row.")
    ] = None,
    hints: flags.Hints = None,
    fitting: flags.Fitting,
    reading: flags.Reading,
    dask: flags.Dask = None,
) -> None:
    """Cluster a finite input: sample it, fit, and label every row."""
    terminal = Terminal()
    from streamsc.jobs.assigning import cluster
    from streamsc.jobs.compiling import on_a_spare_core
    from streamsc.settings import Settings

    settings, source = Settings(**fitting.keywords()), reading.open(inputs)
    output = None if model is not None and writing.output is None else writing.checked()
    with on_a_spare_core(settings.n_threads), console.compile_notice():
        tally = cluster(source, settings, output, model, terminal, dask, sample_weight, hints)
    if tally and output:
        terminal.sum_up(tally, output.target)
