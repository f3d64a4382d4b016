"""The events file, which grows as things happen and is cut back to a checkpoint on resuming."""

import contextlib
import dataclasses
import hashlib
import json
import os
from typing import Any

from streamsc.engine.history import Event
from streamsc.io.atomic import writing
from streamsc.io.sinks.outlet import open_outlet
from streamsc.jobs.outputs import is_pipe
from streamsc.jobs.stream_job import Position

__all__ = ["Event", "EventLog", "begins_as_recorded"]


class EventLog:
    """JSON Lines. Without a path it takes events and writes nothing."""

    def __init__(self, path: str | None, resumed: Position | None, stack: contextlib.ExitStack):
        self._path = path
        self._file: Any = None
        self._digest = hashlib.sha256()
        self._on_disk = path is not None and not is_pipe(path)
        if path is not None and is_pipe(path):
            self._file = stack.enter_context(open_outlet(path))
        elif path is not None:
            with writing(self._path):
                self._file = open(path, "a+b" if resumed else "w+b")  # noqa: SIM115
                stack.callback(self._close)
                longer = resumed and self._file.tell() > resumed.events_size
                if resumed and longer and begins_as_recorded(path, resumed):
                    self._file.truncate(resumed.events_size)
                self._file.seek(0)
                self._digest = hashlib.file_digest(self._file, hashlib.sha256)

    def write(self, event: Event) -> None:
        if self._file is not None:
            line = json.dumps(dataclasses.asdict(event)).encode() + b"\n"
            self._digest.update(line)
            with writing(self._path):
                self._file.write(line)
                self._file.flush()

    def synced(self, position: Position) -> Position:
        """The position with this file's end in it, once that is safe on disk."""
        if not self._on_disk:
            return position
        with writing(self._path):
            os.fsync(self._file.fileno())
        size, digest = self._file.tell(), self._digest.hexdigest()
        return dataclasses.replace(position, events_size=size, events_digest=digest)

    def _close(self) -> None:
        with contextlib.suppress(OSError):  # A write that failed has been reported already.
            self._file.close()


def begins_as_recorded(path: str, position: Position) -> bool:
    """Whether the file starts with the events that were written up to a checkpoint."""
    try:
        with open(path, "rb") as file:
            start = file.read(min(position.events_size, os.path.getsize(path)))
    except OSError:
        return False
    return hashlib.sha256(start).hexdigest() == position.events_digest
