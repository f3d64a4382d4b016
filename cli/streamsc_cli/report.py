"""streamsc report"""

from typing import Annotated

from typer import Argument, Option

from streamsc_cli import console, flags


def run(
    model: Annotated[str, Argument(metavar="MODEL", help="A saved Model or a checkpoint.")],
    inputs: Annotated[
        list[str] | None,
        Argument(metavar="[IN]...", help="Rows to take each cluster's examples from."),
    ] = None,
    *,
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="The HTML file to write.")
    ] = "report.html",
    show: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="The column of IN to show for a row. Default: its sentences."
        ),
    ] = None,
    image_shape: Annotated[
        str | None, Option(metavar="HxW", help="Draw rows and bases as pictures of this size.")
    ] = None,
    by_column: Annotated[
        bool, Option("--by-column", help="The pixels are stored column by column.")
    ] = False,
    reading: flags.Reading,
) -> None:
    """Write one HTML page that shows whether the clusters are real, and what each one is."""
    from streamsc.jobs.outputs import check_outputs
    from streamsc.report.page import write_report

    source = reading.open(inputs) if inputs else None
    read = [model, *(source.paths if source else ())]
    check_outputs(None, {"--output": output}, read)
    with console.compile_notice():
        facts = write_report(
            model, output, source, show=show, image_shape=image_shape, by_column=by_column
        )
    console.say(f"{facts['summary']['headline']}. Open {output} in a browser.")
