"""Choose the features of a stream from its first batches, and watch for later columns."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from streamsc.errors import InputError, warn
from streamsc.io.convert.columns import Selection, folded, listing, locate
from streamsc.io.features.choice import select_features
from streamsc.io.features.spec import AMOUNTS, FeatureSpec
from streamsc.settings import NO_STRINGS, Settings, Strings, listed

if TYPE_CHECKING:
    import pyarrow as pa


# The most warnings of late columns, since JSON may bring ever new keys, and the names in each.
_LATE_WARNINGS, _LATE_NAMES = 10, 50


def peek_features(
    batches: Iterable[pa.RecordBatch],
    features: Selection | None = None,
    exclude: Selection | None = None,
    reserved: Sequence[str] = (),
    strings: Strings = NO_STRINGS,
) -> tuple[FeatureSpec, Iterator[pa.RecordBatch]]:
    """Choose the features of a stream, and give back all of its batches.

    `reserved` names columns that have another use, and so are no features.

    A live input may begin with a single row. Where that leaves a column in doubt, this waits for
    a few more, so that one bad cell cannot drop its column.
    """
    from streamsc.io.convert import marks
    from streamsc.io.convert.schemas import concatenated
    from streamsc.io.features import roles

    held: list[pa.RecordBatch] = []
    rest, rows = iter(batches), 0
    for batch in rest:
        if reserved and not held and marks.mark(batch.schema, marks.BARE) != marks.ARRAY:
            names = batch.schema.names
            given = listed(exclude) if exclude is not None else []
            exclude = [
                *(given if isinstance(given, list) else [given]),
                *(names[i] for i in locate(reserved, names)),
            ]
        held.append(batch)
        rows += batch.num_rows
        if rows >= roles.ENOUGH_ROWS or (rows and not in_doubt(batch, features, exclude, strings)):
            break
    if not held:
        raise InputError("The input is empty: it has no rows and no columns.")
    filled = [batch for batch in held if batch.num_rows] or held[:1]
    try:
        first_rows = concatenated(filled)
    except ValueError:
        first_rows = filled[-1]
    spec = select_features(first_rows, features, exclude, strings)
    late = LateColumns(first_rows.schema.names, features)
    return spec, map(late.check, itertools.chain(held, rest))


class LateColumns:
    """Warns of the columns that come only after the features were chosen."""

    def __init__(self, known: Iterable[str], features: Selection | None) -> None:
        self._known, self._room = set(map(folded, known)), _LATE_WARNINGS * (features is None)
        self._schema: pa.Schema | None = None

    @classmethod
    def after(cls, spec: FeatureSpec, batch: pa.RecordBatch, settings: Settings) -> LateColumns:
        """For a job, whose features may be those of an earlier run. `batch` is its first now."""
        known = [name.split(".")[0] for name in (*spec.columns, *dict(spec.left))]
        if settings.init is not None or spec.nested or spec.positions or not spec.columns:
            known += batch.schema.names  # The spec does not list all that this input had.
        return cls([*known, *spec.columns, *dict(spec.left)], settings.features)

    def check(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if self._room and not (self._schema and self._schema.equals(batch.schema)):
            self._schema = batch.schema
            self.check_names(batch.schema.names)
        return batch

    def check_names(self, names: Sequence[str]) -> None:
        if self._room and (new := [name for name in names if folded(name) not in self._known]):
            self._known.update(map(folded, new))
            self._room -= 1
            warn(
                f"Left out: {listing(new, _LATE_NAMES)}, which the first rows did not have. To use "
                "a column, begin with rows that have it."
            )


def in_doubt(
    batch: pa.RecordBatch,
    features: Selection | None,
    exclude: Selection | None,
    strings: Strings = NO_STRINGS,
) -> bool:
    """Whether a few more rows might be read in another way. Strings always leave a doubt."""
    from streamsc.io.features import kinds, roles

    try:
        spec = select_features(batch, features, exclude, strings)
    except InputError:
        return True
    unclear = (roles.TEXT, roles.EMPTY, kinds.DISTINCT, kinds.MOSTLY_EMPTY, AMOUNTS)
    return bool(spec.kinds) or any(why in unclear for _, why in spec.left)
