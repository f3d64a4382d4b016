"""Cut a Parquet input into pieces, and what a worker does with each. Nothing here knows Dask."""

from __future__ import annotations

import contextlib
import dataclasses
import numbers
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from streamsc.engine.uniform import UniformSample
from streamsc.errors import InputError, OutputError, SettingError
from streamsc.fronts.labeller import Labeller, Tally, checked_matrix
from streamsc.fronts.rows import result_batch, unassigned
from streamsc.io import roles
from streamsc.io.features import peek_features
from streamsc.io.parquet import ParquetPiece, row_group_sizes
from streamsc.io.results import with_results

if TYPE_CHECKING:
    import pyarrow as pa

    from streamsc.io.columns import Selection
    from streamsc.io.files import InputFile
    from streamsc.io.sources import Source
    from streamsc.io.spec import FeatureSpec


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
    files: Sequence[InputFile], features: Selection | None, exclude: Selection | None
) -> FeatureSpec:
    """Choose on the batches that one machine would see, which do not stop at a piece's end."""
    batches = (batch for file in files for batch in _whole(file).batches())
    with contextlib.closing(batches):
        return peek_features(batches, features, exclude)[0]


def choose_reader(
    features: FeatureSpec, piece: ParquetPiece, keep: Selection | None, prefix: str
) -> FeatureSpec:
    """Settle on column names once, so that no piece reads other columns than the first does."""
    batch = next(_whole(piece.file).batches())
    reader = features.for_table(batch)
    reader.matrix(batch)
    with_results(batch.slice(0, 0), result_batch(unassigned(0)), keep, prefix)
    return reader


def sample_piece(
    features: FeatureSpec, size: int, seed: int, on_invalid: str, piece: ParquetPiece
) -> UniformSample:
    sample, first = UniformSample(size, seed), piece.first_row
    for batch in _batches(piece, features.columns):
        sample.add(checked_matrix(features, batch, first, on_invalid), first)
        first += batch.num_rows
    sample.rows()  # Drops the surplus before it travels.
    return sample


def merged(*samples: UniformSample) -> UniformSample:
    """A new sample, since a task that runs again must find its inputs unchanged."""
    whole = UniformSample(samples[0].size, samples[0].seed)
    for sample in samples:
        whole.merge(sample)
    whole.rows()
    return whole


def write_part(labeller: Labeller, piece: ParquetPiece, path: str, format: str) -> Tally:
    if not os.path.isdir(folder := os.path.dirname(path)):
        raise OutputError(
            f"A worker cannot see the folder {folder}. Write to a file system that this machine "
            "and all workers share, under the same path."
        )
    # With no column to keep, the others need not be read.
    columns = labeller.reader.columns if labeller.keep == () else None
    return labeller.write(_batches(piece, columns), piece.first_row, path, format)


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
