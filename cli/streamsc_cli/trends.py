"""streamsc trends"""

from typing import Annotated

from typer import Argument, Option


def run(
    checkpoint: Annotated[str, Argument(metavar="CHECKPOINT", help="Its job may be running.")],
    *,
    period: Annotated[
        str | None,
        Option(metavar="LENGTH", help="Such as 1h, 1d (default) or 1w; without --time, rows."),
    ] = None,
    output: Annotated[
        str, Option("-o", "--output", metavar="OUT", help="A file. Default: standard output.")
    ] = "-",
    format: Annotated[
        str | None, Option(metavar="NAME", help="parquet, ipc, csv, tsv or jsonl.")
    ] = None,
) -> None:
    """Write each cluster's rows and share for each period of a stream, under today's ids."""
    from streamsc.jobs.trends import write_trends

    write_trends(checkpoint, period, output, format)
