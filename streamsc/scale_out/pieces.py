"""Cut a Parquet input into pieces, and what a worker does with each. Nothing here knows Dask."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import numbers
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from streamsc.errors import InputError, OutputError, SettingError
from streamsc.io.features import roles
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.peeking import peek_features
from streamsc.io.features.tables import settle
from streamsc.io.sinks.opener import open_sink
from streamsc.io.sources.parquet import ParquetPiece, row_group_sizes
from streamsc.labelling.labeller import Labelled, Labeller
from streamsc.labelling.results import Columns, Tally

if TYPE_CHECKING:
    import pyarrow as pa

    from streamsc.io.convert.columns import Selection
    from streamsc.io.features.extras import Extras
    from streamsc.io.features.spec import FeatureSpec
    from streamsc.io.sources.files import InputFile
    from streamsc.io.sources.opener import Source
    from streamsc.labelling.sampling import Drawn
    from streamsc.settings import Settings, Strings


def plan(source: Source, min_rows: int) -> list[ParquetPiece]:
    """The pieces, under paths that hold in any working directory. Only footers are read."""
    if not isinstance(min_rows, numbers.Integral) or min_rows < 1:
        raise SettingError(
            f"rows_per_task={min_rows!r} is not possible; give a whole number from 1 up"
        )
    pieces = source.pieces(min_rows)
    if pieces is None:
        problem = "is not Parquet" if source.files else "is not a file"
        raise InputError(
            f"Dask workers read Parquet files, and {source.name} {problem}. Save it as Parquet "
            "where the workers can read it, or run without Dask."
        )
    return [dataclasses.replace(piece, file=_anchored(piece.file)) for piece in pieces]


def opening(pieces: Sequence[ParquetPiece]) -> list[InputFile]:
    """The files that hold the rows on which features are chosen."""
    files = [piece.file for piece in pieces if piece.first_row < roles.ENOUGH_ROWS]
    firsts = [p.row_groups[0] == 0 for p in pieces[: len(files)]]
    return [file for file, first in zip(files, firsts, strict=True) if first]


def choose_features(
    files: Sequence[InputFile],
    features: Selection | None,
    exclude: Selection | None,
    reserved: Sequence[str],
    strings: Strings,
) -> FeatureSpec:
    """Choose on the batches that one machine would see, which do not stop at a piece's end."""
    batches = (batch for file in files for batch in _whole(file).batches())
    with contextlib.closing(batches):
        return peek_features(batches, features, exclude, reserved, strings)[0]


def settled(
    features: FeatureSpec,
    piece: ParquetPiece,
    check: Callable[[pa.RecordBatch], object] | None = None,
) -> FeatureSpec:
    """Settle on column names once, so that no piece reads other columns than the first does."""
    batch = next(_whole(piece.file).batches())
    next(with_matrices([batch], features))
    if check:
        check(batch)
    return settle(features, batch)


def sample_piece(
    empty: Drawn,
    columns: Sequence[str] | None,
    settings: Settings,
    extras: Extras,
    piece: ParquetPiece,
) -> Drawn:
    """`columns` are read in their order, so that unnamed features are alike in all files."""
    drawn = copy.deepcopy(empty)
    assert drawn.features is not None
    for part in extras.parts(_batches(piece, columns), drawn.features, settings, piece.first_row):
        drawn.add(part, piece.first_row + drawn.n_rows)
    return drawn


def merged(first: Drawn, *others: Drawn) -> Drawn:
    """A new summary, since a task that runs again must find its inputs unchanged."""
    whole = copy.deepcopy(first)
    for other in others:
        whole.merge(other)
    return whole


def write_part(
    labeller: Labeller, piece: ParquetPiece, path: str, columns: Columns, format: str
) -> Tally:
    if not os.path.isdir(folder := os.path.dirname(path)):
        raise OutputError(
            f"A worker cannot see the folder {folder}. Write to a file system that this machine "
            "and all workers share, under the same path."
        )
    # With no column to keep, the others need not be read.
    needed = labeller.settled.needed if labeller.settled and columns.keep == () else None
    return write_all(
        labeller.label(_batches(piece, needed), piece.first_row), path, columns, format
    )


def write_all(labelled: Labelled, path: str, columns: Columns, format: str) -> Tally:
    """Write batches with their results to one file, whole or not at all."""
    tally = Tally()
    with open_sink(path, format, keep_text=True) as sink:
        for batch, results in labelled:
            sink.write(columns.beside(batch, results))
            tally += Tally.of(results)
    return tally


def _anchored(file: InputFile) -> InputFile:
    if file.filesystem is not None:
        return file
    # Not `abspath`, which would resolve ".." without regard to symbolic links.
    return dataclasses.replace(file, path=os.path.join(os.getcwd(), file.path))


def _whole(file: InputFile) -> ParquetPiece:
    _check_visible(file)
    sizes = row_group_sizes(file)
    return ParquetPiece(file, tuple(range(len(sizes))), 0, sum(sizes))


def _batches(piece: ParquetPiece, columns: Sequence[str] | None) -> Iterator[pa.RecordBatch]:
    _check_visible(piece.file)
    done = 0
    with contextlib.suppress(IndexError):  # A row group is gone, which the count below shows.
        for batch in piece.batches(columns):
            done += batch.num_rows
            yield batch
    if done != piece.n_rows:
        raise InputError(
            f"{piece.file.path} changed during the run, or differs on a worker: {done:,} rows "
            f"were found in place of {piece.n_rows:,}. Run again when nothing writes to it."
        )


def _check_visible(file: InputFile) -> None:
    if file.filesystem is None and not os.path.exists(file.path):
        raise InputError(
            f"A worker cannot see {file.path}. Put the input on a file system that this machine "
            "and all workers share, under the same path, or give its URI."
        )
