"""A folder into which files keep coming. Each is read once, when it is finished."""

import collections
import math
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any

from streamsc.errors import InputError, warn
from streamsc.feeds.contract import Delivery, Feed, FeedOptions
from streamsc.feeds.intake import Intake
from streamsc.feeds.ledger import Entry, State, key_of, stamp_of
from streamsc.feeds.listing import (
    Listing,
    check_disk,
    is_being_written,
    is_disk_fault,
    side_files,
    status_of,
)
from streamsc.io.convert.columns import listing
from streamsc.io.sources import formats
from streamsc.io.sources.byte_stream import reading
from streamsc.io.sources.files import stray_files
from streamsc.io.sources.growing_tables import GrowingTables, Progress
from streamsc.solvers.contract import hookimpl

# Seconds for which a file must have rested, if it looks whole and if it looks cut short.
REST, LONG_REST = 2.0, 5.0
# Seconds for which a file that cannot be read is taken to be still on its way.
PATIENCE = 60.0
# Seconds between polls. A slow poll waits this many times as long as it took, up to the most.
POLL, IDLE_SHARE, LONGEST_POLL = 0.25, 10, 2.0
# Files that were read and are checked for changes in each poll: the latest, and others in turn.
RECHECKED = 100
# Seconds between looks for files that have long been gone.
_FORGET_EVERY = 600


class Folder(Feed):
    """Files that are dropped into a local folder. `lag` counts files."""

    scheme = "folder"
    endless = False

    def __init__(self, location: str, options: FeedOptions) -> None:
        super().__init__(location, options)
        self._root = os.path.expanduser(location.removeprefix("folder://"))
        if not os.path.isdir(self._root):
            raise InputError(f"--watch needs one local folder, which {self._root} is not.")
        self._reset()

    def _reset(self) -> None:
        self._listing, self._intake = Listing(self._root), Intake(self._root, self.options)
        #: For each file that is new or has changed, its last stamp and when that was first seen.
        self._waiting: dict[str, tuple[int, float]] = {}
        #: Those among them that have rows to give, once they are finished.
        self._unfinished: list[str] = []
        self._turns: collections.OrderedDict[str, None] = collections.OrderedDict()
        self._latest: collections.deque[str] = collections.deque(maxlen=RECHECKED)

    @property
    def identity(self) -> str:
        return "folder://" + os.path.realpath(self._root)

    def position_after(self, paths: Iterable[str]) -> dict[str, Any]:
        """The position of a job that has read just these files, and passed over stray ones."""
        intake = Intake(self._root, self.options)
        for path in paths:
            with reading(path):
                intake.enter_as_read(os.path.relpath(path, self._root))
        for name in sorted(stray_files(self._root, Listing(self._root).changes()[0])):
            if not intake.ledger.named(key_of(name)):
                self._pass_over(intake, name)
        return intake.position()

    def read(self, position: dict[str, Any] | None) -> Iterator[Delivery | None]:
        self._start(position)
        intake, deadline = self._intake, time.monotonic() + LONG_REST + 1
        forget_at = -math.inf
        tables = GrowingTables(self._root, self._progress, intake.tables)
        intake.ledger.changed |= bool(position and "ledger" not in position)
        while True:
            is_late = time.monotonic() > deadline
            yield from self._take_finished(tables)
            intake.tell()
            if not self._unfinished or is_late:
                intake.tell_of_losses()
            # An unfinished file may turn out to be one that seems to have gone.
            if not self._unfinished and time.monotonic() > forget_at:
                forget_at = time.monotonic() + _FORGET_EVERY
                intake.ledger.forget_old()
            if intake.ledger.changed or tables.position != intake.tables:
                intake.tables = tables.position
                yield Delivery(None, intake.position())
            if not self.options.watch and (not self._unfinished or is_late):
                break
            started = time.monotonic()
            if self.options.watch:
                self._poll()
            pause = min(max(POLL, IDLE_SHARE * (time.monotonic() - started)), LONGEST_POLL)
            for _ in range(round(pause / POLL)):
                yield None
                time.sleep(POLL)
        if self._unfinished:
            self.options.note(f"Left for a later run, as unfinished: {listing(self._unfinished)}")

    def _start(self, position: dict[str, Any] | None) -> None:
        """List the folder, and compare every file with the ledger."""
        self._reset()
        intake = self._intake
        intake.names = {key_of(name): name for name in self._listing.changes()[0]}
        intake.restore(position)
        intake.tables = (position or {}).get("tables", {})
        entered = intake.ledger.names()
        intake.ledger.mark_gone(set(entered) - intake.names.keys())
        self._latest += [intake.names[key] for key in entered[-RECHECKED:] if key in intake.names]
        for key, name in intake.names.items():
            entry = intake.ledger.named(key)
            is_done = entry and entry.state not in (State.BEGUN, State.DENIED)
            if entry and is_done and entry.stamp == self._stamp(name):
                self._turns[name] = None
            else:
                self._waiting[name] = 0, 0.0

    def _poll(self) -> None:
        intake = self._intake
        come, gone = self._listing.changes()
        for name in gone:
            self._waiting.pop(name, None)
            self._turns.pop(name, None)
            intake.names.pop(key_of(name), None)
        intake.ledger.mark_gone(map(key_of, gone))
        intake.names |= {key_of(name): name for name in come}
        self._waiting |= dict.fromkeys(come, (0, 0.0))
        turn = [self._turns.popitem(last=False)[0] for _ in range(min(RECHECKED, len(self._turns)))]
        self._turns |= dict.fromkeys(turn)
        for name in dict.fromkeys([*turn, *self._latest]):
            entry = intake.ledger.named(key_of(name))
            if name in self._turns and (entry is None or entry.stamp != self._stamp(name)):
                del self._turns[name]
                self._waiting[name] = 0, 0.0

    def _take_finished(self, tables: GrowingTables) -> Iterator[Delivery | None]:
        """The records of the waiting files that can be read, oldest first."""
        for name in sorted(side_files(self._waiting, self._intake.names.values())):
            entry = self._intake.ledger.named(key_of(name))
            if entry is None or not entry.content:
                warn(f"Not read, since the other files are tables: {name}.")
                self._pass_over(self._intake, name)
                self._settle(name)
        names, self._unfinished = sorted(self._waiting, key=self._age), []
        tables.refresh()
        for done, name in enumerate(names):
            try:
                if (status := status_of(path := os.path.join(self._root, name))) is None:
                    continue
                if (file := tables.file(path)) is None:  # A later commit may yet take it in.
                    continue
            except (InputError, OSError) as error:
                if isinstance(error, InputError) and is_disk_fault(error):
                    raise
                self._intake.tables = tables.position
                yield from self._intake.deny(name, error)
            else:
                if not status.st_size and time.time() - status.st_ctime >= REST:
                    continue
                self.lag = len(self._unfinished) + len(names) - done
                self._intake.tables = tables.position
                is_ready = file.table is not None or self._is_finished(name, status)
                if not (is_ready and (yield from self._intake.read(name, file))):
                    self._unfinished.append(name)
                    continue
            self._settle(name)
        self.lag = len(self._unfinished)

    def _settle(self, name: str) -> None:
        del self._waiting[name]
        self._turns[name] = None
        self._latest.append(name)

    def _pass_over(self, intake: Intake, name: str) -> None:
        """Enter a file without its content, so that it counts as new under another name."""
        intake.ledger.put(Entry(key_of(name), self._stamp(name)))

    def _is_finished(self, name: str, status: os.stat_result) -> bool:
        path, stamp = os.path.join(self._root, name), stamp_of(status)
        if self._waiting[name][0] != stamp:
            self._waiting[name] = stamp, time.monotonic()
        # A copy may bear an old time, and another machine's clock may be ahead.
        rested = max(time.time() - status.st_ctime, time.monotonic() - self._waiting[name][1])
        if not status.st_size or rested < REST or is_being_written(path):
            return False
        if rested > max(PATIENCE, LONG_REST):
            return True
        try:
            whole = formats.looks_whole(path, self.options.reading)
        except Exception:  # Reading it will say what is wrong.
            return True
        return whole or rested > (PATIENCE if whole is False else LONG_REST)

    def _progress(self, path: str) -> Progress:
        entry = self._intake.ledger.named(key_of(os.path.relpath(path, self._root)))
        return "none" if entry is None else "some" if entry.state == State.BEGUN else "all"

    def _status(self, name: str) -> os.stat_result | None:
        try:
            return status_of(path := os.path.join(self._root, name))
        except OSError as error:
            check_disk(error, path)
            return None

    def _age(self, name: str) -> tuple[int, str]:
        status = self._status(name)
        return (0 if status is None else status.st_mtime_ns), name

    def _stamp(self, name: str) -> int:
        """A file's stamp, or 0 if it is gone or out of reach."""
        status = self._status(name)
        return 0 if status is None else stamp_of(status)


@hookimpl
def streamsc_register_sources() -> list[type[Feed]]:
    return [Folder]
