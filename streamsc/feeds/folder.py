"""A folder into which files keep coming. Each is read once, when it is finished."""

import collections
import dataclasses
import errno
import os
import stat
import time
from collections.abc import Iterator
from typing import Any

from streamsc.errors import InputError, warn
from streamsc.feeds.contract import Delivery, Feed, FeedOptions, Reject
from streamsc.feeds.ledger import NAME, STAMP, Ledger, content_of, digest, stamp_of
from streamsc.feeds.listing import Listing, is_being_written
from streamsc.io.convert.columns import listing
from streamsc.io.sources import formats
from streamsc.io.sources.byte_stream import reading
from streamsc.io.sources.files import dropped_file, stray_files
from streamsc.io.sources.lakes import is_table
from streamsc.io.sources.rejects import rows_from
from streamsc.solvers.contract import hookimpl

# Seconds for which a file must have rested, if it looks whole and if it looks cut short.
REST, LONG_REST = 2.0, 5.0
# Seconds for which a file that cannot be read is taken to be still on its way.
PATIENCE = 60.0
# Seconds between polls. A slow poll waits this many times as long as it took, up to the most.
POLL, IDLE_SHARE, LONGEST_POLL = 0.25, 10, 2.0
# Files that were read and are checked for changes in each poll: the latest, and others in turn.
RECHECKED = 100
_DISK_FAULTS = (errno.EIO, errno.ESTALE, errno.EACCES, errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class Folder(Feed):
    """Files that are dropped into a local folder. `lag` counts files."""

    scheme = "folder"
    endless = False

    def __init__(self, location: str, options: FeedOptions) -> None:
        super().__init__(location, options)
        self._root = os.path.expanduser(location.removeprefix("folder://"))
        if not os.path.isdir(self._root):
            raise InputError(f"--watch needs one local folder, which {self._root} is not.")
        if is_table(self._root):
            raise InputError(
                f"{self._root} is a table that rewrites its files, so its rows would come twice. "
                "Watch a folder into which files are only added."
            )
        self._listing, self._ledger = Listing(self._root), Ledger(None)
        self._has_news = False
        #: For each file that waits, its last stamp and when that was first seen.
        self._waiting: dict[str, tuple[int, float]] = {}
        self._turns: collections.deque[str] = collections.deque()
        self._latest: collections.deque[str] = collections.deque(maxlen=RECHECKED)

    @property
    def identity(self) -> str:
        return "folder://" + os.path.realpath(self._root)

    def position_after(self, paths: tuple[str, ...]) -> dict[str, Any]:
        """The position of a job that has read just these files, and passed over stray ones."""
        for path in paths:
            name = os.path.relpath(path, self._root)
            with reading(path):
                self._ledger.add(name, stamp_of(os.stat(path)), content_of(path))
        for name in sorted(stray_files(self._root, self._listing.changes()[0])):
            if not self._ledger.entry(name) and (status := self._status(name)):
                # Without its content, so that it counts as new under another name.
                self._ledger.add(name, stamp_of(status), 0)
        return {"files": self._ledger.table}

    def has_more(self, position: dict[str, Any]) -> bool:
        """Whether files have come or gone since a position."""
        names = {digest(os.fsencode(name)) for name in self._listing.changes()[0]}
        return names != set(Ledger(position).table[:, NAME].tolist())

    def read(self, position: dict[str, Any] | None) -> Iterator[Delivery | None]:
        self._ledger, begun = Ledger(position), (position or {}).get("begun")
        self._poll(first=True)
        if begun and self._waiting.pop(begun["name"], None):
            yield from self._file(begun["name"], begun)
        elif begun:
            warn(f"{begun['name']} was removed after {begun['rows']:,} of its rows had been read.")
        deadline = time.monotonic() + LONG_REST + 1
        while True:
            if self._has_news:
                self._has_news = False
                yield Delivery(None, {"files": self._ledger.table})
            for name in self._finished():
                yield from self._file(name, None)
            if not self.options.watch and (not self._waiting or time.monotonic() > deadline):
                break
            started = time.monotonic()
            if self.options.watch:
                self._poll()
            pause = min(max(POLL, IDLE_SHARE * (time.monotonic() - started)), LONGEST_POLL)
            for _ in range(round(pause / POLL)):
                yield None
                time.sleep(POLL)
        if self._waiting:
            self.options.note(
                f"Left for a later run, as unfinished: {listing(sorted(self._waiting))}"
            )

    def _poll(self, *, first: bool = False) -> None:
        come, gone = self._listing.changes()
        for name in gone:
            self._waiting.pop(name, None)
        read = {name for name in come if self._ledger.entry(name)} if first else set()
        self._waiting |= {name: (0, 0.0) for name in come if name not in read}
        self._turns += read
        count = len(self._turns) if first else min(RECHECKED, len(self._turns))
        turn = [self._turns.popleft() for _ in range(count)]
        changed = {}
        for name in dict.fromkeys([*turn, *self._latest]):
            entry, status = self._ledger.entry(name), self._status(name)
            if entry and status and (stamp := stamp_of(status)) != entry[STAMP]:
                changed[name] = stamp
        self._turns += filter(self._ledger.entry, turn)
        if changed:
            warn(
                f"Changed after being read, and not read again: {listing(sorted(changed))}. "
                "Put new rows in new files."
            )
        if first or gone or changed:
            present = {digest(os.fsencode(name)) for name in come} if first else None
            self._has_news |= self._ledger.update(present, gone, changed)

    def _finished(self) -> Iterator[str]:
        """The waiting files that can be read, oldest first."""
        ages = {
            name: status.st_mtime_ns for name in self._waiting if (status := self._status(name))
        }
        self._waiting = {name: self._waiting[name] for name in ages}
        for name in sorted(ages, key=lambda name: (ages[name], name)):
            self.lag = len(self._waiting)
            if self._is_finished(name):
                del self._waiting[name]
                yield name
        self.lag = len(self._waiting)

    def _is_finished(self, name: str) -> bool:
        if (status := self._status(name)) is None or not status.st_size:
            return False
        path, stamp = os.path.join(self._root, name), stamp_of(status)
        if self._waiting[name][0] != stamp:
            self._waiting[name] = stamp, time.monotonic()
        # A copy may bear an old time, and another machine's clock may be ahead.
        rested = max(time.time() - status.st_ctime, time.monotonic() - self._waiting[name][1])
        if rested < REST or is_being_written(path):
            return False
        whole = formats.looks_whole(path, self.options.reading)
        return whole or rested > (PATIENCE if whole is False else LONG_REST)

    def _status(self, name: str) -> os.stat_result | None:
        path = os.path.join(self._root, name)
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        return status if stat.S_ISREG(status.st_mode) else None

    def _file(self, name: str, begun: dict[str, Any] | None) -> Iterator[Delivery]:
        """A file's records after those that `begun` counts. Its last delivery enters it."""
        path = os.path.join(self._root, name)
        try:
            stamp, content = stamp_of(os.stat(path)), content_of(path)
            known = not begun and self._ledger.claim(stamp, path)
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        if begun and begun["stamp"] != stamp:
            warn(
                f"{path} has changed since its first {begun['rows']:,} rows were read. "
                "They are skipped."
            )
        held, rows, rejects = Delivery(None, {}), 0, 0
        old_rows, old_rejects = (begun["rows"], begun["rejects"]) if begun else (0, 0)
        for all_rows, all_bad in () if known else self._records(path):
            first = max(rows, old_rows)
            batch = all_rows and all_rows[first - rows :]
            bad = all_bad[max(old_rejects - rejects, 0) :]
            rows += all_rows.num_rows if all_rows else 0
            rejects += len(all_bad)
            if batch or bad:
                if held.position:
                    yield held
                state = {"name": name, "stamp": stamp, "rows": rows, "rejects": rejects}
                position = {"files": self._ledger.table, "begun": state}
                held = Delivery(batch or None, position, bad, rows_from(path, first))
        self._ledger.add(name, stamp, content)
        self._turns.append(name)
        self._latest.append(name)
        yield dataclasses.replace(held, position={"files": self._ledger.table})

    def _records(self, path: str) -> Iterator[tuple[Any, list[Reject]]]:
        bad: list[Reject] = []
        options = dataclasses.replace(
            self.options.reading, reject=bad.append if self.options.tolerant else None
        )
        file, rows = dropped_file(path, self._root), 0
        try:
            for batch in formats.read_file(file, options, None):
                rows += batch.num_rows
                yield file.with_partitions(batch), bad.copy()
                bad.clear()
        except InputError as error:
            # A failing disk is no fault of the file, whose rows a later run can still read.
            cause = getattr(error.__context__, "errno", None)
            if not self.options.tolerant or cause in _DISK_FAULTS:
                raise
            bad.append(Reject(f"{path}, from row {rows} on", str(error), ""))
        yield None, bad


@hookimpl
def streamsc_register_sources() -> list[type[Feed]]:
    return [Folder]
