"""A file of events or of rejects. It grows at once, and is cut back to a checkpoint on resuming."""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable
from typing import Any

from streamsc.errors import OutputError
from streamsc.io.atomic import writing
from streamsc.io.locks import try_lock
from streamsc.io.sinks.outlet import open_outlet
from streamsc.jobs.outputs import is_pipe
from streamsc.jobs.stream_job import Job, Position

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
                self._file = open(path, "a+b")  # noqa: SIM115
                stack.callback(self._close)
                if not try_lock(self._file.fileno()):
                    raise OutputError(f"Cannot write {path}: another run is writing it.")
                if not resumed:
                    self._file.truncate(0)
                elif self._file.tell() > resumed[0] and begins_as(path, resumed):
                    self._file.truncate(resumed[0])
                self._file.seek(0)
                self._digest = hashlib.file_digest(self._file, hashlib.sha256)

    def write(self, entries: Iterable[Any]) -> None:
        """Add JSON values."""
        if self._file is not None:
            lines = "".join(json.dumps(entry) + "\n" for entry in entries).encode()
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


class Journals:
    """A job's events and rejects, as they were at a position, or new ones without it."""

    def __init__(self, job: Job, position: Position | None, stack: contextlib.ExitStack) -> None:
        marks = position.marks if position else {}
        self.events = Journal(job.events, marks.get("events"), stack)
        self.rejects = Journal(job.rejects, marks.get("rejects"), stack)

    def synced(self, position: Position) -> Position:
        """The position with the ends of both files, once those are safe on disk."""
        events, rejects = self.events.synced(), self.rejects.synced()
        return dataclasses.replace(
            position,
            events_size=events[0],
            events_digest=events[1],
            rejects_size=rejects[0],
            rejects_digest=rejects[1],
        )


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
