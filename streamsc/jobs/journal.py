"""A file of events or of rejects. It grows at once, and is cut back to a checkpoint on resuming."""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable
from typing import Any

from streamsc.io.atomic import writing
from streamsc.io.sinks.outlet import open_outlet
from streamsc.jobs.outputs import is_pipe

#: A file's length and SHA-256 at a checkpoint, or 0 and nothing.
Mark = tuple[int, str]


class Journal:
    """JSON Lines. Without a path it takes entries and writes nothing."""

    def __init__(self, path: str | None, resumed: Mark | None, stack: contextlib.ExitStack):
        self._path, self._mark = path, resumed or (0, "")
        self._file: Any = None
        self._digest = hashlib.sha256()
        self._on_disk = path is not None and not is_pipe(path)
        if path is not None and is_pipe(path):
            self._file = stack.enter_context(open_outlet(path))
        elif path is not None:
            with writing(self._path):
                self._file = open(path, "a+b" if resumed else "w+b")  # noqa: SIM115
                stack.callback(self._close)
                if resumed and self._file.tell() > resumed[0] and begins_as(path, resumed):
                    self._file.truncate(resumed[0])
                self._file.seek(0)
                self._digest = hashlib.file_digest(self._file, hashlib.sha256)

    def write(self, entries: Iterable[Any]) -> None:
        """Add dataclasses."""
        if self._file is not None:
            lines = "".join(json.dumps(dataclasses.asdict(own)) + "\n" for own in entries).encode()
            self._digest.update(lines)
            with writing(self._path):
                self._file.write(lines)
                self._file.flush()

    def synced(self) -> Mark:
        """This file's end, once that is safe on disk."""
        if not self._on_disk:
            return self._mark
        with writing(self._path):
            os.fsync(self._file.fileno())
        return self._file.tell(), self._digest.hexdigest()

    def _close(self) -> None:
        with contextlib.suppress(OSError):  # A write that failed has been reported already.
            self._file.close()


def begins_as(path: str, mark: Mark) -> bool:
    """Whether the file starts with what was written up to a checkpoint."""
    digest, (left, wanted) = hashlib.sha256(), mark
    try:
        with open(path, "rb") as file:
            while left > 0 and (data := file.read(min(left, 1 << 20))):
                digest.update(data)
                left -= len(data)
    except OSError:
        return False
    return digest.hexdigest() == wanted
