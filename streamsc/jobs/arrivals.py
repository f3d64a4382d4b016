"""A stream's records, with their features. Those that have none may be set aside."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.arrays import Ints, Matrix, Names, stack
from streamsc.feeds.contract import BadRecordError, Delivery, Reject
from streamsc.feeds.file_faults import bad_record, blaming, rest_of
from streamsc.io.convert.buffers import size_of
from streamsc.io.convert.selecting import rows_of
from streamsc.io.features import roles
from streamsc.io.features.captions import captions_in
from streamsc.io.features.extras import Extras
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.peeking import LateColumns, in_doubt
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.tables import settle
from streamsc.io.sources.opener import Source
from streamsc.io.sources.rejects import rows_from
from streamsc.jobs.election import DECIDED, FINAL, Ballot, Election
from streamsc.jobs.faults import ROW_ERRORS, bisected, reason_of, records_of
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.learner import Learner
from streamsc.summary.rows import NO_NOTES, Notes

# Deliveries that wait for a vote on the features: at most so many bytes, and so many of them.
_HELD_BYTES, _HELD_DELIVERIES = 32 << 20, 1000


@dataclasses.dataclass(frozen=True)
class Arrival:
    """A delivery's rows that have their features, or some of them, and the records that failed."""

    delivery: Delivery
    #: Each reject, after the row of the delivery that it must be committed with, or -1 for any.
    rejects: list[tuple[int, Reject]]
    position: dict[str, Any]
    votes: dict[str, int]
    features: FeatureSpec | None = None
    batch: pa.RecordBatch | None = None
    rows: Matrix = None
    notes: Notes = NO_NOTES
    #: The row of the delivery that each one is.
    origins: Ints = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))

    def place_of(self, row: int) -> str:
        return _place(self.delivery, int(self.origins[row]))

    def only(self, rows: slice | Ints) -> "Arrival":
        assert self.batch is not None
        batch = self.batch[rows] if isinstance(rows, slice) else rows_of(self.batch, rows)
        notes = self.notes.among(rows)
        return dataclasses.replace(
            self, batch=batch, rows=self.rows[rows], notes=notes, origins=self.origins[rows]
        )

    def split(self, n_rows: int) -> "tuple[Arrival, Arrival | None]":
        """The first rows and the rest, if there are more and the job can commit between them."""
        if len(self.origins) <= n_rows or (position_after := self.delivery.position_after) is None:
            return self, None
        cut = int(self.origins[n_rows])
        head = dataclasses.replace(
            self.only(slice(n_rows)),
            rejects=[pair for pair in self.rejects if pair[0] < cut],
            position=position_after(cut),
        )
        later = [pair for pair in self.rejects if pair[0] >= cut]
        return head, dataclasses.replace(self.only(slice(n_rows, None)), rejects=later)


def plain_deliveries(
    source: Source, rejects: list[Reject], *, tolerant: bool
) -> Iterator[Delivery]:
    """Files or a pipe in the form of a feed. Their reader adds to `rejects`."""
    empty, any_rows = None, False
    for part in source.each_file():
        batches, done = part.batches(), 0
        try:
            for batch in batches if part is source else blaming(part.name, batches):
                delivery = Delivery(batch, {}, [], rows_from(part.name, done), lambda _: {})
                if batch.num_rows:
                    yield dataclasses.replace(delivery, rejects=rejects.copy())
                    rejects.clear()
                    done, any_rows = done + batch.num_rows, True
                else:
                    empty = empty or delivery
        except BadRecordError as error:
            if not tolerant:
                raise
            rejects.append(rest_of(part.name, done, error))
    if empty and not any_rows:
        yield dataclasses.replace(empty, rejects=rejects.copy())
    elif rejects:
        yield Delivery(None, {}, rejects.copy())


class Arrivals:
    """Turns deliveries into arrivals, on the reader's thread, from where a position left off."""

    def __init__(self, job: Job, learner: Learner, position: Position) -> None:
        self._job, self._settings, self._features = job, learner.settings, learner.features
        self._extras = Extras(hints=job.hints, reserved=job.reserved)
        self._times = learner.times
        self._election = Election(learner.settings, self._extras.columns, position.votes)
        self._tolerant = job.rejects is not None
        #: Files are read again from their start. These rows and rejects came in earlier runs.
        refused = position.n_refused
        self._skip = (
            (0, 0) if job.live else (learner.n_seen + refused, position.n_rejects - refused)
        )
        self._settled: FeatureSpec | None = None
        self._n_rows = self._n_rejects = 0
        self._late: LateColumns | None = None

    def of(self, deliveries: Iterable[Delivery | None]) -> Iterator[Arrival | None]:
        """While the features are in doubt, deliveries wait for those that follow at once."""
        held: list[Delivery] = []
        ballots: list[Ballot] = []
        for delivery in deliveries:
            if delivery is not None:
                held.append(delivery)
                if self._is_voting():
                    ballot = self._election.ballot(delivery, needed=self._features is None)
                    ballots += [ballot] if ballot else []
            if self._should_wait(held, ballots, is_idle=delivery is None):
                yield None
                continue
            yield from self._arrivals(held, ballots) if held else [None]
            held, ballots = [], []
        # Choosing refuses an input without rows, but rejects have a better reason to give.
        excused = self._job.feed or self._skip[0] or self._n_rejects or any(d.rejects for d in held)
        if self._features is None and not any(d.batch for d in held) and not excused:
            self._features = self._election.choose([d.batch for d in held if d.batch is not None])
        yield from self._arrivals(held, ballots)

    def keep_features(self) -> None:
        """End the vote on them. Any thread may call this."""
        self._election.votes = FINAL

    def _is_voting(self) -> bool:
        """Files that are read again at each start must then have the features that they had."""
        may_change = self._job.feed is not None and self._settings.init is None
        return self._job.has_several and (
            self._features is None or (may_change and self._election.is_open)
        )

    def _should_wait(self, held: list[Delivery], ballots: list[Ballot], *, is_idle: bool) -> bool:
        batches = [delivery.batch for delivery in held if delivery.batch is not None]
        n_rows = sum(map(len, batches))
        if self._features is None and batches and not n_rows:
            return True
        if is_idle or not n_rows:
            return False
        if ballots and self._tolerant:
            if self._features and self._election.fits(ballots[0], self._features):
                return False
            has_room = sum(map(size_of, batches)) < _HELD_BYTES and len(held) < _HELD_DELIVERIES
            return has_room and sum(ballot.weight for ballot in ballots) < 2 * DECIDED
        last, settings = held[-1].batch, self._settings
        return bool(
            self._features is None
            and n_rows < roles.ENOUGH_ROWS
            and last
            and in_doubt(last, settings.features, settings.exclude, settings.strings)
        )

    def _arrivals(self, held: list[Delivery], ballots: list[Ballot]) -> Iterator[Arrival]:
        before = self._features
        if before is None and any(d.batch for d in held) and not (ballots and self._tolerant):
            self._features = self._first_features(held)
        if not self._tolerant and self._features:  # Then a misfit is an error, and has no vote.
            ballots = [b for b in ballots if self._election.fits(b, self._features)]
        if ballots:
            leader = self._election.count(ballots, self._features)
            self._features = leader if self._tolerant else self._features
        if self._features is not before:
            self._settled = self._late = None
        errors = {id(b.batch): b.choice for b in ballots if isinstance(b.choice, Exception)}
        for delivery in held:
            yield self._arrival(delivery, errors.get(id(delivery.batch)))

    def _first_features(self, held: list[Delivery]) -> FeatureSpec:
        try:
            return self._election.choose([d.batch for d in held if d.batch is not None])
        except ROW_ERRORS as error:
            if not self._job.has_several:
                raise
            place = _place(next(delivery for delivery in held if delivery.batch), 0)
            raise bad_record(f"{place}: {error}", error) from None

    def _arrival(self, delivery: Delivery, unchosen: Exception | None) -> Arrival:
        """`unchosen` is why the delivery could not supply the features, if there are none."""
        rejects = [(-1, reject) for reject in delivery.rejects]
        item = Arrival(delivery, rejects, delivery.position, self._election.votes, self._features)
        batch, skip = delivery.batch, max(self._skip[0] - self._n_rows, 0)
        if batch and self._features is None:
            assert unchosen is not None
            rejects += self._rejects(delivery, range(len(batch)), [unchosen] * len(batch))
        elif batch and skip >= len(batch) and not (self._tolerant or self._skip[1]):
            self._n_rows += len(batch)
        elif batch is not None and self._features is not None:
            self._extras.check(self._features)
            item = self._sifted(item, batch)
            if len(item.origins):
                self._late = self._late or LateColumns.after(self._features, batch, self._settings)
                self._late.check(batch)
            self._n_rows += len(item.origins)
            if skip and skip >= len(item.origins):
                item = Arrival(delivery, item.rejects, item.position, item.votes, item.features)
            elif skip:
                item = item.only(slice(skip, None))
        rejects, done = item.rejects, max(self._skip[1] - self._n_rejects, 0)
        self._n_rejects += len(rejects)
        if not self._job.feed:  # The next run counts a batch's rejects off before its rows.
            rejects = [(-1, reject) for _, reject in rejects[done:]]
        return dataclasses.replace(item, rejects=rejects)

    def _read(self, batch: pa.RecordBatch, on_invalid: str) -> tuple[Matrix, Names | None]:
        """The features and the hints. A row is rejected if either cannot be read."""
        features = self._features
        assert features is not None
        settled = self._settled or (settle(features, batch) if batch.num_rows else None)
        [(_, rows)] = with_matrices([batch], features, on_invalid, settled=settled)
        hints = self._extras.hints_in(batch)
        self._settled = settled
        return rows, hints

    def _sifted(self, item: Arrival, batch: pa.RecordBatch) -> Arrival:
        """The arrival with the batch's rows that can be read, and the others as rejects."""
        kept, parts, errors = [], [], []
        bad: list[int] = []
        for start, stop, found in self._outcomes(batch):
            if not isinstance(found, Exception):
                kept.append(np.arange(start, stop))
                parts.append(found)
            elif self._tolerant:
                bad += range(start, stop)
                errors += [found] * (stop - start)
            else:
                words = f"{_place(item.delivery, start)}: {reason_of(found)}"
                raise bad_record(words, found) from None
        item = dataclasses.replace(
            item, rejects=[*item.rejects, *self._rejects(item.delivery, bad, errors)]
        )
        if not parts:
            return item
        matrices, hinted = zip(*parts, strict=True)
        rows, origins = stack(matrices) if len(parts) > 1 else matrices[0], np.concatenate(kept)
        hints = None if hinted[0] is None else np.concatenate(hinted)
        batch = rows_of(batch, origins) if bad else batch
        assert self._features is not None
        times = self._times.of_batch(batch, self._settings)
        notes = Notes(hints, times, captions_in(batch, self._features.caption))
        return dataclasses.replace(item, batch=batch, rows=rows, notes=notes, origins=origins)

    def _outcomes(self, batch: pa.RecordBatch) -> Iterable[tuple[int, int, Any]]:
        """As from `bisected`, but with one span if the columns are at fault and no row is."""
        on_invalid = self._settings.on_invalid
        try:
            return [(0, len(batch), self._read(batch, on_invalid))]
        except ROW_ERRORS as error:
            nulls = [pa.nulls(1, field.type) for field in batch.schema]
            blank = pa.RecordBatch.from_arrays(nulls, schema=batch.schema)
            if _words_of(lambda: self._read(blank, "skip")) == str(error):
                return [(0, len(batch), error)]
        return bisected(len(batch), lambda start, stop: self._read(batch[start:stop], on_invalid))

    def _rejects(
        self, delivery: Delivery, rows: Sequence[int], errors: list[Exception]
    ) -> list[tuple[int, Reject]]:
        if not rows or delivery.batch is None:
            return []
        records = records_of(rows_of(delivery.batch, np.array(rows, np.int64)))
        return [
            (row, Reject(_place(delivery, row), reason_of(error), record))
            for row, error, record in zip(rows, errors, records, strict=True)
        ]


def _place(delivery: Delivery, row: int) -> str:
    return delivery.place_of(row) if delivery.place_of else "unknown"


def _words_of(attempt: Callable[[], object]) -> str | None:
    """The message of what an attempt raises."""
    try:
        attempt()
    except ROW_ERRORS as error:
        return str(error)
    return None
