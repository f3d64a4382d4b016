"""A query's checkpoint: Spark's own progress, and beside it a stream's state with its batch id.

The file is claimed only while a batch is taken. Between batches `streamsc edit` rewrites it
directly, and the next batch finds that it has changed.
"""

import contextlib
import dataclasses
import json
import os
import pathlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.checks import array, require, whole
from streamsc.engine.history import Event, notify
from streamsc.errors import InputError, OutputError, warn
from streamsc.io.atomic import sweep, writing
from streamsc.io.uris import is_uri, local_path
from streamsc.jobs.checkpoint import START_OVER, claimed, in_turn, version_of
from streamsc.jobs.journal import Journal
from streamsc.jobs.mailbox import Mailbox
from streamsc.jobs.stream_job import Position
from streamsc.labelling.learner import Learner
from streamsc.settings import LIVE, Settings
from streamsc.storage import learner as stored
from streamsc.storage.archive import STATE, Path, read_archive, write_archive
from streamsc.storage.labeller import starting_point
from streamsc.storage.settings import settings_to_tree

_INPUT = "a Spark query"


@dataclasses.dataclass(frozen=True)
class Commit:
    """The last batch that had rows: its id, their number, and the folder that it went to."""

    batch_id: int = -1
    n_rows: int = 0
    folder: str | None = None


class State:
    """The Learner and its last commit, in the checkpoint. Nothing is written until `start`."""

    def __init__(self, checkpoint: Path, settings: Settings, events: str | None) -> None:
        if is_uri(folder := local_path(os.fspath(checkpoint))) or os.path.isfile(folder):
            raise OutputError(
                f"checkpoint={folder!r} must be a folder on the driver, such as one on a mounted "
                "volume, since the state is renamed and locked there."
            )
        self.folder = os.path.abspath(folder)
        self.path, self._progress = (os.path.join(self.folder, name) for name in (STATE, "spark"))
        self._events, self._on_event = events, settings.on_event
        #: The events since the last commit. Nobody hears of them before the next.
        self._news: list[Event] = []
        self._settings = dataclasses.replace(settings, on_event=self._news.append)
        self.last, self._position = Commit(), Position()
        #: The first rows, while they are too few to choose the features by.
        self.held: pa.RecordBatch | None = None
        self._mailbox, self._tickets = Mailbox(self.path), list[str]()
        #: The file as it was last read or written.
        self._version: tuple[int, int] | None = None
        self._is_new = not os.path.exists(self.path)
        if self._is_new:
            self.learner = self._fresh()
        self._reload()
        self._check_progress()

    @property
    def progress_uri(self) -> str:
        """Hadoop takes the characters of a URI as they are."""
        return f"file://{pathlib.Path(self._progress).as_posix()}"

    def start(self) -> None:
        """Save, so that the state is older than Spark's progress, and cut back the events file."""
        with writing(self.folder):
            os.makedirs(self.folder, exist_ok=True)
        with self.claimed():
            sweep(self.path)
            self.commit(self.last, starting=True)
        self.tell()

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with in_turn(self.path):
                stack.enter_context(claimed(self.path))
            self._reload()
            yield

    def check_replay(self, batch_id: int, n_rows: int) -> None:
        """Spark repeats only its last batch, and with the same rows unless the query differs."""
        if batch_id < self.last.batch_id:
            raise InputError(
                f"Spark gives batch {batch_id}, but the state has come to {self.last.batch_id}. "
                f"Its progress in {self.folder} has been set back. {START_OVER}"
            )
        if n_rows != self.last.n_rows:
            warn(
                f"Spark repeats batch {batch_id} with {n_rows:,} rows. It stays as it was learned "
                f"and written, with {self.last.n_rows:,}."
            )

    def take_edits(self) -> None:
        """Apply what `streamsc edit` handed in during a batch. The next commit answers it."""
        self._tickets = self._mailbox.tickets
        outcomes = self._mailbox.served(self.learner, self._tickets, self._position.edits)
        self._position = dataclasses.replace(self._position, edits=outcomes)

    def commit(self, last: Commit, *, starting: bool = False) -> None:
        position = dataclasses.replace(self._position, n_announced=self.learner.n_events)
        if self._news or starting:
            with contextlib.ExitStack() as stack:
                resumed = None if self._is_new and starting else position.marks["events"]
                journal = Journal(self._events, resumed, stack)
                journal.write(event.to_json() for event in self._news)
                size, digest = journal.synced()
            position = dataclasses.replace(position, events_size=size, events_digest=digest)
        position = dataclasses.replace(position, feed=vars(last))
        job = {"input": _INPUT, "flags": {}, "position": vars(position), "held": _packed(self.held)}
        write_archive(self.path, stored.to_tree(self.learner) | {"job": job}, claimed=True)
        self.last, self._position, self._version = last, position, version_of(self.path)
        self._mailbox.remove(self._tickets)

    def tell(self) -> None:
        """Call `on_event` for what has been committed."""
        while self._news:
            notify(self._on_event, self._news.pop(0))

    def _fresh(self) -> Learner:
        learner = Learner(self._settings, starting_point(self._settings.init))
        learner.check_capacity()
        return learner

    def _reload(self) -> None:
        if (version := version_of(self.path)) in (self._version, None):
            return
        with read_archive(self.path) as tree:
            if (job := tree.get("job", {})).get("input") != _INPUT:
                raise InputError(f"{self.path} is not the state of {_INPUT}. Name a new folder.")
            position = Position(**job["position"])
            require(position.is_sound() and position.feed is not None, "position")
            feed: Any = position.feed
            last = Commit(whole(feed, "batch_id", -1), whole(feed, "n_rows"), feed["folder"])
            self.held = (
                None if job["held"] is None else _unpacked(array(job, "held", "u1", (None,)))
            )
            # Until a row has been learned, a new start may bring any other settings.
            if tree["engine"] and tree["engine"]["n_seen"]:
                self._check_settings(tree["settings"])
            is_blank = tree["engine"] is None and self._settings.init is not None
            self.learner = self._fresh() if is_blank else stored.from_tree(tree, self._settings)
        if (untold := self.learner.n_events - position.n_announced) > 0:  # Those of an edit.
            self._news += self.learner.events[-untold:]
        self.last, self._position, self._version = last, position, version

    def _check_settings(self, then: dict[str, Any]) -> None:
        now = json.loads(json.dumps(settings_to_tree(self._settings)))
        if then["embed"] and now["embed"]:  # Its fingerprint decides.
            del now["embed"]
        for name in now.keys() - LIVE:
            if then.get(name, now[name]) != now[name]:
                raise InputError(
                    f"The checkpoint {self.folder} was made with {name}={then[name]!r}, but this "
                    f"call has {name}={now[name]!r}. Repeat the first call. {START_OVER}"
                )

    def _check_progress(self) -> None:
        """With one half gone, batch ids would mean other rows."""
        has_progress = os.path.isdir(os.path.join(self._progress, "offsets"))
        if self.last.batch_id >= 0 and not has_progress:
            raise InputError(f"{self.folder} has lost Spark's progress, in spark/. {START_OVER}")
        if self._is_new and has_progress:
            raise InputError(f"{self.folder} has lost its {STATE}. {START_OVER}")


def _packed(batch: pa.RecordBatch | None) -> Any:
    if batch is None:
        return None
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _unpacked(data: Any) -> pa.RecordBatch:
    return pa.ipc.open_stream(data.tobytes()).read_next_batch()
