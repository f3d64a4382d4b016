"""The jobs over a finite input: fit a Model, and label every row with one, here or on Dask."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from streamsc.errors import InputError, SettingError, warn
from streamsc.io.features.extras import Extras
from streamsc.io.sinks.folder import check_only
from streamsc.io.sinks.parts import Parts
from streamsc.io.sources.opener import Source, spooled
from streamsc.io.uris import is_uri
from streamsc.jobs import outputs
from streamsc.jobs.ahead import Item, read_ahead
from streamsc.jobs.control import Listener, Request
from streamsc.jobs.outputs import Output, check_outputs, save_model
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Tally, unassigned
from streamsc.settings import Settings
from streamsc.storage.labeller import load_labeller, starting_point
from streamsc.words import about_losses

__all__ = ["Tally", "assign", "cluster"]


def cluster(
    source: Source,
    settings: Settings,
    output: Output | None,
    model: str | None,
    listener: Listener,
    dask: str | None = None,
    weights: str | None = None,
    hints: str | None = None,
) -> Tally | None:
    """Fit, save the Model at `model`, and label the rows if there is an output."""
    from streamsc.fitting.fit import sample_size
    from streamsc.labelling.sampling import draw

    sample_size(settings)  # Refuses an unknown solver or parameter before the input is read.
    earlier, extras = starting_point(settings.init), Extras(weights, hints)
    check_outputs(output, {"--model": model}, source.paths)
    check_outputs(output, {}, [settings.init] if earlier else [])
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(_workers(dask, source, output))
        if output and not client:
            source = stack.enter_context(spooled(source))
            if (first := next(source.batches(), None)) is not None:
                named = hints is not None or (earlier and earlier.nothing.names)
                output.columns.check(first, unassigned(0, {} if named else None))
            del first
        if client:
            from streamsc.scale_out import passes

            with listener.progress("Sampling on Dask"):
                drawn = passes.draw(source, settings, client, extras)
        else:
            with listener.progress("Sampling", source.n_rows) as advance:
                drawn = draw(source, settings, extras, advance, earlier)
        with listener.progress("Clustering the sample"):
            labeller = drawn.fit(settings, summarised=True)
        n_rows = drawn.n_rows
        del drawn
        listener.note(*labeller.describe())
        if model is not None:
            save_model(labeller, model, output, listener)
        return _label(labeller, source, output, n_rows, listener, client) if output else None


def assign(
    model: str,
    source: Source,
    output: Output,
    listener: Listener,
    dask: str | None = None,
    **settings: Any,
) -> Tally:
    """Label the rows with the stored Model. `settings` are those of `Labeller.changed`."""
    labeller = load_labeller(model).changed(**settings)
    check_outputs(output, {}, [model, *source.paths])
    with _workers(dask, source, output) as client:
        tally = _label(labeller, source, output, source.n_rows, listener, client)
    listener.note(*labeller.describe())
    if words := about_losses(tally.n_invalid, tally.n_rows, labeller.on_invalid):
        warn(words)
    return tally


@contextlib.contextmanager
def _workers(address: str | None, source: Source, output: Output | None) -> Iterator[Any]:
    """A Dask client once it is clear that workers can do this job, or None without an address."""
    if not address:
        if output and output.is_folder and not is_uri(output.target):
            check_only(output.target)
        yield None
        return
    from streamsc.scale_out.scheduler import connect, require_dask

    require_dask()
    if output and not output.is_folder:
        raise SettingError(
            f"With --dask each worker writes its own parts, but the output is {output.target}. "
            "Give a folder: -o DIR/"
        )
    if source.pieces() is None:
        raise SettingError(f"--dask reads Parquet files, which {source.name} is not. Leave it out.")
    with connect(address) as client:
        yield client


def _label(
    labeller: Labeller,
    source: Source,
    output: Output,
    total: int | None,
    listener: Listener,
    client: Any,
) -> Tally:
    """Write each row with its results. A request to stop ends a live input."""
    columns = output.columns
    if client:
        from streamsc.scale_out import passes

        with listener.progress("Assigning on Dask"):
            return passes.label(labeller, source, output.target, columns, output.format, client)
    tally, part_start, part_time = Tally(), 0, time.monotonic()
    with (
        listener.stoppable() if source.live else contextlib.nullcontext(Request()) as stop,
        output.open() as sink,
        listener.progress("Assigning", total, output.target) as advance,
        contextlib.closing(read_ahead(labeller.label(source.batches()), stop)) as items,
    ):
        for item in _keeping_rows(items, sink) if source.live else items:
            if item is not None:
                batch, results = item
                sink.write(columns.beside(batch, results))
                tally += Tally.of(results)
                advance(batch.num_rows)
            late = source.live and time.monotonic() - part_time > outputs.PART_SECONDS
            if isinstance(sink, Parts) and (late or tally.n_rows - part_start >= outputs.PART_ROWS):
                sink.seal()
                if source.live:
                    sink.publish()
                part_start, part_time = tally.n_rows, time.monotonic()
    return tally


def _keeping_rows(items: Iterator[Item], output: object) -> Iterator[Item]:
    """A pipe's good rows cannot be read again, so their part appears before an error does."""
    try:
        yield from items
    except InputError:
        if isinstance(output, Parts):
            output.seal()
            output.publish()
        raise
