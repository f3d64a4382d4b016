"""What a run of `stream` is asked to do, and how far it has come."""

import dataclasses

from streamsc.io.sources.opener import Source
from streamsc.io.uris import is_uri
from streamsc.jobs.outputs import Output, is_pipe


@dataclasses.dataclass(frozen=True)
class Job:
    source: Source
    output: Output
    checkpoint: str | None
    #: Rows between checkpoints, and in each part.
    every: int
    events: str | None
    model: str | None
    #: The column of hints.
    hints: str | None = None

    @property
    def appears_at_end(self) -> bool:
        """Whether no row of the output can be read until the run ends."""
        target = self.output.target
        if is_pipe(target):
            return self.output.kind == "parquet"
        return not self.output.is_folder or is_uri(target)

    @property
    def resumes_in_place(self) -> bool:
        """Whether a later run can take up this input and output at a checkpoint's row."""
        return self.checkpoint is not None and not self.source.live and not self.appears_at_end


@dataclasses.dataclass(frozen=True)
class Position:
    """What had been written when a checkpoint was saved. Its rows are the clusterer's count."""

    finished: bool = False
    #: The number of parts in a folder, or the bytes in a single file.
    output_size: int = 0
    #: The length and SHA-256 of the events file, or 0 and nothing.
    events_size: int = 0
    events_digest: str = ""
