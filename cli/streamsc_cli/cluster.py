"""streamsc cluster"""

import contextlib
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamsc_cli import console, flags

if TYPE_CHECKING:
    from streamsc.arrays import Matrix
    from streamsc.fronts.model import Model
    from streamsc.io.sources import Source
    from streamsc.io.spec import FeatureSpec
    from streamsc.settings import Settings


def run(
    inputs: flags.Inputs,
    *,
    writing: flags.Writing,
    model: Annotated[
        str | None, Option(metavar="FILE", help="Save the Model. Without -o, do only that.")
    ] = None,
    fitting: flags.Fitting,
    reading: flags.Reading,
    dask: flags.Dask = None,
) -> None:
    """Cluster a finite input: sample it, fit, and label every row."""
    started = time.monotonic()
    from streamsc.fitting.fit import sample_size
    from streamsc.io.parts import check_empty, is_folder
    from streamsc.io.sources import spooled
    from streamsc.settings import Settings
    from streamsc_cli import distributed, labelling, outputs, summary

    keywords = fitting.keywords()
    settings = Settings(**keywords)
    sample_size(settings)  # Refuses an unknown solver or parameter before the input is read.
    source = reading.open(inputs)
    rows_out = None if model is not None and writing.output is None else writing
    outputs.check_outputs(rows_out, {"--model": model}, [*inputs, *source.files])
    if is_folder(writing.target) and not dask:
        check_empty(writing.target)
    with contextlib.ExitStack() as stack:
        stack.enter_context(console.compile_notice())
        client = dask and stack.enter_context(distributed.connected(dask, source, rows_out))
        if rows_out and not client:
            source = stack.enter_context(spooled(source))
            if (first := next(source.batches(), None)) is not None:
                labelling.check_columns(first, writing)
            del first
        if client:
            from streamsc.dask import fit

            with console.progress("Sampling on Dask"):
                fitted, n_rows = fit(source, client=client, **keywords), source.n_rows
        else:
            fitted, n_rows = _fit(source, settings)
        console.say(*summary.model_lines(fitted))
        if model is not None:
            outputs.save_model(fitted, model, writing)
        if rows_out:
            tally = (
                distributed.label_on_workers(client, fitted, source, writing)
                if client
                else labelling.label_rows(fitted, source, writing, n_rows)
            )
            console.say(*summary.result_lines(tally, writing.target, started))


def _fit(source: "Source", settings: "Settings") -> "tuple[Model, int]":
    from streamsc.fronts.batch import draw_sample, fit_drawn
    from streamsc.io.matrices import read_matrices

    def matrices(advance: console.Advance) -> "Iterator[tuple[FeatureSpec, Matrix]]":
        for spec, rows in read_matrices(
            source, features=settings.features, exclude=settings.exclude
        ):
            advance(rows.shape[0])
            yield spec, rows

    with console.progress("Sampling", source.n_rows) as advance:
        sample, features, n_rows = draw_sample(matrices(advance), settings)
    with console.progress("Clustering the sample"):
        return fit_drawn(sample, features, n_rows, settings), n_rows
