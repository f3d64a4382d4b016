"""The one way in: any input as checked feature matrices."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Matrix, finite_rows, is_sparse
from streamsc.errors import InputError
from streamsc.io.convert.arrays import as_array, check_shape, check_width, dense_rows, sparse_rows
from streamsc.io.convert.columns import Selection
from streamsc.io.features import vocabulary
from streamsc.io.features.choice import select_positions
from streamsc.io.features.peeking import LateColumns, peek_features
from streamsc.io.features.readers import reader_for
from streamsc.io.features.records import Record, RecordReader, is_records
from streamsc.io.features.spec import FeatureSpec
from streamsc.settings import NO_STRINGS, Strings

if TYPE_CHECKING:
    import pyarrow as pa

    from streamsc.io.sources.opener import Source

# Values converted at a time, which is 4 MB of float64.
_CONVERTED_VALUES = 1 << 19
_READY_TYPES = (np.dtype(np.float32), np.dtype(np.float64))


def read_matrices(
    source: Any, spec: FeatureSpec | None = None, **options: Any
) -> Iterator[tuple[FeatureSpec, Matrix]]:
    """`read_batches` without the batches."""
    return ((chosen, rows) for chosen, rows, _ in read_batches(source, spec, **options))


def read_batches(
    source: Any,
    spec: FeatureSpec | None = None,
    *,
    features: Selection | None = None,
    exclude: Selection | None = None,
    on_invalid: str = "skip",
    first: int = 0,
    reader: RecordReader | None = None,
    no_data: Sequence[float] | None = None,
    strings: Strings = NO_STRINGS,
    noted: bool = False,
) -> "Iterator[tuple[FeatureSpec, Matrix, pa.RecordBatch | None]]":
    """Every row of an input, in order, as matrices, each with its spec and a table's batch.

    Without `spec`, `features` and `exclude` choose one on the first rows; with it they are not
    used. A value that is null or unreadable is NaN. Matrices may share memory with the input, and
    must never be read as input again. In messages, the first row is number `first`. A
    list of dictionaries is a table, unless a stream chose the spec or gives its `reader`. The
    batches have the columns of times and captions only if they are `noted`.
    """
    tables: Iterable[tuple[pa.RecordBatch | None, Matrix]] = ()
    parts: Iterable[Matrix] = ()
    if is_sparse(source):
        check_shape(source.shape)
        spec = spec or select_positions(source.shape[1], features, exclude, strings)
        spec.warn_of_absent(source.shape[1])
        parts = [spec.take(sparse_rows(source))]
    elif spec is not None and spec.words is not None and vocabulary.is_sparse_frame(source):
        parts = [vocabulary.frame_rows(spec, source)]
    elif (array := as_array(source)) is not None:
        if array.shape == (0,) and spec is not None:
            array = array.reshape(0, spec.width)
        check_width(width := check_shape(array.shape))
        spec = spec or select_positions(width, features, exclude, strings)
        spec.warn_of_absent(width)
        parts = _array_parts(array, width, spec)
    elif spec is not None and (reader or spec.keyed) and is_records(source):
        parts = (reader or reader_for(spec)).matrices(source)
    else:
        spec, batches = _table_batches(source, spec, features, exclude, strings, noted)
        tables = with_matrices(batches, spec)
    spec = spec.without(no_data)
    for batch, rows in tables or ((None, rows) for rows in parts):
        check_rows(rows := spec.cleaned(rows), first, on_invalid)
        first += rows.shape[0]
        yield spec, rows, batch


def with_matrices(
    batches: "Iterable[pa.RecordBatch]",
    spec: FeatureSpec,
    on_invalid: str = "skip",
    *,
    first: int = 0,
    settled: FeatureSpec | None = None,
) -> "Iterator[tuple[pa.RecordBatch, Matrix]]":
    """Each batch with its features. The first row is number `first`.

    Workers that each read a part of one input share `settled`, from `tables.settle`.
    """
    from streamsc.io.features.tables import matrix_of, settle

    end = first
    for batch in batches:
        start, end = end, end + batch.num_rows
        if start == end:  # It may not even have the columns.
            yield batch, spec.no_rows()
            continue
        settled = settled or settle(spec, batch)
        try:
            rows = matrix_of(settled, batch)
        except InputError as error:
            if not start:
                raise
            raise InputError(f"In the batch that starts at row {start:,}: {error}") from None
        rows = spec.cleaned(rows if settled.width == spec.width else spec.take(rows))
        check_rows(rows, start, on_invalid)
        yield batch, rows


def warn_of_late_columns(source: "Source", features: Selection | None) -> None:
    """For Parquet files that are read by some of their columns, so that no batch shows these."""
    from streamsc.io.sources.parquet import column_names

    pieces = source.pieces() or []
    if len(files := list({piece.file.path: piece.file for piece in pieces}.values())) > 1:
        late = LateColumns(column_names(files[0]), features)
        for file in files[1:]:
            late.check_names(column_names(file))


def rereadable(source: Any) -> Any:
    """The input itself or, if it can be read only once, its rows in memory."""
    if is_sparse(source) or as_array(source) is not None:
        return source
    from streamsc.io.sources.opener import open_source

    opened = open_source(source)
    return source if opened.repeatable else list(opened.batches())


def check_rows(rows: Matrix, first: int, on_invalid: str) -> None:
    """Refuse an invalid row if the setting says so. `first` is the first row's position."""
    if on_invalid == "raise" and not (valid := finite_rows(rows)).all():
        raise InputError(
            f"Row {first + int(valid.argmin()):,} (counting from 0) holds a null, NaN or infinite "
            "value. Repair it, or set on_invalid to 'skip' (cluster -1) or 'fill'."
        )


def checked_row(reader: RecordReader, x: Record, on_invalid: str, position: int) -> Matrix:
    """One record as a matrix."""
    row = reader.spec.cleaned(reader.row(x)) if reader.spec.no_data else reader.row(x)
    if on_invalid == "raise":
        check_rows(row, position, "raise")
    return row


def _array_parts(array: Any, width: int, spec: FeatureSpec) -> Iterator[Matrix]:
    flags = array.flags
    ready = array.dtype in _READY_TYPES and flags.c_contiguous and flags.aligned
    if ready and type(array) is np.ndarray and not spec.positions:
        yield spec.take(array if array.ndim == 2 else array.reshape(len(array), width))
        return
    step = max(1, _CONVERTED_VALUES // width)
    for start in range(0, max(len(array), 1), step):
        yield spec.take(dense_rows(array[start : start + step]))


def _table_batches(
    source: Any,
    spec: FeatureSpec | None,
    features: Selection | None,
    exclude: Selection | None,
    strings: Strings,
    noted: bool,
) -> "tuple[FeatureSpec, Iterator[pa.RecordBatch]]":
    from streamsc.io.sources.opener import open_source

    def columns(spec: FeatureSpec) -> tuple[str, ...]:
        """No names stand for all columns. Only those can be asked for that every file has."""
        return () if noted and (spec.caption or strings.time) else spec.needed

    opened = open_source(source)
    if spec is not None:
        return spec, opened.batches(columns(spec))
    spec, batches = peek_features(opened.batches(), features, exclude, strings=strings)
    # Only Parquet saves work by reading fewer columns, and so repays a second start.
    if columns(spec) and spec.left and opened.pieces() is not None:
        warn_of_late_columns(opened, features)
        batches = opened.batches(spec.needed)
    return spec, batches
