"""The pass that labels every row with one Model, for `cluster` and `assign`."""

import contextlib
import time
from collections.abc import Iterator

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.fronts.model import Model
from streamsc.fronts.rows import check_rows, result_batch, unassigned
from streamsc.io.matrices import with_matrices
from streamsc.io.parts import Parts
from streamsc.io.results import with_results
from streamsc.io.sinks import Sink
from streamsc.io.sources import Source
from streamsc.model.fitted import Assignment
from streamsc_cli import console, signals
from streamsc_cli.ahead import Item, read_ahead
from streamsc_cli.flags import Writing
from streamsc_cli.outputs import PART_ROWS, open_output
from streamsc_cli.summary import Tally

# Seconds for which a live input's rows wait at most before their part appears.
PART_SECONDS = 10.0


def label_rows(model: Model, source: Source, writing: Writing, total: int | None) -> Tally:
    """Write each row with its results. A signal ends a live input, and abandons any other."""
    tally, part_start, part_time = Tally(), 0, time.monotonic()
    with (
        signals.deferred() if source.live else contextlib.nullcontext(signals.Request()) as stop,
        open_output(writing) as output,
        console.progress("Assigning", total, writing.target) as advance,
        contextlib.closing(read_ahead(_assigned(model, source), stop)) as items,
    ):
        for item in _keeping_rows(items, output) if source.live else items:
            if item is not None:
                batch, results = item
                output.write(labelled(batch, results, writing))
                tally.add(results)
                advance(batch.num_rows)
            late = source.live and time.monotonic() - part_time > PART_SECONDS
            if isinstance(output, Parts) and (late or tally.n_rows - part_start >= PART_ROWS):
                output.seal()
                if source.live:
                    output.publish()
                part_start, part_time = tally.n_rows, time.monotonic()
    return tally


def labelled(batch: pa.RecordBatch, results: Assignment, writing: Writing) -> pa.RecordBatch:
    return with_results(batch, result_batch(results), writing.kept, writing.prefix)


def check_columns(batch: pa.RecordBatch, writing: Writing) -> None:
    """Refuse a wrong --keep or a clash with the results' names, before any rows are labelled."""
    labelled(batch.slice(0, 0), unassigned(0), writing)


def _keeping_rows(items: Iterator[Item], output: Sink | Parts) -> Iterator[Item]:
    """A pipe's good rows cannot be read again, so their part appears before an error does."""
    try:
        yield from items
    except InputError:
        if isinstance(output, Parts):
            output.seal()
            output.publish()
        raise


def _assigned(model: Model, source: Source) -> Iterator[tuple[pa.RecordBatch, Assignment]]:
    done = 0
    for batch, rows in with_matrices(source.batches(), model._features):
        check_rows(rows, done, model._on_invalid)
        done += batch.num_rows
        yield batch, model._fitted.assign(rows, model._n_threads)
