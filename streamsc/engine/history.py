"""What has happened to a stream, in bounded memory."""

import collections
import dataclasses
from collections.abc import Iterable
from typing import Any

# Events that are remembered, and stretches of the stream at most.
MAX_EVENTS, MAX_WINDOWS = 1000, 256


@dataclasses.dataclass(frozen=True)
class Event:
    """Something that happened after `row` rows.

    `kind` is ready, drift, reclustered, born, retired, revived, replaced, named, doubt or
    failed. `cluster` is the id that was born, retired, revived, replaced or named.
    """

    kind: str
    row: int
    cluster: int | None = None
    detail: str = ""
    #: The cluster that a new one was split from, and the one that a retired one was merged into.
    parent: int | None = None
    into: int | None = None
    #: The cluster's rows in the sample, the old cluster that was nearest to them, and the columns
    #: in which they differ most from it.
    size: int | None = None
    nearest: int | None = None
    features: tuple[str, ...] = ()
    #: The cluster's name, if it has one.
    name: str | None = None
    #: Of a birth: if its rows are new to the stream, not an old cluster's, and where they began.
    novel: bool = False
    first_seen: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", tuple(self.features))

    @property
    def explanation(self) -> str:
        """The detail, with the size, the nearest cluster and the columns, in a few words."""
        parts = [self.detail, "" if self.size is None else f"{self.size:,} rows in the sample"]
        if self.nearest not in (None, self.parent, self.cluster):
            parts.append(f"nearest to {self.nearest}")
        if self.features:
            parts.append(f"differs in {', '.join(self.features)}")
        return "; ".join(filter(None, parts))

    @property
    def headline(self) -> str:
        """What happened and when, in a few words."""
        return f"{self.what} at row {self.row:,}"

    @property
    def what(self) -> str:
        if self.cluster is None:
            return self.kind
        return f"cluster {self.cluster}{f' ({self.name})' if self.name else ''} {self.kind}"


@dataclasses.dataclass
class Window:
    """The rows that a model judged between two positions, before it learned from them."""

    start: int
    stop: int
    #: The sum of residuals over their outlier limits, each at most `engine.SCORE_CAP`.
    scores: float
    outliers: int
    counts: dict[int, int]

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
            "events": [dataclasses.asdict(event) for event in self.events],
            "n_events": self.n_events,
            "span": self._span,
            "windows": [
                [w.start, w.stop, w.scores, w.outliers, sorted(w.counts.items())]
                for w in self.windows
            ],
        }

    def restore(self, tree: dict[str, Any]) -> None:
        self.events.extend(Event(**event) for event in tree["events"])
        self.n_events, self._span = int(tree["n_events"]), int(tree["span"])
        for start, stop, scores, outliers, pairs in tree["windows"]:
            counts = {int(cluster): int(n) for cluster, n in pairs}
            self.windows.append(Window(int(start), int(stop), float(scores), int(outliers), counts))
