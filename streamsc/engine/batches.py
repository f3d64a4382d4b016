"""Learning a batch that lies on other machines, from a summary whose size the sample bounds.

The batch's latest rows, as many as the engine's ring holds, travel whole and are learned one by
one. They raise the alarms and set off the refits. Of the earlier rows only a sample and counts do.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from streamsc.arrays import Ints, Matrix, finite_rows, stack, usable_rows
from streamsc.engine.engine import Engine
from streamsc.engine.history import Window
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
    """A batch's positions in the stream. Its latest rows begin at `middle`."""

    start: int
    middle: int
    stop: int

    @classmethod
    def following(cls, engine: Engine, n_rows: int) -> Self:
        start, stop = engine.n_seen, engine.n_seen + n_rows
        return cls(start, max(start, stop - len(engine.summary.recent)), stop)

    def positions(self, places: Ints) -> Ints:
        """The positions of the rows at these places in the batch.

        A batch that does not travel whole is shuffled by Fibonacci hashing. Otherwise its latest
        rows, and the sample that favours them, would be those of the last partition.
        """
        if self.middle == self.start:
            return self.start + places
        n_runs, first = divmod(self.stop - self.start, RUN)
        stride = round(0.618034 * n_runs)  # From each run of the stream to the next, in the batch.
        while np.gcd(stride, n_runs) > 1:
            stride += 1
        step = pow(stride, -1, n_runs)
        runs, within = np.divmod(places - first, RUN)
        return self.start + np.where(runs < 0, places, first + runs * step % n_runs * RUN + within)


class BatchSummary:
    """Those of any parts of a batch merge into that of the whole. `size` is the sample's."""

    def __init__(self, span: Span, size: int, like: Matrix, settings: Settings, k: int) -> None:
        self.span, self.n_rows = span, 0
        self._latest: list[tuple[Ints, Matrix, Notes]] = []
        #: All that follows is of the earlier rows.
        self.earlier = Summary(size, RowBuffer(0, like, 0), settings, k)
        self.periods = Periods.empty(timed=settings.time is not None)
        self.window, self.n_invalid = Window(span.start, span.middle, 0.0, 0, {}), 0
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
        is_earlier = positions < self.span.middle
        if len(latest := np.flatnonzero(~is_earlier)):
            self._latest.append((positions[latest], rows[latest], notes.among(latest)))
        if not is_earlier.any():
            return
        ticks = positions if notes.times is None else notes.times
        self.periods = self.periods.plus(ticks[is_earlier], ids[is_earlier]).bounded()
        self.n_invalid += int(np.sum(is_earlier & ~usable_rows(rows, fills=self._fills)))
        if notes.hints is not None:
            self.hinted.check(notes.hints, None)
            hints = np.where(is_earlier, notes.hints, np.array(None))
            self.hinted.add(rows, positions, hints, fills=self._fills)
        rows = model.filled(rows, 1) if model else rows
        used = is_earlier & learnable(rows)
        plain = Rows.plain(rows, positions, notes.captions)[used]
        scores = scores and scores.among(used)
        self.earlier.add(plain, scores)
        if model and scores:
            self.window.absorb(Window.of(self.span.start, self.span.middle, model, scores))
        if isinstance(rows, Records) and TEXT in rows.fields.kinds:
            if scores is None:
                self.new_lines.add(plain)
            elif model and model.has_templates:
                self.new_lines.add(plain[scores.outlying])

    def merge(self, other: "BatchSummary") -> None:
        self.n_rows += other.n_rows
        self._latest += other._latest
        self.earlier.merge(other.earlier)
        self.periods = self.periods.merged(other.periods).bounded()
        self.window.absorb(other.window)
        self.n_invalid += other.n_invalid
        self.hinted.merge(other.hinted)
        self.new_lines = self.new_lines.merged(other.new_lines)

    def latest(self) -> tuple[Matrix, Notes]:
        """In the order in which to learn them. That of shuffled rows follows their times."""
        positions, parts, notes = zip(*self._latest, strict=True)
        columns: Any = zip(*notes, strict=True)
        whole = Notes._make(None if own[0] is None else np.concatenate(own) for own in columns)
        order = np.argsort(np.concatenate(positions))
        if whole.times is not None and self.span.middle > self.span.start:
            runs = order.reshape(-1, RUN)  # A run's median is not moved by one wrong time.
            order = runs[np.argsort(np.median(whole.times[runs], axis=1), stable=True)].ravel()
        return stack(parts)[order], whole.among(order)

    def texts(self) -> Iterator[str]:
        """Of all the rows that it holds, which must be `Records`."""
        held = filter(None, [self.earlier.sample.rows(), self.hinted.rows])
        for rows in (*(own.values for own in held), *(part for _, part, _ in self._latest)):
            yield from rows[finite_rows(rows)].texts()


def learn_earlier(engine: Engine, summary: BatchSummary) -> None:
    """Bring the engine to where the latest rows begin. Without a model, `add_periods` is left."""
    if summary.span.middle == summary.span.start:
        return
    engine.skip_to(summary.span.middle)
    engine.summary.merge(summary.earlier)
    engine.count_invalid(summary.n_invalid)
    if engine.fitted:
        add_periods(engine, summary)
        engine.history.record(summary.window)
    if hinted := summary.hinted.rows:
        engine.scheduler.hints += len(hinted)
        if summary.hinted.names.keys() - engine.hinted.names.keys():
            engine.scheduler.hints_wanted = 0
        engine.hinted.merge(summary.hinted)


def add_periods(engine: Engine, summary: BatchSummary) -> None:
    engine.trends.periods = engine.trends.periods.merged(summary.periods)


def learn_lines(engine: Engine, summary: BatchSummary) -> None:
    """Give a template to each new kind of log line that the latest rows have not shown."""
    lines = summary.new_lines.rows
    for place in range(len(lines) if lines else 0):
        if not (lines and engine.monitoring and engine.takes_lines):
            break
        line = lines[place : place + 1]
        if Scores.of(engine.monitoring, line.values).outlying.all():
            engine.add_template(line.values, int(line.positions[0]))
            engine.summary.add(line, Scores.of(engine.monitoring, line.values))


def finish(engine: Engine, span: Span) -> None:
    """Make up for the looks at the trends that were passed over."""
    if span.middle > span.start and engine.n_seen % engine.trends.step:
        engine.watch_trends()
    engine.tell()
