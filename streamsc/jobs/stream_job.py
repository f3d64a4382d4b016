"""What a run of `stream` is asked to do, and how far it has come."""

import dataclasses
import math
from typing import Any

from streamsc.feeds.contract import Feed
from streamsc.io.sources.opener import Source
from streamsc.io.uris import shown
from streamsc.jobs import outputs
from streamsc.jobs.outputs import Output


@dataclasses.dataclass(frozen=True)
class Job:
    source: Source | Feed
    output: Output
    checkpoint: str | None
    #: Rows between checkpoints, and in each part.
    every: int
    events: str | None
    model: str | None
    #: The column of hints, and the file of rejects.
    hints: str | None = None
    rejects: str | None = None
    #: The columns of a message's key and time, which are no features.
    reserved: tuple[str, ...] = ()
    #: The seconds for which rows wait at most for their commit, if the user has chosen them.
    flush_every: float | None = None

    @property
    def feed(self) -> Feed | None:
        return self.source if isinstance(self.source, Feed) else None

    @property
    def name(self) -> str:
        return shown(self.source.location) if isinstance(self.source, Feed) else self.source.name

    @property
    def live(self) -> bool:
        """Whether a run reads only rows that no earlier run has read."""
        return isinstance(self.source, Feed) or self.source.live

    @property
    def endless(self) -> bool:
        """Whether the input has no end, so that a request to stop is the usual way to end."""
        return self.feed.options.watch if self.feed else self.live

    @property
    def is_backlog(self) -> bool:
        """Whether this is a folder or the like that is read to its end, with nobody waiting."""
        return self.feed is not None and not self.feed.endless and not self.endless

    @property
    def has_several(self) -> bool:
        """Whether the input comes in files or messages, of which any one may be odd."""
        return isinstance(self.source, Feed) or len(self.source.files) > 1

    @property
    def longest_wait(self) -> float:
        """The seconds after which rows are committed, however few they are."""
        if self.flush_every is not None:
            return self.flush_every
        if not self.live or self.is_backlog:
            return math.inf
        return outputs.FEED_SECONDS if self.feed else outputs.PART_SECONDS

    @property
    def appears_at_end(self) -> bool:
        return self.output.appears_at_end

    @property
    def resumes_in_place(self) -> bool:
        """Whether a later run can take up this input and output at a checkpoint's row."""
        again = bool(self.feed) or not self.live
        return self.checkpoint is not None and again and not self.appears_at_end


@dataclasses.dataclass(frozen=True)
class Position:
    """What had been written when a checkpoint was saved. Its rows are the clusterer's count."""

    #: Whether the input was read to its end in a first run, and nothing has come since.
    finished: bool = False
    #: The number of parts in a folder, or the bytes in a single file.
    output_size: int = 0
    #: The length and SHA-256 of the events file and of the rejects, or 0 and nothing.
    events_size: int = 0
    events_digest: str = ""
    rejects_size: int = 0
    rejects_digest: str = ""
    #: In all runs: the records set aside, and the invalid rows and outliers among those written.
    n_rejects: int = 0
    n_invalid: int = 0
    n_outliers: int = 0
    #: Those of the rejects that had their features, and were refused by the `Screen`.
    n_refused: int = 0
    #: The events of all runs by kind, and how many of the learner's own are among them.
    event_counts: dict[str, int] = dataclasses.field(default_factory=dict)
    n_announced: int = 0
    #: The votes of an `Election` of the features.
    votes: dict[str, int] = dataclasses.field(default_factory=dict)
    #: Whether the output has a column of the input where the clusters' names would go.
    passes_name: bool = False
    #: The rows that were written under the id of each present cluster.
    cluster_rows: dict[str, int] = dataclasses.field(default_factory=dict)
    #: The latest tickets of a `Mailbox`, each with why its edit was refused, or "".
    edits: dict[str, str] = dataclasses.field(default_factory=dict)
    #: A feed's own position.
    feed: dict[str, Any] | None = dataclasses.field(default=None, compare=False)

    @property
    def marks(self) -> dict[str, tuple[int, str]]:
        """The length and the digest of each journal."""
        return {
            "events": (self.events_size, self.events_digest),
            "rejects": (self.rejects_size, self.rejects_digest),
        }

    def with_event(self, kind: str) -> "Position":
        counts = self.event_counts | {kind: self.event_counts.get(kind, 0) + 1}
        return dataclasses.replace(self, event_counts=counts)

    def is_sound(self) -> bool:
        """Whether each field of a stored position has its type."""
        blank = vars(Position())
        counts = (*self.event_counts.values(), *self.votes.values(), *self.cluster_rows.values())
        return (
            all(type(value) is type(blank[k]) for k, value in vars(self).items() if k != "feed")
            and all(type(count) is int for count in counts)
            and all(map(str.isdecimal, self.cluster_rows))
            and isinstance(self.feed, dict | None)
        )
