"""What a run of `stream` is asked to do, and how far it has come."""

import dataclasses
from typing import Any

from streamsc.feeds.contract import Feed
from streamsc.io.sources.opener import Source
from streamsc.io.uris import is_remote_file, shown
from streamsc.jobs.outputs import Output, is_pipe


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
    def appears_at_end(self) -> bool:
        """Whether no row of the output can be read until the run ends."""
        target = self.output.target
        if is_pipe(target):
            return self.output.kind == "parquet"
        return not self.output.is_folder or is_remote_file(target)

    @property
    def resumes_in_place(self) -> bool:
        """Whether a later run can take up this input and output at a checkpoint's row."""
        again = bool(self.feed) or not self.live
        return self.checkpoint is not None and again and not self.appears_at_end


@dataclasses.dataclass(frozen=True)
class Position:
    """What had been written when a checkpoint was saved. Its rows are the clusterer's count."""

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
    #: A feed's own position.
    feed: dict[str, Any] | None = None
