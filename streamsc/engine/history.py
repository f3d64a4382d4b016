"""What has happened to a stream, in bounded memory."""

import collections
import dataclasses
import datetime
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamsc.errors import warn
from streamsc.model.fitted import Fitted
from streamsc.summary.summary import Scores
from streamsc.words import counted, moment

# Events that are remembered, and stretches of the stream at most.
MAX_EVENTS, MAX_WINDOWS = 1000, 256
# One wild row counts as at most this many times the outlier limit.
SCORE_CAP = 10.0
_TIMES = ("time", "since")


@dataclasses.dataclass(frozen=True)
class Event:
    """Something that happened after `row` rows.

    `kind` is ready, drift, reclustered, born, retired, revived, replaced, growing, shrinking,
    named, doubt or failed. Those from born to named have a `cluster`.
    """

    kind: str
    row: int
    cluster: int | None = None
    detail: str = ""
    #: The cluster that a new one was split from, and the one that a retired one was merged into.
    parent: int | None = None
    into: int | None = None
    #: The cluster's rows in the sample, the old cluster that was nearest to them, and the columns
    #: or words that set it apart.
    size: int | None = None
    nearest: int | None = None
    features: tuple[str, ...] = ()
    #: The cluster's name, if it has one.
    name: str | None = None
    #: Whether a born cluster's rows are new to the stream, and not an old cluster's.
    novel: bool = False
    #: The row at which the change began.
    first_seen: int | None = None
    #: The cluster in a few words, as in `Model.describe`.
    description: str = ""
    #: With the setting `time`: the stream's time at this event, and when the change began. In UTC.
    time: datetime.datetime | None = None
    since: datetime.datetime | None = None
    #: Of a growing or shrinking cluster: its share since the change began, and before.
    share: float | None = None
    usual_share: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", tuple(self.features))

    def to_json(self) -> dict[str, Any]:
        """The fields, with times in ISO 8601."""
        times = {name: time.isoformat() for name in _TIMES if (time := getattr(self, name))}
        return vars(self) | times

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Event":
        parse: Any = datetime.datetime.fromisoformat
        return cls(**stored | {name: parse(stored[name]) for name in _TIMES if stored.get(name)})

    @property
    def explanation(self) -> str:
        """The description and the detail, with the size and the nearest cluster."""
        parts = [f"“{self.description}”" if self.description else "", self.detail]
        parts.append("" if self.size is None else f"{counted(self.size, 'row')} in the sample")
        if self.nearest not in (None, self.parent, self.cluster):
            parts.append(f"nearest to {self.nearest}")
        if self.features and not self.description:
            parts.append(f"differs in {', '.join(self.features)}")
        return "; ".join(filter(None, parts))

    @property
    def headline(self) -> str:
        """What happened and when, in a few words."""
        return f"{self.what} {f'on {moment(self.time)}' if self.time else f'at row {self.row:,}'}"

    @property
    def what(self) -> str:
        if self.cluster is None:
            return self.kind
        return f"cluster {self.cluster}{f' ({self.name})' if self.name else ''} {self.kind}"


def notify(on_event: Callable[[Event], object] | None, event: Event) -> None:
    """Call the user's function, if there is one. Its failure costs no row."""
    try:
        if on_event:
            on_event(event)
    except Exception as error:
        warn(f"on_event failed for '{event.headline}' with {error!r}; the stream goes on.")


@dataclasses.dataclass
class Window:
    """The rows that a model judged between two positions, before it learned from them."""

    start: int
    stop: int
    #: The sum of residuals over their outlier limits, each at most SCORE_CAP.
    scores: float
    outliers: int
    counts: dict[int, int]

    @classmethod
    def of(cls, start: int, stop: int, model: Fitted, scores: Scores) -> "Window":
        shown = model.clusters
        totals = np.bincount(shown.of_parts.take(scores.nearest), minlength=len(shown.ids))
        counts = dict(zip(shown.ids.tolist(), totals.tolist(), strict=True))
        total, outliers = (
            np.minimum(scores.ratio, SCORE_CAP).sum(),
            np.count_nonzero(scores.ratio > 1),
        )
        return cls(start, stop, float(total), int(outliers), counts)

    def absorb(self, later: "Window") -> None:
        self.stop = later.stop
        self.scores += later.scores
        self.outliers += later.outliers
        for cluster, count in later.counts.items():
            self.counts[cluster] = self.counts.get(cluster, 0) + count


class History:
    """The latest events, and the whole stream at a resolution that halves as it grows."""

    def __init__(self) -> None:
        self.events: collections.deque[Event] = collections.deque(maxlen=MAX_EVENTS)
        self.n_events = 0
        self.windows: list[Window] = []
        self._span = 1

    def announce(self, events: Iterable[Event]) -> None:
        for event in events:
            self.events.append(event)
            self.n_events += 1

    def record(self, window: Window) -> None:
        windows = self.windows
        if windows and windows[-1].stop - windows[-1].start < self._span:
            windows[-1].absorb(window)
            return
        windows.append(window)
        if len(windows) >= MAX_WINDOWS:
            self._span = 2 * (window.stop - windows[0].start) // MAX_WINDOWS
            self.windows = []
            for old in windows:
                self.record(old)

    def to_tree(self) -> dict[str, Any]:
        return {
            "events": [event.to_json() for event in self.events],
            "n_events": self.n_events,
            "span": self._span,
            "windows": [
                [w.start, w.stop, w.scores, w.outliers, sorted(w.counts.items())]
                for w in self.windows
            ],
        }

    def restore(self, tree: dict[str, Any]) -> None:
        self.events.extend(map(Event.from_json, tree["events"]))
        self.n_events, self._span = int(tree["n_events"]), int(tree["span"])
        for start, stop, scores, outliers, pairs in tree["windows"]:
            counts = {int(cluster): int(n) for cluster, n in pairs}
            self.windows.append(Window(int(start), int(stop), float(scores), int(outliers), counts))
