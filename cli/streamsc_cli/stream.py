"""streamsc stream"""

import time
from typing import Annotated

from typer import Option

from streamsc_cli import console, flags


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
    streaming: flags.Streaming,
    reading: flags.Reading,
) -> None:
    """Cluster a stream in one pass, and follow its drift."""
    started = time.monotonic()
    from streamsc.errors import SettingError
    from streamsc.fronts.clusterer import SubspaceClusterer
    from streamsc.io.parts import is_folder
    from streamsc_cli import outputs
    from streamsc_cli.streaming.job import Job
    from streamsc_cli.streaming.runner import run_job

    fresh = SubspaceClusterer(**streaming.keywords())
    source = reading.open(inputs)
    files = {"--checkpoint": checkpoint, "--events": events, "--model": model}
    outputs.check_outputs(writing, files, [*inputs, *source.files])
    if checkpoint_every and checkpoint is None and not is_folder(writing.target):
        raise SettingError("--checkpoint-every needs a place to save to. Add --checkpoint FILE.")
    job = Job(source, writing, checkpoint, checkpoint_every or outputs.PART_ROWS, events, model)
    if checkpoint_every and checkpoint and job.appears_at_end:
        console.say(
            f"Note: {writing.target} is whole only at the end, so the checkpoint is saved only "
            "then. To go on after a kill, write parts: -o DIR/"
        )
    with console.compile_notice():
        run_job(job, fresh, started)
