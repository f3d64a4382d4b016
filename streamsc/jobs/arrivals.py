"""A stream's records, checked before they are learned. Those that fail may be set aside."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import Matrix, Names, stack
from streamsc.errors import InputError
from streamsc.feeds.contract import Delivery, Reject
from streamsc.io.convert.buffers import from_numpy
from streamsc.io.convert.schemas import to_json
from streamsc.io.features import roles
from streamsc.io.features.choice import in_doubt, peek_features
from streamsc.io.features.extras import Extras
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.tables import settle
from streamsc.io.sources.opener import Source
from streamsc.io.sources.rejects import rows_from
from streamsc.settings import Settings
from streamsc.words import counted

# A job stops if this share is rejected: of all records once there are so many, or of the latest.
NEARLY_ALL, FEWEST_RECORDS, LATEST_RECORDS = 0.9, 100, 2000


@dataclasses.dataclass(frozen=True)
class Arrival:
    """Rows that can no longer fail, if any; the records that did; and a feed's position."""

    rejects: list[Reject]
    position: dict[str, Any]
    features: FeatureSpec | None = None
    batch: pa.RecordBatch | None = None
    rows: Matrix = None
    hints: Names | None = None


def plain_deliveries(source: Source, rejects: list[Reject]) -> Iterator[Delivery]:
    """Files or a pipe in the form of a feed. Their reader adds to `rejects`."""
    done = 0
    for batch in source.batches():
        yield Delivery(batch, {}, rejects.copy(), rows_from(source.name, done))
        rejects.clear()
        done += batch.num_rows
    if rejects:
        yield Delivery(None, {}, rejects.copy())


class Arrivals:
    """`check` may refuse a batch's columns. `skip` are the rows and rejects of earlier runs."""

    def __init__(
        self,
        settings: Settings,
        features: FeatureSpec | None,
        extras: Extras,
        check: Callable[[pa.RecordBatch], object],
        skip: tuple[int, int],
        *,
        tolerant: bool,
    ) -> None:
        self._settings, self._features, self._extras = settings, features, extras
        self._check, self._skip, self._tolerant = check, skip, tolerant
        self._settled: FeatureSpec | None = None
        self._n_rows = self._n_rejects = 0

    def of(
        self, deliveries: Iterable[Delivery | None], *, may_be_empty: bool
    ) -> Iterator[Arrival | None]:
        """If a stream's first rows leave a column in doubt, a few more are awaited."""
        held: list[Delivery] = []
        for delivery in deliveries:
            held += [delivery] if delivery else []
            rows = sum(own.batch.num_rows for own in held if own.batch)
            if self._features is None and any(own.batch is not None for own in held):
                settings, last = self._settings, delivery and delivery.batch
                if not rows or (
                    rows < roles.ENOUGH_ROWS
                    and last
                    and in_doubt(last, settings.features, settings.exclude)
                ):
                    yield None
                    continue
                self._choose(held)
            yield from map(self._arrival, held) if held else [None]
            held = []
        # Choosing refuses an input without rows, but rejects have a better reason to give.
        excused = may_be_empty or self._n_rejects or any(own.rejects for own in held)
        if self._features is None and (any(own.batch for own in held) or not excused):
            self._choose(held)
        yield from map(self._arrival, held)

    def _choose(self, held: list[Delivery]) -> None:
        batches, settings = [own.batch for own in held if own.batch is not None], self._settings
        spec = peek_features(batches, settings.features, settings.exclude, self._extras.columns)[0]
        self._features = spec.without(settings.no_data)

    def _arrival(self, delivery: Delivery) -> Arrival:
        batch, rejects = delivery.batch, list(delivery.rejects)
        features, rows = self._features, None
        first, skip = self._n_rows, max(self._skip[0] - self._n_rows, 0)
        if batch is not None and features is not None:
            self._extras.check(features)
            if self._tolerant and batch.num_rows:
                batch, rows = self._sifted(features, batch, delivery, rejects)
            self._n_rows += batch.num_rows if batch else 0
            if batch is not None and skip and skip >= batch.num_rows:
                batch = None
            elif batch is not None:
                batch = batch.slice(skip)
                rows = self._matrix(features, batch, first + skip) if rows is None else rows[skip:]
        done = max(self._skip[1] - self._n_rejects, 0)
        self._n_rejects += len(rejects)
        if batch is None:
            return Arrival(rejects[done:], delivery.position)
        self._check(batch)
        return Arrival(
            rejects[done:], delivery.position, features, batch, rows, self._extras.hints_in(batch)
        )

    def _matrix(self, features: FeatureSpec, batch: pa.RecordBatch, first: int) -> Matrix:
        settled = self._settled or (settle(features, batch) if batch.num_rows else None)
        rows = next(
            with_matrices(
                [batch], features, self._settings.on_invalid, first=first, settled=settled
            )
        )[1]
        self._settled = settled
        return rows

    def _sifted(
        self,
        features: FeatureSpec,
        batch: pa.RecordBatch,
        delivery: Delivery,
        rejects: list[Reject],
    ) -> tuple[pa.RecordBatch | None, Matrix]:
        """The rows that can be read, which halving the batch finds. The others join `rejects`."""
        kept, parts, waiting = [], [], [(0, batch.num_rows)]
        while waiting:
            start, stop = waiting.pop()
            try:
                parts.append(self._matrix(features, batch[start:stop], 0))
                kept.append(np.arange(start, stop))
            except InputError as error:
                if stop - start > 1:
                    waiting += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
                    continue
                place = delivery.place_of(start) if delivery.place_of else "unknown"
                reason = (
                    str(error)
                    .replace(" (row 0 of its batch)", "")
                    .replace("Row 0 (counting from 0)", "It")
                )
                rejects.append(Reject(place, reason, to_json(batch[start:stop].to_pylist()[0])))
        if len(parts) == 1 and len(kept[0]) == batch.num_rows:
            return batch, parts[0]
        if not parts:
            return None, None
        return batch.take(from_numpy(np.concatenate(kept))), stack(parts)


class Health:
    """Tells when nearly everything is rejected, which no bad record explains."""

    def __init__(self, n_rows: int, n_rejects: int) -> None:
        self._rows, self._rejects = n_rows, n_rejects
        self._latest: collections.deque[bool] = collections.deque(maxlen=LATEST_RECORDS)
        self._reason = ""

    def update(self, n_rows: int, rejects: list[Reject]) -> None:
        self._rows, self._rejects = self._rows + n_rows, self._rejects + len(rejects)
        self._reason = rejects[-1].reason if rejects else self._reason
        records = min(n_rows + len(rejects), LATEST_RECORDS)
        bad = round(records * len(rejects) / (n_rows + len(rejects) or 1))
        self._latest += [True] * bad + [False] * (records - bad)
        if rejects and sum(self._latest) > NEARLY_ALL * LATEST_RECORDS:
            raise self._error(f"of the latest {LATEST_RECORDS:,} records")
        if rejects and self._rows + self._rejects >= FEWEST_RECORDS:
            self.conclude()

    def conclude(self) -> None:
        if self._reason and self._rejects > NEARLY_ALL * (total := self._rows + self._rejects):
            stray = (
                f" The first {counted(self._rows, 'row')} fixed the features. If those are the "
                "stray ones, take them away and start again with a new checkpoint and output."
            )
            raise self._error(f"records ({self._rejects:,} of {total:,})", stray * bool(self._rows))

    def _error(self, which: str, advice: str = "") -> InputError:
        return InputError(
            f"Nearly all {which} were rejected, so the input or a reading option must be wrong. "
            f"The last one: {self._reason}{advice}"
        )
