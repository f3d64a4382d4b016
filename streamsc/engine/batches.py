"""Learning a batch that lies on other machines, from a summary whose size the sample bounds.

As many rows as the engine's ring holds travel *whole* and are learned one by one, so they raise the
alarms and set off the refits. The other rows are *summarised* by a sample and by counts.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from streamsc import limits
from streamsc.arrays import Ints, Matrix, finite_rows, stack, usable_rows
from streamsc.engine.engine import Engine
from streamsc.engine.history import Window
from streamsc.engine.restating import restated
from streamsc.model.fitted import Fitted
from streamsc.records import TEXT, Records
from streamsc.settings import Settings
from streamsc.summary.buffer import RowBuffer
from streamsc.summary.hinted import HintedRows
from streamsc.summary.lines import FirstLines
from streamsc.summary.periods import Periods
from streamsc.summary.rows import Notes, Rows
from streamsc.summary.summary import Scores, Summary, learnable

# The rows that stay together when a batch is shuffled, so that a sensor's inertia still shows.
RUN = 16


@dataclasses.dataclass(frozen=True)
class Span:
    """A batch's positions in the stream: first the summarised rows, then the whole ones."""

    start: int
    whole_from: int
    stop: int

    @classmethod
    def following(cls, engine: Engine, n_rows: int) -> Self:
        start, stop = engine.n_seen, engine.n_seen + n_rows
        return cls(start, max(start, stop - len(engine.summary.recent)), stop)

    @property
    def is_large(self) -> bool:
        """Whether any rows are summarised."""
        return self.whole_from > self.start

    def positions(self, places: Ints) -> Ints:
        """The positions of the rows at these places in the batch.

        A large batch is shuffled by Fibonacci hashing. Otherwise its whole rows, and the sample
        that favours recent ones, would all come from the last partition.
        """
        if not self.is_large:
            return self.start + places
        n_runs, first = divmod(self.stop - self.start, RUN)
        stride = round(0.618034 * n_runs)  # From each run of the stream to the next, in the batch.
        while np.gcd(stride, n_runs) > 1:
            stride += 1
        step = pow(stride, -1, n_runs)
        runs, within = np.divmod(places - first, RUN)
        return self.start + np.where(runs < 0, places, first + runs * step % n_runs * RUN + within)


class BatchSummary:
    """Some rows of a batch, under a model of k parts. The summaries of its partitions merge."""

    def __init__(self, span: Span, size: int, like: Matrix, settings: Settings, k: int) -> None:
        self.span, self.n_rows = span, 0
        self._whole: list[tuple[Ints, Matrix, Notes]] = []
        #: All that follows is of the summarised rows. Their sample has at most `size` of them.
        self.summarised = Summary(size, RowBuffer(0, like, 0), settings, k)
        self.periods = Periods.empty(timed=settings.time is not None)
        self.window, self.n_invalid = Window(span.start, span.whole_from, 0.0, 0, {}), 0
        self.hinted, self.new_lines = HintedRows(), FirstLines()
        self._fills = settings.fills

    def add(
        self,
        rows: Matrix,
        positions: Ints,
        notes: Notes,
        ids: Ints,
        model: Fitted | None,
        scores: Scores | None,
    ) -> None:
        """Take in rows that were labelled with these ids, and scored by the monitoring model."""
        self.n_rows += len(positions)
        span, summarised = self.span, positions < self.span.whole_from
        if len(whole := np.flatnonzero(~summarised)):
            self._whole.append((positions[whole], rows[whole], notes.among(whole)))
        if not summarised.any():
            return
        ticks = positions if notes.times is None else notes.times
        self.periods = self.periods.plus(ticks[summarised], ids[summarised]).bounded()
        self.n_invalid += int(np.sum(summarised & ~usable_rows(rows, fills=self._fills)))
        if notes.hints is not None:
            hints = np.where(summarised, notes.hints, np.array(None))
            hints = self.hinted.admitted(hints, limits.MAX_CLUSTERS)
            self.hinted.add(rows, positions, hints, fills=self._fills)
        rows = model.filled(rows, 1) if model else rows
        used = summarised & learnable(rows)
        plain = Rows.plain(rows, positions, notes.captions)[used]
        scores = scores and scores.among(used)
        self.summarised.add(plain, scores)
        if model and scores:
            self.window.absorb(Window.of(span.start, span.whole_from, model, scores))
        if isinstance(rows, Records) and TEXT in rows.fields.kinds:
            if scores is None:
                self.new_lines.add(plain)
            elif model and model.has_templates:
                self.new_lines.add(plain[scores.outlying])

    def merge(self, other: "BatchSummary") -> None:
        self.n_rows += other.n_rows
        self._whole += other._whole
        self.summarised.merge(other.summarised)
        self.periods = self.periods.merged(other.periods).bounded()
        self.window.absorb(other.window)
        self.n_invalid += other.n_invalid
        self.hinted.merge(other.hinted)
        self.new_lines = self.new_lines.merged(other.new_lines)

    def whole_rows(self) -> tuple[Matrix, Notes]:
        """In the order in which to learn them: by position or, if they are shuffled, by time."""
        positions, parts, notes = zip(*self._whole, strict=True)
        columns: Any = zip(*notes, strict=True)
        joined = Notes._make(None if each[0] is None else np.concatenate(each) for each in columns)
        order = np.argsort(np.concatenate(positions))
        if joined.times is not None and self.span.is_large:
            runs = order.reshape(-1, RUN)  # A run's median is not moved by one wrong time.
            order = runs[np.argsort(np.median(joined.times[runs], axis=1), stable=True)].ravel()
        return stack(parts)[order], joined.among(order)

    def texts(self) -> Iterator[str]:
        """The texts of all the rows that it holds, which must be `Records`."""
        held = filter(None, [self.summarised.sample.rows(), self.hinted.rows])
        for rows in (*(some.values for some in held), *(part for _, part, _ in self._whole)):
            yield from rows[finite_rows(rows)].texts()


def learn(engine: Engine, summary: BatchSummary, most_names: int) -> None:
    """Learn a batch, and fit a first model if there is none. `count` must follow."""
    if summary.span.is_large:
        _merge(engine, summary, most_names)
    learn_whole(engine, *summary.whole_rows(), most_names)
    if engine.fitted is None:  # These rows cannot wait for later ones.
        engine.recluster()
    if lines := summary.new_lines.rows:
        _add_templates(engine, lines)
    engine.tell()


def learn_whole(engine: Engine, rows: Matrix, notes: Notes, most_names: int) -> None:
    if notes.hints is not None:
        notes = notes._replace(hints=engine.hinted.admitted(notes.hints, most_names))
    engine.learn(rows, notes)


def count(engine: Engine, summary: BatchSummary, labelled_by: Fitted | None) -> None:
    """Add the summarised rows to the trends, under the present model's ids, and look at those."""
    if not summary.span.is_large:
        return
    periods, trends, fitted = summary.periods, engine.trends, engine.fitted
    if fitted and labelled_by and fitted is not labelled_by:
        fair = engine.summary.recent_rows(summary.span.whole_from, summary.span.stop)
        periods = restated(periods, labelled_by, fitted, fair, engine.settings.n_threads)
        for cluster in np.setdiff1d(fitted.clusters.ids, labelled_by.clusters.ids).tolist():
            trends.since[cluster] = trends.now  # It may have begun anywhere in the batch.
    trends.add(periods)
    engine.watch_trends()
    engine.tell()


def _merge(engine: Engine, summary: BatchSummary, most_names: int) -> None:
    engine.skip_to(summary.span.whole_from)
    engine.summary.merge(summary.summarised)
    engine.count_invalid(summary.n_invalid)
    if engine.fitted:
        engine.history.record(summary.window)
    if rows := summary.hinted.rows:
        hinted, scheduler, n_known = engine.hinted, engine.scheduler, len(engine.hinted.names)
        names = hinted.admitted(np.array(summary.hinted.hints.names, object), most_names)
        scheduler.hints += hinted.add(rows.values, rows.positions, names)
        if len(hinted.names) > n_known:
            scheduler.hints_wanted = 0


def _add_templates(engine: Engine, lines: Rows) -> None:
    """Give a template to each new kind of log line that the whole rows have not shown."""
    for place in range(len(lines)):
        if not (engine.monitoring and engine.takes_lines):
            return
        line = lines[place : place + 1]
        if Scores.of(engine.monitoring, line.values).outlying.all():
            engine.add_template(line.values, int(line.positions[0]))
            engine.summary.add(line, Scores.of(engine.monitoring, line.values))
