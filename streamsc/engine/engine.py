"""The Engine: it buffers a stream's rows, summarises them in blocks, and adopts new models."""

import dataclasses
from collections.abc import Callable
from typing import cast

import numpy as np

from streamsc.arrays import Ints, Matrix, Names, finite_rows, usable_rows
from streamsc.engine import intake, novelty
from streamsc.engine.cells import Cells
from streamsc.engine.census import Census
from streamsc.engine.changes import described, new_line, with_names
from streamsc.engine.column_health import ColumnHealth
from streamsc.engine.history import Event, History, Window, notify
from streamsc.engine.monitor import Monitor
from streamsc.engine.prediction_cache import PredictionCache
from streamsc.engine.request import (
    RefitRequest,
    RefitResult,
    Stream,
    Successor,
    most_parts,
    serve,
    successor,
)
from streamsc.engine.scheduler import LIVELY, RefitScheduler
from streamsc.engine.trends import Trends
from streamsc.engine.worker import Worker
from streamsc.errors import warn
from streamsc.fitting.calibration import monitoring_model
from streamsc.fitting.edits import named_after
from streamsc.fitting.templates import with_line
from streamsc.model.fitted import Fitted, Nearest
from streamsc.pools import fitting_context
from streamsc.settings import Settings
from streamsc.summary.hinted import HintedRows
from streamsc.summary.rows import NO_GROUPS, NO_NOTES, Groups, Notes, Rows
from streamsc.summary.summary import RING, Scores, Summary, learnable
from streamsc.words import about_losses

# Rows are learned in blocks that end at multiples of these, whatever the caller's batches are: the
# short one for a while after a change, else the long one, which costs less.
BLOCK, LONG_BLOCK = 256, RING


class Engine:
    """All the state of a stream. `order` is the order in which fits see the columns."""

    def __init__(self, settings: Settings, size: int, like: Matrix, order: Ints | None) -> None:
        self.settings, self.order = settings, order
        self.name_of: Callable[[int], str] = "x{}".format
        #: The model that answers, its twin that scores rows for the engine itself, and the
        #: positions of their sample's rows.
        self.fitted: Fitted | None = None
        self.monitoring: Fitted | None = None
        self.fitted_on: Ints = np.zeros(0, np.int64)
        #: Rows received, and how many of them have been learned. The others wait in the ring.
        self.n_seen = self.n_learned = self.learned_invalid = 0
        self.block_end = BLOCK
        self.summary, self.hinted = Summary.empty(size, like, settings), HintedRows()
        #: Some rows of each cluster that may be revived, under its id.
        self.retired: Rows | None = None
        self.monitor, self.columns = Monitor(), ColumnHealth.of(like)
        self.scheduler, self.history = RefitScheduler(), History()
        self.trends = Trends(len(self.summary.recent), timed=settings.time is not None)
        self.cells: Cells | None = None
        #: The refit that runs in the background.
        self.worker: Worker | None = None
        self._untold: list[Event] = []
        self._cache = PredictionCache()

    @property
    def n_invalid(self) -> int:
        waiting = usable_rows(self.summary.recent.take(self._waiting()), fills=self.settings.fills)
        return self.learned_invalid + int((~waiting).sum())

    def predict(self, fitted: Fitted, rows: Matrix) -> Ints:
        results = fitted.nearest(rows, self.settings.n_threads)
        self._cache.note(fitted, rows, results)
        return fitted.ids_of_parts.take(results[0])

    def learn(self, rows: Matrix, notes: Notes = NO_NOTES) -> None:
        done, n, ring, hints = 0, rows.shape[0], self.summary.recent, notes.hints
        is_plain = notes is NO_NOTES and not self._is_log and self.settings.time is None
        if n == 1 and is_plain and self.n_seen + 1 < self.block_end:
            place = self.n_seen % len(ring)  # The usual case of `learn_one`, kept short.
            ring.put(slice(place, place + 1), rows, self.n_seen)
            self.n_seen += 1
            return
        self._cache.receive(rows, self.n_seen, self.n_learned)
        while done < n:
            count, is_new_line = self.steady_rows(rows, hints, done)
            part, place = rows if count == n else rows[done : done + count], self.n_seen % len(ring)
            positions = np.arange(self.n_seen, self.n_seen + count)
            noted = notes.among(slice(done, done + count))
            ring.put(slice(place, place + count), part, positions, noted.captions)
            self.trends.receive(count, noted.times)
            self.n_seen += count
            if is_new_line:
                self._take_line(part[-1:])
            if noted.hints is not None:
                self._take_hints(part, positions, noted.hints)
            done += count
            if self.n_seen == self.block_end:
                self._end_block()
            if self.n_seen % self.trends.step == 0 and not self.trends.n_owed:
                self.watch_trends()
            self.tell()

    def steady_rows(self, rows: Matrix, hints: Names | None, start: int) -> tuple[int, bool]:
        """How many rows from `start` on can come before the model may change.

        Also says whether the last of them is a log line of a new template.
        """
        step, known = self.trends.step, self.hinted.names
        count = min(self.block_end - self.n_seen, step - self.n_seen % step, rows.shape[0] - start)
        ahead = () if hints is None else hints[start : start + count].tolist()
        count = next((i + 1 for i, name in enumerate(ahead) if name and name not in known), count)
        if self.monitoring and self.takes_lines:
            scores = Scores.of(self.monitoring, rows[start : start + count])
            if len(new := np.flatnonzero(scores.outlying)):
                return int(new[0]) + 1, True
        return count, False

    @property
    def takes_lines(self) -> bool:
        """Whether a log line that is like no template becomes one at once."""
        model, least = self.monitoring, self.settings.min_cluster_size
        return model is not None and self._is_log and self._has_room(model) and not least

    def add_template(self, line: Matrix, position: int) -> None:
        assert self.fitted is not None
        before, line = self.fitted, self.fitted.filled(line, 1)
        self.use(after := with_line(before, line), after)
        self.fitted_on = np.append(self.fitted_on, position)
        self.summary.add_part(position)
        self.monitor = Monitor(self.monitor.level, self.summary.counts)
        self.announce([new_line(before, line, position)])

    def skip_to(self, row: int) -> None:
        """Pass over rows that are learned from a summary. The caller adds them to the trends."""
        if self.n_learned < self.n_seen:
            self._learn_waiting()
        self.census.count()
        self.trends.skip_to(row)
        self.n_seen = self.n_learned = row
        self.block_end, self.cells = (row // BLOCK + 1) * BLOCK, None

    def use(self, fitted: Fitted, monitoring: Fitted) -> None:
        """Answer with this model under the present settings. The twin takes its names and edits."""
        if self.fitted:
            self.census.count()
        self.fitted = fitted.answering(self.settings.outlier_rate, self.settings.on_invalid)
        if monitoring.steering != fitted.steering or monitoring.record is not fitted.record:
            edits = {name: getattr(fitted, name) for name in ("steering", "record", "successors")}
            monitoring = dataclasses.replace(monitoring, **edits)
        self.monitoring = monitoring.answering(None, self.settings.on_invalid)

    def recluster(self) -> bool:
        """Fit now, on all rows received. Returns whether that gave a new model."""
        self.settle()
        self._learn_waiting()
        before = self.fitted
        if len(self.summary.sample):
            request = self._request("request", NO_GROUPS)
            self._conclude(request, serve(request, self.stream))
        self.tell()
        return self.fitted is not before

    def start(self, request: RefitRequest) -> None:
        """Refit in the background."""
        self.worker = Worker(request, self.stream)

    def settle(self) -> None:
        """Wait for a refit in the background, and adopt its result now."""
        self._collect()
        self.tell()

    def start_from(self, fitted: Fitted, values: Matrix) -> None:
        """Begin with a model, and with rows that stand for its sample until others come."""
        rows = Rows.plain(values, np.arange(-values.shape[0] - 1, -1), fitted.captions)
        monitoring, size = (
            monitoring_model(fitted, self.settings.n_threads),
            self.summary.sample.size,
        )
        self.adopt(successor(fitted, monitoring, rows, size, self.stream), 0)
        # A refit comes soon. It also brings the count to `n_clusters`.
        self.scheduler.succeed(0, len(rows), size, unsettled=True)
        self.scheduler.disturb(0, size)

    @property
    def stream(self) -> Stream:
        ring = self.summary.recent
        return Stream(self.settings, self.monitoring, self.retired, self.order, self.name_of, ring)

    @property
    def census(self) -> Census:
        return Census(self.trends, self.summary, self.fitted, self.n_seen, self.settings)

    def adopt(self, new: Successor, row: int) -> None:
        """Go on under a model that knows the rows before this one, and learn later ones again."""
        seen = dict(zip(self._ids(), self.summary.last_seen.tolist(), strict=False))
        earlier = [seen.get(cluster, row) for cluster in new.fitted.cluster_ids.tolist()]
        new.summary.last_seen = np.maximum(new.summary.last_seen, [*earlier, -1])
        self.summary, self.retired, self.fitted_on = new.summary, new.retired, new.positions
        self.use(new.fitted, new.monitoring)
        latest = self._recent(min(row, self.n_learned - 2 * BLOCK))
        scores = Scores.of(new.monitoring, latest.values)
        later = latest.positions >= row
        self.summary.add(latest[later], scores.among(later))
        # What the new model could not mend is the normal state from now on.
        level = scores.level[~later].sum() / max(np.count_nonzero(~later), 1)
        self.monitor = Monitor(max(new.level, float(level)), self.summary.counts)

    def watch_trends(self) -> None:
        mature = self.scheduler.mature
        events, self.cells = self.census.look(self.cells, self.name_of, mature=mature)
        self.announce(events)

    def announce(self, events: list[Event]) -> None:
        events = [self.trends.dated(dataclasses.replace(e, row=self.n_seen)) for e in events]
        self.history.announce(events)
        self._untold += events

    def tell(self) -> None:
        """Call `on_event`, now that the state is whole."""
        events, self._untold = self._untold, []
        for event in events:
            if event.kind == "doubt":
                warn(event.detail)
            notify(self.settings.on_event, event)

    def _ids(self) -> list[int]:
        return [] if self.fitted is None else self.fitted.cluster_ids.tolist()

    @property
    def _is_log(self) -> bool:
        return self.fitted is not None and self.fitted.has_templates

    def _has_room(self, model: Fitted) -> bool:
        """Whether a cluster may be born."""
        settings = self.settings
        most = most_parts(model, self.summary.sample.size, settings)
        is_open = settings.count_may_change and settings.refresh != "never"
        return is_open and len(model.cluster_ids) < most

    def _take_line(self, line: Matrix) -> None:
        """The latest row is like no template. It becomes one at once, so only it is flagged."""
        assert self.fitted is not None
        self.census.count(self.n_seen - 1)
        self.trends.label(np.array([self.fitted.next_id]))
        self.add_template(line, self.n_seen - 1)

    def _take_hints(self, rows: Matrix, positions: Ints, hints: Names) -> None:
        """Only the last of these hints can have a new name. Its cluster takes that at once."""
        known = len(self.hinted.names)
        self.scheduler.hints += self.hinted.add(rows, positions, hints, fills=self.settings.fills)
        if len(self.hinted.names) == known:
            return
        self.scheduler.hints_wanted = 0
        self.block_end = -(-self.n_seen // BLOCK) * BLOCK
        if (before := self.fitted) and self.monitoring and not self.worker:
            self.use(after := named_after(before, rows[-1:], hints[-1]), self.monitoring)
            events = with_names([], before.steering, after.steering)
            self.announce(described(events, self.name_of, after))

    def _waiting(self) -> slice:
        place = self.n_learned % len(self.summary.recent)
        return slice(place, place + self.n_seen - self.n_learned)

    def _recent(self, since: int) -> Rows:
        return self.summary.recent_rows(since, self.n_learned)

    def _learn_waiting(self) -> None:
        places, settings, ring = self._waiting(), self.settings, self.summary.recent
        rows, positions = ring.as_held(places), ring.positions[places].copy()
        captions, model = ring.captions(places), self.monitoring
        self.announce(intake.failures(self.columns, rows, self.name_of, fills=settings.fills))
        if settings.fills and not finite_rows(rows).all():
            rows = intake.filled(rows, model, self.summary, settings.n_threads)
            ring.put(places, rows, positions, captions)
        block, nearest = Rows.plain(rows, positions, captions), None
        if model and type(rows) is np.ndarray:  # The kernel tells which rows are finite too.
            known = self._cache.results(model, self.n_learned, self.n_seen)
            nearest = known or model.nearest(rows, settings.n_threads)
        if not (usable := learnable(rows, nearest and nearest[0] >= 0)).all():
            self.count_invalid(int((~finite_rows(rows)).sum()))
            block, nearest = block[usable], nearest and cast(Nearest, [v[usable] for v in nearest])
        scores = None
        if model:
            nearest = nearest or model.nearest(block.values, settings.n_threads)
            self._observe(model, scores := Scores.of_nearest(model, nearest), block.positions)
        if self.fitted and model and scores and model.tables is self.fitted.tables and usable.all():
            uncounted = scores.nearest[self.trends.n_labelled - self.n_learned :]
            self.trends.label(model.ids_of_parts.take(uncounted))
        elif self.fitted:
            self.census.count()
        self.summary.add(block, scores)
        self.n_learned = self.n_seen

    def count_invalid(self, count: int) -> None:
        self.learned_invalid += count
        words = about_losses(self.learned_invalid, self.n_seen, self.settings.on_invalid)
        if words and self.fitted and not self.columns.told_of_losses:
            self.columns.told_of_losses = True
            self.announce([Event("doubt", 0, detail=words)])

    def _observe(self, model: Fitted, scores: Scores, positions: Ints) -> None:
        """Note a block in the history, and watch it for a change."""
        self.history.record(Window.of(self.n_learned, self.n_seen, model, scores))
        if self.settings.refresh == "never" or self.worker or self._is_log:
            return
        if (rise := self.monitor.update(scores.level, positions)) and self.scheduler.alarm(rise[0]):
            detail = f"residuals have risen since row {rise[1]:,}"
            self.announce([Event("drift", 0, detail=detail, first_seen=rise[1])])
        if self.monitor.has_swollen(self.summary.counts, self.summary.sample.size):
            self.scheduler.disturb(self.n_seen, self.summary.sample.size)

    def _end_block(self) -> None:
        """Learn the block, adopt or start a refit if one is due, and choose the next one's end."""
        row, settings = self.n_seen, self.settings
        self._learn_waiting()
        try:
            if self.worker and row >= self._adoption_row(self.worker.request):
                self._collect()
            if not self.worker and (request := self._due()):
                # Without a model there is nothing to answer with meanwhile.
                if settings.background and self.fitted and not self._is_log:
                    self.start(request)
                else:
                    self._conclude(request, serve(request, self.stream))
        finally:  # After an error or Ctrl-C in the fit, the stream can be saved and can go on.
            often = isinstance(settings.refresh, int) and settings.refresh < LIVELY
            short = often or self.worker or row < self.scheduler.changed_at + LIVELY
            block = BLOCK if short else LONG_BLOCK
            self.block_end = (row // block + 1) * block
            # Rows wait for the first model's ids as long as the ring holds them.
            self.census.count(self.block_end - len(self.summary.recent))

    def _adoption_row(self, request: RefitRequest) -> int:
        """Where a background refit takes over. The ring still holds the rows up to there."""
        lag = max(len(request.sample) // 2, LONG_BLOCK)
        return request.row + min(lag, len(self.summary.recent) - BLOCK)

    def _collect(self) -> None:
        if self.worker:
            request, result, self.worker = self.worker.request, self.worker.result(), None
            self._conclude(request, result)

    def _due(self) -> RefitRequest | None:
        row, sample, scheduler = self.n_seen, self.summary.sample, self.scheduler
        silent = self.settings.count_may_change and bool(len(self._silent()))
        reason = scheduler.due(row, len(sample), sample.size, self.settings, silent=silent)
        groups = self._look() if reason or scheduler.look_is_due(row, self.settings) else NO_GROUPS
        reason = reason or "search" * bool(len(groups.positions))
        return self._request(reason, groups) if reason else None

    def _look(self) -> Groups:
        """Groups of new rows, if there is room for a birth."""
        model, settings, scheduler = self.monitoring, self.settings, self.scheduler
        since, scheduler.looked_at = scheduler.looked_at, self.n_seen
        if not model or not self._has_room(model) or self._is_log:
            return NO_GROUPS
        new = Rows.union(self._recent(scheduler.fitted_at), self.summary.sample.rows(-1))
        with fitting_context(settings.n_threads):
            return novelty.newcomers(model, self.fitted_on, new, since)

    def _silent(self) -> Ints:
        """The parts that no row has reached for too long. The liveliest is never among them."""
        seen, settings = self.summary.last_seen[:-1], self.settings
        silent = seen < min(self.n_seen - settings.retire_after + 1, seen.max(initial=0))
        if (model := self.fitted) and silent.any():
            # Most of a log's templates are rare, so they stay until their places are needed.
            silent &= ~model.steering.holds(model.cluster_ids)
            silent &= not (self._is_log and self._has_room(model))
        return np.flatnonzero(silent & settings.count_may_change)

    def _request(self, reason: str, groups: Groups) -> RefitRequest:
        scheduler, summary, row = self.scheduler, self.summary, self.n_learned
        onset = scheduler.onset if scheduler.onset >= 0 else row
        recent = self._recent(int(groups.positions.min(initial=onset)))
        recent = recent[(recent.positions >= onset) | np.isin(recent.positions, groups.positions)]
        if model := self.monitoring:
            recent = recent.labelled(Scores.of(model, recent.values).labels)
        scheduler.begin(reason, row, self.settings)
        return RefitRequest(
            reason=reason,
            row=row,
            sample=summary.sample.rows(),
            size=summary.sample.size,
            counts=summary.counts,
            recent=recent,
            newcomers=groups,
            silent=self._silent(),
            hinted=self.hinted.copy(),
            provisional=not scheduler.mature,
        )

    def _conclude(self, request: RefitRequest, result: RefitResult) -> None:
        self.announce(result.events)
        if result.successor is None:
            self.scheduler.pause(self.n_seen)
            return
        before = self.fitted
        novel = [event for event in result.events if event.novel]
        arrivals = [event.first_seen or 0 for event in novel]
        self.adopt(result.successor, request.row)
        if before:
            self.census.restate(before, novel)
        self.census.count()
        self.scheduler.changed_at = max([self.scheduler.changed_at, *arrivals])
        changed = any(event.cluster is not None or event.kind == "ready" for event in result.events)
        unsettled = changed and self.settings.count_may_change
        self.scheduler.succeed(request.row, len(request.sample), request.size, unsettled=unsettled)
