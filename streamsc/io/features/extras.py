"""What comes with a row beside its features: a weight, a hint, a time and a caption."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, Names
from streamsc.errors import InputError, SettingError, warn
from streamsc.io.convert.columns import locate
from streamsc.io.features.captions import captions_in
from streamsc.io.features.matrices import read_batches, with_matrices
from streamsc.io.features.peeking import peek_features
from streamsc.io.features.records import RecordReader
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.times import TimeReader
from streamsc.settings import Settings, is_whole
from streamsc.summary.rows import NO_NOTES, Notes
from streamsc.words import is_name

if TYPE_CHECKING:
    import pyarrow as pa

# How R, pandas and databases write a missing cell into a text file.
_ABSENT = frozenset({"NA", "<NA>", "NaN", "nan", "NULL", "\\N"})


class Part(NamedTuple):
    rows: Matrix
    weights: Floats | None
    notes: Notes


@dataclasses.dataclass(frozen=True, eq=False)
class Extras:
    """Where the rows' weights and hints come from.

    Each is None, a column's name, or a value for each row. Hints may also be {position: name}.
    """

    weights: Any = None
    hints: Any = None
    #: More columns that are no features, such as a message's key.
    reserved: tuple[str, ...] = ()
    #: Given if the rows of a table are to be dated.
    times: TimeReader | None = None

    @property
    def columns(self) -> list[str]:
        named = (self.weights, self.hints, *self.reserved)
        return [name for name in named if isinstance(name, str)]

    def read(
        self,
        source: Any,
        known: FeatureSpec | None,
        settings: Settings,
        first: int = 0,
        reader: RecordReader | None = None,
    ) -> Iterator[tuple[FeatureSpec, Part]]:
        """What `read_batches` gives, with the extras. A wrong length shows only at the end."""
        features, exclude, on_invalid = settings.features, settings.exclude, settings.on_invalid
        self.check_index(source)
        if self.columns:
            from streamsc.io.sources.opener import open_source

            batches = open_source(source).batches()
            if known is None:
                known, batches = peek_features(
                    batches, features, exclude, self.columns, settings.strings
                )
            known = known.without(settings.no_data)
            parts = ((known, part) for part in self.parts(batches, known, settings, first))
        else:
            matrices = read_batches(
                source,
                known,
                features=features,
                exclude=exclude,
                on_invalid=on_invalid,
                first=first,
                reader=reader,
                no_data=settings.no_data,
                strings=settings.strings,
                noted=True,
            )
            parts = (
                (spec, Part(rows, None, self.notes_in(batch, spec, settings)))
                for spec, rows, batch in matrices
            )
        given: dict[str, Any] = {}
        if not isinstance(self.weights, str | None):
            given["weights"] = _weights(self.weights, 0)
        placed = _placed(self.hints) if isinstance(self.hints, Mapping) else None
        if placed is None and not isinstance(self.hints, str | None):
            given["hints"] = hint_names(self.hints)
        done = 0
        for spec, part in parts:
            start, done = done, done + part.rows.shape[0]
            sliced = {name: values[start:done] for name, values in given.items()}
            if placed is not None:
                sliced["hints"] = _between(placed, start, done)
            if all(len(values) == done - start for values in sliced.values()):
                notes = part.notes._replace(hints=sliced.get("hints", part.notes.hints))
                yield spec, Part(part.rows, sliced.get("weights", part.weights), notes)
        for name, values in given.items():
            if len(values) != done:
                raise _wrong_length(name, len(values), done)
        if placed is not None:
            _check_reach(placed, done)

    def parts(
        self, batches: "Iterable[pa.RecordBatch]", spec: FeatureSpec, settings: Settings, first: int
    ) -> Iterator[Part]:
        """The features of each batch, with the extras that are in columns."""
        self.check(spec)
        for batch, rows in with_matrices(batches, spec, settings.on_invalid, first=first):
            yield Part(rows, self.weights_in(batch, first), self.notes_in(batch, spec, settings))
            first += batch.num_rows

    def notes_in(
        self, batch: "pa.RecordBatch | None", spec: FeatureSpec, settings: Settings
    ) -> Notes:
        if batch is None:
            return NO_NOTES
        times = self.times.of_batch(batch, settings) if self.times else None
        return Notes(self.hints_in(batch), times, captions_in(batch, spec.caption))

    def check(self, spec: FeatureSpec) -> None:
        if isinstance(self.hints, str):
            spec.check_free(self.hints)
        if taken := [name for name in self.reserved if name in spec.columns]:
            raise SettingError(
                f"The column {taken[0]!r} is a feature of the Model, so it cannot hold a "
                "message's key or time. Name another column."
            )

    def check_index(self, source: Any) -> None:
        """Extras go by position, where a user of pandas may mean them to go by a frame's index."""
        index: Any = getattr(source, "index", None)
        if not hasattr(index, "equals"):
            return
        for name, given in (("sample_weight", self.weights), ("hints", self.hints)):
            other: Any = getattr(given, "index", None)
            if hasattr(other, "equals") and len(other) == len(index) and not other.equals(index):
                raise SettingError(
                    f"{name} has another index than the rows. Give `{name}.reindex(X.index)` to "
                    f"match them by index, or `{name}.to_numpy()` to match them by position."
                )
        if isinstance(self.hints, Mapping) and all(row in index for row in self.hints):
            places = _placed(self.hints)[0]
            if (places < len(index)).all() and index[places].tolist() != places.tolist():
                warn(
                    "The keys of hints count as positions, which differ from the frame's index. "
                    "If you mean the index, give `X.index.map(hints)`; else reset the index."
                )

    def hints_in(self, batch: "pa.RecordBatch") -> Names | None:
        if not isinstance(self.hints, str) or not batch.num_rows:
            return None
        from streamsc.io.convert import marks, values
        from streamsc.io.convert.schemas import distinct_texts

        [place] = locate([self.hints], batch.schema.names)
        column, field = batch.column(place), batch.schema.field(place)
        if values.is_vector(column.type):
            raise InputError(f"The column {self.hints!r} holds vectors. Hints are names.")
        texts, places = distinct_texts(column, field)
        if marks.mark(field, marks.TEXT) or values.is_number(column.type):
            texts = [None if text in {*_ABSENT, "-1"} else text for text in texts]
        return np.array(list(map(hint_name, texts)), object)[places]

    def weights_in(self, batch: "pa.RecordBatch", first: int) -> Floats | None:
        if not isinstance(self.weights, str):
            return None
        from streamsc.io.convert import values

        [place] = locate([self.weights], batch.schema.names)
        return _weights(values.scalars(batch.column(place), batch.schema.field(place)), first)


def hint_names(given: Any, rows: int | None = None) -> Names:
    """A name or None for each of so many rows. A dictionary need not reach the last."""
    if isinstance(given, Mapping):
        placed = _placed(given)
        _check_reach(placed, rows or 0)
        return _between(placed, 0, rows or 0)
    for method in ("to_pylist", "to_list", "tolist"):
        given = getattr(given, method)() if hasattr(given, method) else given
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | set):
        raise SettingError("hints must be a name or None for each row, or a column's name.")
    names = np.array([None if hint is None else hint_name(hint) for hint in given], object)
    if rows is not None and len(names) != rows:
        raise _wrong_length("hints", len(names), rows)
    return names


def hint_name(value: Any) -> str | None:
    """A hint as text. Blank text, NaN and, as in scikit-learn, the number −1 are no hint."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float):
        if value != value or value == -1:
            return None
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if value is None or type(value).__name__ == "NAType":
        return None
    if isinstance(value, str) and (not value.strip() or is_name(value)):
        return value.strip() or None
    raise InputError(f"The hint {value!r:.60} is no name. Give text, a number, or None.")


def _placed(hints: Mapping[Any, Any]) -> tuple[Ints, Names]:
    """The positions in a dictionary of hints, ascending, and their names."""
    if not all(is_whole(row, 0) and row < 2**63 for row in hints):
        raise SettingError("hints as a dictionary must be {position: name}, counting from 0.")
    rows = sorted(hints)
    return np.array(rows, np.int64), np.array([hint_name(hints[row]) for row in rows], object)


def _between(placed: tuple[Ints, Names], start: int, stop: int) -> Names:
    inside, names = slice(*np.searchsorted(placed[0], [start, stop])), np.full(stop - start, None)
    names[placed[0][inside] - start] = placed[1][inside]
    return names


def _check_reach(placed: tuple[Ints, Names], rows: int) -> None:
    if (reach := int(placed[0].max(initial=-1)) + 1) > rows:
        raise _wrong_length("hints", reach, rows)


def _wrong_length(name: str, found: int, rows: int) -> SettingError:
    if name == "weights":
        return SettingError(
            f"sample_weight has {found:,} weights for {rows:,} rows; give one for each."
        )
    return SettingError(
        f"hints covers {found:,} rows, but there are {rows:,}; give a name or None for each."
    )


def _weights(given: Any, first: int) -> Floats:
    try:
        weights = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        weights = np.zeros(())
    if weights.ndim != 1:
        raise SettingError("sample_weight must be a number for each row, or the name of a column.")
    if (wrong := ~((weights >= 0) & (weights < np.inf))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"Row {first + row:,} (counting from 0) has the weight {weights[row]}. Give each row a "
            "finite weight of zero or more."
        )
    return weights
