"""A stream's rows by period and cluster, its clock, and the events of growth."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.engine.growth import shifts
from streamsc.engine.history import Event
from streamsc.summary.periods import DAY, HOUR, KEPT, UNDATED, Periods
from streamsc.words import moment, percent, time_at

# The rows between looks for a change. It is a power of two: about an hour's rows or, without times,
# a sixteenth of all so far.
TIMED_STEPS, UNTIMED_STEPS = (64, 1 << 14), (1024, 1 << 16)
# The clock shows the greatest of so many latest times, apart from any that are far ahead of them.
CLOCK_ROWS, AHEAD = 33, 8


class Trends:
    """The latest `length` rows are kept one by one, so that a new model can label them again."""

    def __init__(self, length: int, *, timed: bool) -> None:
        self.length, self.periods = length, Periods.empty(timed=timed)
        #: The rows that are in the periods, and those that have an id.
        self.n_filed = self.n_labelled = 0
        #: Rows that count as filed, but whose periods are still to be added.
        self.n_owed = 0
        #: The times and the ids of the rows that are not filed, in pieces, and the last true times.
        self.times: list[Ints] = []
        self.ids: list[Ints] = []
        self.last_times: Ints = np.zeros(0, np.int64)
        #: For a cluster that is new or has changed, the tick at which its present level began.
        self.since: dict[int, int] = {}
        self.step = (TIMED_STEPS if timed else UNTIMED_STEPS)[0]

    @property
    def timed(self) -> bool:
        return self.periods.timed

    @property
    def clock(self) -> int | None:
        """The present time, if any row has had one."""
        if not len(times := np.sort(self.last_times)):
            return None
        early, middle = times[len(times) // 4], times[(len(times) - 1) // 2]
        return int(times[times <= middle + max(AHEAD * (middle - early), DAY)][-1])

    @property
    def now(self) -> int:
        """The present tick."""
        return (self.clock or 0) if self.timed else self.n_labelled - 1

    @property
    def first_unfiled(self) -> int:
        """The tick of the oldest row that is kept singly."""
        return self._time_of(self.n_filed) if self.timed else self.n_filed

    def receive(self, count: int, times: Ints | None) -> None:
        if self.timed:
            self.times.append(times := np.full(count, UNDATED) if times is None else times)
            self.last_times = np.append(self.last_times, times[times != UNDATED])[-CLOCK_ROWS:]

    def label(self, ids: Ints) -> None:
        """Take the ids of the next rows."""
        self.ids.append(ids)
        self.n_labelled += len(ids)

    def file(self) -> Ints:
        """Put all but the latest rows into the periods. Returns those rows' ids, to be changed."""
        ticks, ids = self._unfiled()
        n = max(len(ids) - self.length, 0)
        self.periods = self.periods.plus(ticks[:n], ids[:n])
        self.n_filed += n
        self.times, self.ids = [ticks[n:].copy()] * self.timed, [ids[n:].copy()]
        return self.ids[0]

    def skip_to(self, row: int) -> None:
        """File all rows, and pass over those up to this one until `add` brings their counts."""
        self.periods, self.times, self.ids = self.table(), [], []
        self.n_owed = row - self.n_labelled
        self.n_filed = self.n_labelled = row

    def add(self, skipped: Periods) -> None:
        self.periods, self.n_owed = self.periods.merged(skipped), 0

    def table(self, waiting: Ints | None = None) -> Periods:
        """All rows that have an id, and the next ones under the ids `waiting`."""
        ticks, ids = self._unfiled(waiting)
        return self.periods.plus(ticks[: len(ids)], ids)

    def look(self, present: Ints) -> list[Event]:
        """An event for each of these clusters whose share has clearly changed."""
        counts, errors, totals = self.hours(present)
        hourly = min(totals[: DAY // HOUR].sum() / (DAY // HOUR), totals.mean())
        pace, bounds = (hourly, TIMED_STEPS) if self.timed else (self.now / 16, UNTIMED_STEPS)
        self.step = 1 << int(np.log2(np.clip(pace, *bounds)))
        found = shifts(counts, errors, totals, self.reach(present), timed=self.timed)
        return [self._event(int(present[s.column]), s.hours, s.share, s.usual_share) for s in found]

    def grown(self, cluster: int, hours: int) -> Event | None:
        """The event for a part of a cluster that has grown, unless that is known or made up for."""
        ids = np.array([cluster])
        (counts, _, totals), [reach] = self.hours(ids), self.reach(ids)
        spans = slice(hours), slice(hours, reach)
        share, usual = (counts[span].sum() / max(totals[span].sum(), 1) for span in spans)
        is_news = cluster >= 0 and reach >= 2 * hours and share > usual
        return self._event(cluster, hours, share, usual) if is_news else None

    def hours(self, clusters: Ints) -> tuple[Ints, Floats, Ints]:
        """From the present hour back: these clusters' counts, their errors, and all rows."""
        self.file()
        self.periods = self.periods.coarsened(now := self.now)
        ticks, ids = self._unfiled()
        table = self.periods.having(np.append(ids, clusters))
        counts, errors = table.latest(now, ticks[: len(ids)], ids)
        columns = np.searchsorted(table.ids, clusters)
        return counts[:, columns], errors[:, columns], counts.sum(axis=1)

    def reach(self, clusters: Ints) -> Ints:
        """The hours since each cluster's present level began."""
        first, hour = self.start_of(0), int(self.periods.widths[1])
        ages = {cluster: -((tick - first) // hour) for cluster, tick in self.since.items()}
        # Ages far below zero come from wrong times.
        self.since = {c: self.since[c] for c, age in ages.items() if abs(age) < KEPT[1]}
        return np.array([max(ages[c], 1) if c in self.since else KEPT[1] for c in clusters], int)

    def start_of(self, hours: int) -> int:
        """The tick at which the latest so many hours began."""
        hour = int(self.periods.widths[1])
        return (self.now // hour + 1 - hours) * hour

    def dated(self, event: Event) -> Event:
        """The event with its times, if there are any. A new cluster's past begins with its rows."""
        clock, row = self.clock, event.first_seen
        start = self._time_of(row) if row is not None and clock is not None else row
        if event.cluster is not None and start is not None and event.parent is None:
            self.since[event.cluster] = start
        if clock is None:
            return event
        if start is not None:
            detail = event.detail.replace(f"row {row:,}", moment(time_at(start)), 1)
            event = dataclasses.replace(event, since=time_at(start), detail=detail)
        return dataclasses.replace(event, time=time_at(clock))

    def _event(self, cluster: int, hours: int, share: float, usual: float) -> Event:
        start = self.since[cluster] = self.start_of(hours)
        kind, way = ("growing", "up") if share > usual else ("shrinking", "down")
        since, row = (time_at(start), None) if self.timed else (None, start)
        when = moment(since) if since else f"row {row:,}"
        detail = f"{percent(share)} of rows since {when}, {way} from {percent(usual)}"
        event = Event(kind, 0, cluster, detail, first_seen=row, since=since)
        return dataclasses.replace(event, share=float(share), usual_share=float(usual))

    def _unfiled(self, waiting: Ints | None = None) -> tuple[Ints, Ints]:
        none = np.zeros(0, np.int64)
        ids = np.concatenate([none, *self.ids, none if waiting is None else waiting])
        if self.timed:
            return np.concatenate([none, *self.times]), ids
        return np.arange(self.n_filed, self.n_filed + len(ids)), ids

    def _time_of(self, row: int) -> int:
        """A row's own time while that is kept, and else what it would be in an ordered stream."""
        filed, times = self.periods, self._unfiled()[0][max(row - self.n_filed, 0) :]
        if row < self.n_filed and (dated := filed.starts != UNDATED).any():
            later = filed.counts[dated].sum(axis=1)[::-1].cumsum()
            place = min(np.searchsorted(later, self.n_filed - row), len(later) - 1)
            return int(filed.starts[dated][::-1][place])
        times = np.sort(times[times != UNDATED][:3])  # Of three, one may be wrong.
        return int(times[(len(times) - 1) // 2]) if len(times) else self.clock or 0
