"""The Engine: learns a stream in fixed blocks, and swaps in a new model when one is due."""

import dataclasses
from collections.abc import Callable

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, Names, finite_rows, usable_rows
from streamsc.engine import intake
from streamsc.engine.agenda import FIRST_ROWS, LATEST, STRAYS, Agenda
from streamsc.engine.changes import with_names
from streamsc.engine.hinted import Hinted
from streamsc.engine.history import Event, History, Window
from streamsc.engine.job import Job, Outcome
from streamsc.engine.memo import Memo
from streamsc.engine.monitor import Monitor, has_swollen, surprise
from streamsc.engine.recluster import recluster
from streamsc.engine.reservoir import MEMORY, Reservoir
from streamsc.engine.rows import Rows
from streamsc.engine.screen import informative
from streamsc.engine.sensors import Sensors
from streamsc.engine.slots import Slots
from streamsc.engine.watcher import watcher_of
from streamsc.engine.worker import Worker
from streamsc.errors import warn
from streamsc.fitting.edits import named_after
from streamsc.fitting.fit import rows_wanted
from streamsc.model.fitted import GROSS, Fitted
from streamsc.model.steering import Steering
from streamsc.settings import Settings
from streamsc.words import about_losses

# Rows are learned in blocks that end at multiples of these, whatever the caller's batches are: the
# short one for the first CALM_AFTER rows and during a drift, else the long one, which costs less.
BLOCK, LONG_BLOCK, CALM_AFTER = 256, 1024, 16_384
# A cluster is seen when a row fits it with less surprise than this, as nine in ten of its own do.
FITS = 0.45
# Retired clusters that can be revived, and the rows kept to know each by.
REMEMBERED, REMEMBERED_ROWS = 64, 100
# In the history, one wild row counts as at most this many times the outlier limit.
SCORE_CAP = 10.0


class Engine:
    """All the state of a stream. `order` is the order in which fits see the columns."""

    def __init__(
        self, settings: Settings, capacity: int, width: int, sparse: bool, order: Ints | None
    ) -> None:
        self.settings, self.order = settings, order
        self.name_of: Callable[[int], str] = "x{}".format
        #: The model that answers, and its twin that judges rows for the engine itself.
        self.fitted: Fitted | None = None
        self.watcher: Fitted | None = None
        #: Rows received, and how many of them have been learned; the others wait in `recent`.
        self.n_seen = self.n_learned = self.learned_invalid = 0
        self.reservoir = Reservoir(capacity, width, sparse, settings.seed)
        self.recent = Slots(-(-capacity // LONG_BLOCK) * LONG_BLOCK, width, sparse)
        self.usable = np.zeros(len(self.recent), bool)
        self.strays = Slots(STRAYS, width, sparse)
        self.monitor, self.agenda, self.history = Monitor(), Agenda(), History()
        self.hinted, self.sensors = Hinted(), Sensors(0 if sparse else width)
        self.next_id = 0
        #: For each present cluster, the row at which it appeared and at which it was last seen.
        self.born_at = self.last_seen = np.zeros(0, np.int64)
        #: Fading counts of each cluster's rows and, last, of outliers: now, and at the last review.
        self.seen = self.usual = np.zeros(1)
        self.retired: dict[int, Matrix] = {}
        self.block_end = BLOCK
        self._worker: Worker | None = None
        self._untold: list[Event] = []
        self._memo = Memo()

    @property
    def n_invalid(self) -> int:
        waiting = usable_rows(self.recent.take(self._waiting()), fills=self.settings.fills)
        return self.learned_invalid + int((~waiting).sum())

    @property
    def busy(self) -> bool:
        return self._worker is not None

    def predict(self, fitted: Fitted, rows: Matrix) -> Ints:
        results = fitted.nearest(rows, self.settings.n_threads)
        self._memo.note(fitted, rows, results)
        return fitted.ids_of_parts.take(results[0])

    def learn(self, rows: Matrix, hints: Names | None = None) -> None:
        done, n = 0, rows.shape[0]
        if n == 1 and self.n_seen + 1 < self.block_end and self._worker is None and hints is None:
            place = self.n_seen % len(self.usable)  # The usual case of `learn_one`, kept short.
            self.recent.put(slice(place, place + 1), rows, self.n_seen)
            self.n_seen += 1
            return
        self._memo.receive(rows, self.n_seen, self.n_learned)
        while done < n:
            count = min(n - done, self.steady_rows(None if hints is None else hints[done:]))
            part = rows if count == n else rows[done : done + count]
            place = self._place(self.n_seen)
            numbers = np.arange(self.n_seen, self.n_seen + count)
            self.recent.put(slice(place, place + count), part, numbers)
            self.n_seen += count
            if hints is not None:
                self._take_hints(part, numbers, hints[done : done + count])
            done += count
            if self.n_seen == self.block_end:
                self._learn_waiting()
                self._act()
            self.tell()
        if self._worker is not None and self._worker.done:
            self.settle()

    def steady_rows(self, hints: Names | None) -> int:
        """The rows, with these hints, after which the model may next change."""
        count, known = self.block_end - self.n_seen, self.hinted.names
        ahead = () if hints is None else hints[:count].tolist()
        return next((i + 1 for i, name in enumerate(ahead) if name and name not in known), count)

    def obey(self, settings: Settings, fitted: Fitted | None, watcher: Fitted | None) -> None:
        """Take these settings, and these models as they answer under them."""
        self.settings = settings
        self.fitted = fitted and fitted.answering(settings.outlier_rate, settings.on_invalid)
        self.watcher = watcher and watcher.answering(None, settings.on_invalid)

    def recluster(self) -> bool:
        """Fit now, on all rows received. Returns whether that gave a new model."""
        self.settle()
        self._learn_waiting()
        before, job = self.fitted, self._job("request")
        if len(job.sample):
            self._adopt(job, recluster(job))
        self.tell()
        return self.fitted is not before

    def settle(self) -> None:
        """Wait for a recluster in the background, and take its result."""
        if self._worker is not None:
            self._collect(self._worker)
            self.tell()

    def start_from(self, fitted: Fitted, rows: Matrix) -> None:
        """Begin with a model, and with rows that stand for its sample until others come."""
        n = rows.shape[0]
        sample = Rows(rows, np.arange(-n - 1, -1), np.zeros(n, int), np.ones(n))
        # As after any change, a review comes soon. It also brings the count to `n_clusters`.
        self._adopt(self._job("growth"), Outcome([], fitted, sample, changed=True))

    def _collect(self, worker: Worker) -> None:
        outcome, self._worker = worker.result(), None
        self._adopt(worker.job, outcome)

    def _take_hints(self, rows: Matrix, numbers: Ints, hints: Names) -> None:
        """Only the last of these hints can have a new name. Its cluster takes that at once."""
        known = len(self.hinted.names)
        self.agenda.hints += self.hinted.add(rows, numbers, hints, fills=self.settings.fills)
        if len(self.hinted.names) == known:
            return
        self.agenda.new_name = True
        self.block_end = -(-self.n_seen // BLOCK) * BLOCK
        if (before := self.fitted) is not None and not self.busy:
            self.fitted = named_after(before, rows[-1:], hints[-1])
            self.announce(with_names([], before.steering, self.fitted.steering))

    def _place(self, number: int) -> int:
        return number % len(self.usable)

    def _waiting(self) -> slice:
        place = self._place(self.n_learned)
        return slice(place, place + self.n_seen - self.n_learned)

    def _learn_waiting(self) -> None:
        places, settings = self._waiting(), self.settings
        rows, numbers = self.recent.take(places), self.recent.numbers[places].copy()
        self.announce(intake.failures(self.sensors, rows, self.name_of, fills=settings.fills))
        usable = informative(rows)
        if settings.fills and not usable.all() and not finite_rows(rows).all():
            rows = intake.filled(rows, self.watcher, self.reservoir, settings.n_threads)
            self.recent.put(places, rows, numbers)
            usable = informative(rows)
        self.usable[places] = usable
        if not usable.all():
            self._count_invalid(int((~finite_rows(rows)).sum()))
            rows, numbers = rows[usable], numbers[usable]
        if self.watcher is None:
            self.reservoir.offer(rows, numbers, np.zeros(len(numbers), int))
        elif len(numbers):
            self._observe(self.watcher, rows, numbers)
        self.n_learned = self.n_seen

    def _count_invalid(self, count: int) -> None:
        self.learned_invalid += count
        words = about_losses(self.learned_invalid, self.n_seen, self.settings.on_invalid)
        if words and self.fitted is not None and not self.agenda.told_of_losses:
            self.agenda.told_of_losses = True
            self.announce([Event("doubt", 0, detail=words)])

    def _observe(self, fitted: Fitted, rows: Matrix, numbers: Ints) -> None:
        known = self._memo.results(fitted, numbers)
        index, residual, margin = known or fitted.assigner(rows, self.settings.n_threads)
        residual[margin < 0] = np.inf  # Such a row lies wholly outside the projection.
        scores: Floats = np.minimum(residual / fitted.calibration.limits.take(index), SCORE_CAP)
        gross = scores > GROSS
        # A model that was forced from a handful of rows cannot tell what is an outlier.
        trusted = self.agenda.mature or 2 * self.agenda.fitted_rows > FIRST_ROWS
        self.reservoir.offer(rows, numbers, np.where(gross & trusted, -1, index))
        if len(wild := np.flatnonzero(gross)[-STRAYS:]):
            places = (self.agenda.strays + np.arange(len(wild))) % STRAYS
            self.strays.put(places, rows[wild], numbers[wild])
            self.agenda.strays += len(wild)

        values = surprise(fitted.calibration, index, residual)
        fits = values < FITS
        np.maximum.at(self.last_seen, index[fits], numbers[fits])
        sizes = np.bincount(index, minlength=len(fitted.cluster_ids))
        shown = (self.fitted or fitted).clusters
        totals = np.bincount(shown.of_parts, sizes).astype(int)
        counts = dict(zip(shown.ids.tolist(), totals.tolist(), strict=True))
        outliers = int(np.count_nonzero(scores > 1))
        self.history.record(
            Window(self.n_learned, self.n_seen, float(scores.sum()), outliers, counts)
        )
        horizon = max(
            MEMORY * len(self.reservoir.owners), 20 * (self.settings.min_cluster_size or 0)
        )
        fresh = np.append(np.bincount(index[~gross], minlength=len(sizes)), outliers)
        self.seen = self.seen * np.exp(-len(index) / horizon) + fresh
        if self.settings.refresh == "never":
            return
        if (rise := self.monitor.update(values, numbers)) and self.agenda.alarm(rise[0]):
            self.announce([Event("drift", 0, detail=f"residuals have risen since row {rise[1]:,}")])
        if has_swollen(self.usual, self.seen, len(self.reservoir.owners)):
            self.agenda.disturb(self.n_seen)

    def announce(self, events: list[Event]) -> None:
        events = [dataclasses.replace(event, row=self.n_seen) for event in events]
        self.history.announce(events)
        self._untold += events

    def tell(self) -> None:
        """Call `on_event`, now that the state is whole. Its failure costs no row."""
        events, self._untold = self._untold, []
        for event in events:
            if event.kind == "doubt":
                warn(event.detail)
            try:
                if self.settings.on_event:
                    self.settings.on_event(event)
            except Exception as error:
                warn(f"on_event failed for '{event.headline}' with {error!r}; the stream goes on.")

    def _act(self) -> None:
        """Start a recluster if one is due, and choose where the next block ends."""
        if self._worker is not None and self._worker.done:
            self._collect(self._worker)
        row, settings, owners = self.n_seen, self.settings, self.reservoir.owners
        quiet = self.last_seen <= row - settings.retire_after
        if self.fitted is not None and self.fitted.steering:
            quiet &= ~self.fitted.steering.holds(self.fitted.cluster_ids)
        silent = len(quiet) > 1 and bool(quiet.any())
        held = len(owners) if owners[-1] >= 0 else len(self.reservoir.filled)
        reason = self.agenda.due(row, held, len(owners), settings, silent=silent)
        try:
            if reason and not self.busy:
                job = self._job(reason)
                # Without a model there is nothing to answer with meanwhile.
                if settings.background and self.fitted is not None:
                    self._worker = Worker(recluster, job)
                else:
                    self._adopt(job, recluster(job))
        finally:  # After an error or Ctrl-C in the fit, the stream can be saved and can go on.
            often = isinstance(settings.refresh, int) and settings.refresh < 4 * LONG_BLOCK
            block = BLOCK if row < CALM_AFTER or self.agenda.onset >= 0 or often else LONG_BLOCK
            self.block_end = (row // block + 1) * block

    def _job(self, reason: str) -> Job:
        agenda, row = self.agenda, self.n_learned
        since = agenda.onset if agenda.onset >= 0 else max(row - LATEST, agenda.fitted_at)
        follows = agenda.hints > (agenda.hints_followed if agenda.mature else 0)
        agenda.begin(reason, row, self.settings)
        ids = [] if self.fitted is None else self.fitted.cluster_ids.tolist()
        sample = self._sample()
        quick = self.settings.count_may_change and reason in ("drift", "search", "silence", "hints")
        recent = np.flatnonzero(self.usable & (self.recent.numbers >= since))
        return Job(
            reason=reason,
            settings=self.settings,
            order=self.order,
            capacity=len(self.reservoir.owners),
            row=row,
            sample=sample,
            recent=_rows(self.recent, recent),
            strays=_rows(self.strays, np.flatnonzero(self.strays.numbers >= 0)),
            current=self.watcher,
            calm=agenda.calm > 0,
            reviews=not quick or agenda.review_is_due(row, len(sample), self.settings),
            next_id=self.next_id,
            born_at=dict(zip(ids, self.born_at.tolist(), strict=True)),
            last_seen=dict(zip(ids, self.last_seen.tolist(), strict=True)),
            retired=dict(self.retired),
            name_of=self.name_of,
            steering=self.fitted.steering if self.fitted else Steering(),
            hinted=self.hinted.copy(),
            follows=follows,
            mature=agenda.mature,
        )

    def _sample(self) -> Rows:
        filled = self.reservoir.filled
        rows = _rows(self.reservoir.slots, filled, self.reservoir.owners[filled])
        if self.fitted is None:
            return rows
        index = rows.labels
        weights = np.maximum(self.seen[index], 1) / np.bincount(index)[index]
        return dataclasses.replace(rows, labels=self.fitted.cluster_ids[index], weights=weights)

    def _adopt(self, job: Job, outcome: Outcome) -> None:
        fitted, used = outcome.fitted, outcome.sample
        watcher = fitted and (outcome.watcher or watcher_of(fitted, self.settings.n_threads))
        self.announce(outcome.events)
        self.agenda.conclude(job.row, reviewed=job.reviews, changed=outcome.changed)
        if fitted is None or watcher is None or used is None:
            self.usual = self.seen if job.reviews else self.usual
            if outcome.events:
                self.agenda.fail(self.n_seen)
            return
        later = self._sample()  # What was sampled while a worker was fitting.
        later, ids = later[later.numbers >= job.row], fitted.cluster_ids.tolist()
        for cluster in ids:
            self.retired.pop(cluster, None)
        for cluster in sorted(set(job.last_seen) - set(ids)):
            if len(kept := job.sample[job.sample.labels == cluster][-REMEMBERED_ROWS:]):
                self.retired[cluster] = kept.values
        self.retired = dict(list(self.retired.items())[-REMEMBERED:])
        seen = dict(zip(job.last_seen, self.last_seen.tolist(), strict=True))
        first = job.current is None
        self.born_at = np.array([job.born_at.get(c, 0 if first else self.n_seen) for c in ids])
        self.last_seen = np.array([seen.get(cluster, self.n_seen) for cluster in ids])
        if outcome.changed:  # An id may have taken over rows that are newer than its own.
            np.maximum.at(self.last_seen, fitted.labels, np.where(used.labels < 0, 0, used.numbers))
        self.next_id = max(self.next_id, fitted.next_id)

        held = watcher.calibration
        tame = held.tame(fitted.labels)
        sizes = np.bincount(fitted.labels[tame], used.weights[tame], len(ids))
        # The shares to expect are those that the coder gives, which differ a little at borders.
        moves = held.confusion / np.maximum(held.confusion.sum(axis=1, keepdims=True), 1)
        expected = (sizes[:, None] * moves).sum(axis=0)
        outliers = used.weights[held.residuals > held.limits[fitted.labels]].sum()
        self.seen = self.usual = np.append(expected, max(self.seen[-1], outliers))
        full = job.capacity * (len(job.sample) >= job.capacity)
        capacity = max(job.capacity, rows_wanted(watcher, self.settings, full, stream=True))
        self.reservoir.reset(len(ids), capacity)
        self.reservoir.offer(used.values, used.numbers, np.where(tame, fitted.labels, -1))
        if not self.settings.count_may_change:  # Two classes may share a cluster for a while.
            self.reservoir.stand_for(sizes.astype(np.int64))
        self.reservoir.offer(later.values, later.numbers, watcher.assigner(later.values, 1)[0])
        explained = watcher.assign(self.strays.take(slice(None)), 1).score <= GROSS
        self.strays.numbers[explained] = -1
        self.monitor = Monitor(float(surprise(held, fitted.labels, held.residuals).mean()))
        self.agenda.succeed(job.row, len(used), job.capacity, outcome.helped)
        self.obey(self.settings, fitted, watcher)


def _rows(slots: Slots, places: Ints, labels: Ints | None = None) -> Rows:
    """A copy of some slots, in the stream's order."""
    order = np.argsort(slots.numbers[places])
    labels = np.full(len(places), -1) if labels is None else labels[order]
    return Rows(
        slots.take(places[order]), slots.numbers[places[order]], labels, np.ones(len(order))
    )
