"""Reading a local file through memory, without keeping what has been read."""

import mmap
from typing import Any


class Mapped:
    """A local file in memory, whose pages can be handed back once they have been read."""

    def __init__(self, file: Any) -> None:
        self.memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def release(self) -> None:
        """Drop the pages read so far. Batches that still need them load them again."""
        if hasattr(mmap, "MADV_DONTNEED"):
            self.memory.madvise(mmap.MADV_DONTNEED)
