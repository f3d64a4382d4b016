"""The two passes over a Parquet input on Dask: drawing the sample, and labelling every row."""

from __future__ import annotations

import dataclasses
import functools
import os
from typing import TYPE_CHECKING

from streamsc.errors import InputError, SettingError
from streamsc.io.features.extras import Extras
from streamsc.io.features.matrices import warn_of_late_columns
from streamsc.io.sources.opener import Source
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Columns, Tally
from streamsc.scale_out import pieces, scheduler
from streamsc.scale_out.parts import PartFolder
from streamsc.settings import Settings
from streamsc.storage.labeller import starting_point

if TYPE_CHECKING:
    from distributed import Client

    from streamsc.labelling.sampling import Drawn

# Enough rows that a task's work hides its scheduling, and a billion make only a few thousand tasks.
ROWS_PER_TASK = 250_000


def draw(
    source: Source,
    settings: Settings,
    client: Client,
    extras: Extras,
    rows_per_task: int = ROWS_PER_TASK,
) -> Drawn:
    """The sample that one machine would draw."""
    from streamsc.labelling.sampling import Drawn, empty_sample

    earlier = starting_point(settings.init)
    if not isinstance(extras.weights, str | None) or not isinstance(extras.hints, str | None):
        raise SettingError("On Dask, sample_weight and hints must be the names of columns.")
    none, planned = empty_sample(settings, 1), pieces.plan(source, rows_per_task)
    if not planned:
        return Drawn(none, None, 0)
    if earlier:
        features = earlier.features
        read = scheduler.run(client, functools.partial(pieces.settled, features, planned[0]))
    else:
        choice = pieces.opening(planned), settings.features, settings.exclude, extras.columns
        choose = functools.partial(pieces.choose_features, *choice, settings.strings)
        features = read = scheduler.run(client, choose)
        warn_of_late_columns(source, settings.features)
    features = features.without(settings.no_data)
    columns = list(dict.fromkeys([*read.needed, *extras.columns])) if read.needed else None
    columns = None if features.caption else columns
    reading = Settings(seed=settings.seed, on_invalid=settings.on_invalid)
    empty = Drawn.empty(features, settings, sparse=read.sparse)
    work = functools.partial(pieces.sample_piece, empty, columns, reading, extras)
    drawn = scheduler.map_reduce(client, work, pieces.merged, planned)
    return dataclasses.replace(drawn, earlier=earlier)


def label(
    labeller: Labeller,
    source: Source,
    target: str | os.PathLike[str],
    columns: Columns,
    format: str | None,
    client: Client,
    rows_per_task: int = ROWS_PER_TASK,
) -> Tally:
    """Have the workers write a part for each piece, on one thread each."""
    planned = pieces.plan(source, rows_per_task)
    name_parts = functools.partial(PartFolder.of, target, format, labeller, columns, planned)
    folder = name_parts()
    if planned:
        # This also finds a wrong column or name before anything is written.
        check = functools.partial(columns.check, like=labeller.nothing)
        settle = functools.partial(pieces.settled, labeller.features, planned[0], check)
        labeller = dataclasses.replace(labeller, settled=scheduler.run(client, settle), n_threads=1)
    folder.prepare(source)
    paths, kind = folder.paths(), folder.format
    if planned:
        tallies = scheduler.map_with(
            client, pieces.write_part, labeller, planned, paths, columns=columns, format=kind
        )
    else:
        tallies = [pieces.write_all(labeller.label(source.batches()), paths[0], columns, kind)]
    if name_parts() != folder:  # The names hold a digest of each file's size and time.
        raise InputError(
            f"{source.name} changed during the run, so the parts in {folder.path} may mix old rows "
            "with new ones. Empty that folder, and run again when nothing writes to the input."
        )
    folder.finish()
    return sum(tallies, Tally(counts=dict.fromkeys(labeller.fitted.clusters.ids.tolist(), 0)))
