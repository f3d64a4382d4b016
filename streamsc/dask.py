"""Fit and assign Parquet files on a Dask cluster. Rows stay on the workers, apart from the sample.

See docs/scaling-out.md.
"""

from __future__ import annotations

import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any

from streamsc.engine.uniform import UniformSample
from streamsc.fronts import parts, pieces, scheduler
from streamsc.fronts.labeller import Labeller, Tally
from streamsc.fronts.scheduler import connect
from streamsc.io.sources import open_source

if TYPE_CHECKING:
    from distributed import Client

    from streamsc.fronts.model import Model
    from streamsc.io.columns import Selection
    from streamsc.io.parquet import ParquetPiece
    from streamsc.io.spec import FeatureSpec
    from streamsc.settings import Settings

__all__ = ["Tally", "assign", "connect", "fit"]

# Enough rows that a task's work hides its scheduling, and a billion make only a few thousand tasks.
ROWS_PER_TASK = 250_000


def fit(
    source: Any,
    n_clusters: int | None = None,
    *,
    client: Client,
    rows_per_task: int = ROWS_PER_TASK,
    **settings: Any,
) -> Model:
    """Sample Parquet files on the workers, and cluster the sample here.

    The sample is the one that `streamsc.fit` draws, whatever the files and the workers.

    Parameters
    ----------
    source
        A Parquet file, folder, glob or URI, or a list of them, that the workers can read too.
    n_clusters, **settings
        As for `streamsc.fit`.
    client
        From `connect`, or any `distributed.Client`.
    rows_per_task
        A task takes whole row groups of one file until it has this many rows.
    """
    from streamsc.fronts.batch import batch_settings

    checked = batch_settings(n_clusters=n_clusters, **settings)
    return _fit_pieces(pieces.plan(open_source(source), rows_per_task), checked, client)


def assign(
    model: Model,
    source: Any,
    output_dir: str | os.PathLike[str],
    *,
    client: Client,
    keep: Selection | None = None,
    prefix: str = "",
    format: str | None = None,
    rows_per_task: int = ROWS_PER_TASK,
) -> Tally:
    """Assign every row on the workers, each of which writes its own parts.

    Parameters
    ----------
    model
        It travels once to each worker.
    source, client, rows_per_task
        As for `fit`.
    output_dir
        A folder that the workers share with this machine: new, empty, or left by the same call.
        Its parts, in the order of their names, hold the input's rows in order. `_SUCCESS` appears
        when all are there.
    keep, prefix
        The input's columns to write (all by default), and what to put before the results' names.
    format
        parquet, ipc, csv, tsv or jsonl. By default that of the folder's extension, else parquet.
    """
    opened = open_source(source)
    planned = pieces.plan(opened, rows_per_task)
    labeller = Labeller.of(model, keep, prefix)
    folder = parts.PartFolder.of(output_dir, format, labeller, planned)
    if planned:
        # This also finds a wrong column or name before anything is written.
        settle = functools.partial(
            pieces.choose_reader, model._features, planned[0], labeller.keep, prefix
        )
        labeller = dataclasses.replace(labeller, reader=scheduler.run(client, settle))
    folder.prepare(opened)
    if planned:
        tallies = scheduler.map_with(
            client, pieces.write_part, labeller, planned, folder.paths(), format=folder.format
        )
    else:
        tallies = [labeller.write(opened.batches(), 0, folder.paths()[0], folder.format)]
    folder.finish()
    return sum(tallies[1:], tallies[0])


def _fit_pieces(planned: list[ParquetPiece], settings: Settings, client: Client) -> Model:
    from streamsc.fronts.batch import fit_drawn

    return fit_drawn(*_draw_sample(planned, settings, client), settings)


def _draw_sample(
    planned: list[ParquetPiece], settings: Settings, client: Client
) -> tuple[UniformSample, FeatureSpec | None, int]:
    from streamsc.fitting.fit import sample_size

    size, seed = sample_size(settings), settings.seed
    if not planned:
        return UniformSample(size, seed), None, 0
    choose = functools.partial(
        pieces.choose_features, pieces.opening(planned), settings.features, settings.exclude
    )
    features = scheduler.run(client, choose)
    draw = functools.partial(pieces.sample_piece, features, size, seed, settings.on_invalid)
    sample = scheduler.map_reduce(client, draw, pieces.merged, planned)
    return sample, features, sum(piece.n_rows for piece in planned)
