"""streamsc assign"""

import dataclasses
import time
from typing import Annotated

from typer import Argument

from streamsc_cli import console, flags


def run(
    model: Annotated[str, Argument(metavar="MODEL", help="A saved Model or a checkpoint.")],
    inputs: flags.Inputs,
    *,
    writing: flags.Writing,
    running: flags.Running,
    reading: flags.Reading,
    dask: flags.Dask = None,
) -> None:
    """Label rows with a saved Model, which does not change."""
    started = time.monotonic()
    from streamsc.fronts.model import Model
    from streamsc.io.parts import check_empty, is_folder
    from streamsc.settings import Settings
    from streamsc_cli import distributed, labelling, outputs, summary

    loaded = Model.load(model)
    settings = Settings(**{"on_invalid": loaded._on_invalid, **running.keywords()})
    loaded = dataclasses.replace(
        loaded, _on_invalid=settings.on_invalid, _n_threads=settings.n_threads
    )
    source = reading.open(inputs)
    outputs.check_outputs(writing, {}, [model, *inputs, *source.files])
    if is_folder(writing.target) and not dask:
        check_empty(writing.target)
    with console.compile_notice():
        if dask:
            with distributed.connected(dask, source, writing) as client:
                tally = distributed.label_on_workers(client, loaded, source, writing)
        else:
            tally = labelling.label_rows(loaded, source, writing, source.n_rows)
    console.say(*summary.model_lines(loaded), *summary.result_lines(tally, writing.target, started))
