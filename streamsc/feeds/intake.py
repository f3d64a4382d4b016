"""Take from a folder's file the rows that no earlier name or version of it has given.

A file whose content is known gives nothing, or the rest if it was half read. One that begins with
the content of a file that has since changed or gone has grown, and gives what follows.
"""

import collections
import contextlib
import dataclasses
import functools
import itertools
import os
import re
import time
from collections.abc import Generator, Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from streamsc.errors import warn
from streamsc.feeds import old_ledger
from streamsc.feeds.content import Content, InterruptedReadError, survey
from streamsc.feeds.contract import BadRecordError, Delivery, FeedOptions, Reject
from streamsc.feeds.file_faults import blaming, rest_of
from streamsc.feeds.ledger import Entry, Ledger, State, key_of, short_digest, stamp_of
from streamsc.feeds.listing import check_disk, status_of
from streamsc.io.convert.columns import listing
from streamsc.io.sources import formats
from streamsc.io.sources.files import InputFile, dropped_file
from streamsc.io.sources.rejects import rows_from

#: A batch if there is one, the bad records met before it, and the error that ends the file.
_Step = tuple[pa.RecordBatch | None, list[Reject], BadRecordError | None]
_RENAMED, _COPIED, _CHANGED = range(3)


class Intake:
    """Reads the files below `root`, and keeps the ledger."""

    def __init__(self, root: str, options: FeedOptions) -> None:
        self._root, self._options = root, options
        self.ledger = Ledger()
        #: The names that are in the folder, by their keys in the ledger.
        self.names: dict[int, str] = {}
        #: What else belongs in every position.
        self.tables: dict[str, Any] = {}
        #: The files that were left half read: their names, with their entries then.
        self.begun: dict[str, Entry] = {}
        self._passed: dict[int, list[str]] = collections.defaultdict(list)

    def restore(self, position: dict[str, Any] | None) -> None:
        """Start from a position, once `names` is filled."""
        if position is not None and "ledger" not in position:
            names = sorted(self.names.values())
            self.ledger = old_ledger.upgraded(position, self._root, names, self._plain_entry)
            return
        self.ledger = Ledger(position)
        if begun := (position or {}).get("begun"):
            self.begun[begun["name"]] = entry = Entry(*begun["entry"])
            self.ledger.put(entry)

    def position(self) -> dict[str, Any]:
        self.ledger.changed = False
        return {"ledger": self.ledger.table, "tables": self.tables}

    def enter_as_read(self, name: str) -> None:
        """Enter a file whose rows were taken by other means."""
        with open(os.path.join(self._root, name), "rb") as handle:
            entry = self._plain_entry(name, os.fstat(handle.fileno()), survey(handle, Ledger()))
        self.ledger.put(entry._replace(rows=-1))

    def read(self, name: str, file: InputFile) -> Generator[Delivery | None, None, bool]:
        """The file's new records. Returns False if it changed meanwhile, and must be read again."""
        try:
            with open(file.path, "rb") as handle:
                yield from self._read(name, file, handle)
        except (InterruptedReadError, FileNotFoundError, NotADirectoryError):
            return False
        except OSError as error:
            yield from self.deny(name, error)
        return True

    def deny(self, name: str, error: Exception) -> Iterator[Delivery]:
        """Set aside, once, a file that cannot even be opened."""
        path, key, stamp = os.path.join(self._root, name), key_of(name), 0
        if isinstance(error, OSError):
            check_disk(error, path)
            error = BadRecordError(f"Cannot read {path}: {error.strerror}.")
        with contextlib.suppress(OSError):
            stamp = stamp_of(os.stat(path))
        if (known := self.ledger.named(key)) and known.state == State.DENIED:
            if known.stamp != stamp:
                self.ledger.put(known._replace(stamp=stamp))
        elif self._options.tolerant:
            self.ledger.put(Entry(key, stamp, state=State.DENIED))
            yield Delivery(None, self.position(), [rest_of(path, 0, error)])
        else:
            raise BadRecordError(str(error))

    def tell(self) -> None:
        """Say which files were passed over since the last call."""
        if names := self._passed.pop(_RENAMED, None):
            self._options.note(f"Read before, under another name: {listing(names)}")
        if names := self._passed.pop(_COPIED, None):
            warn(f"Copies of files that were read, and not read again: {listing(names)}.")
        if names := self._passed.pop(_CHANGED, None):
            warn(
                f"Changed after being read, and not read again: {listing(names)}. "
                "Put new rows in new files."
            )

    def tell_of_losses(self) -> None:
        """Warn of half-read files that have not turned up under any name."""
        for name, then in self.begun.items():
            for entry in self.ledger.with_content(then.content):
                if entry.state == State.BEGUN and entry.gone_at:
                    warn(f"{name} was removed after {entry.rows:,} of its rows had been read.")
        self.begun = {}

    def _plain_entry(self, name: str, status: os.stat_result, content: Content) -> Entry:
        file = dropped_file(os.path.join(self._root, name), self._root)
        return _new_entry(name, file, status, content)._replace(
            **_opening(next(self._steps(file))[0])
        )

    def _is_intact(self, entry: Entry) -> bool:
        """Whether the entry's file is still where it was, and as it was."""
        if entry.gone_at or entry.name not in self.names:
            return False
        with contextlib.suppress(OSError):
            status = status_of(os.path.join(self._root, self.names[entry.name]))
            return status is not None and stamp_of(status) == entry.stamp
        return False

    def _read(self, name: str, file: InputFile, handle: BinaryIO) -> Iterator[Delivery | None]:
        status = os.fstat(handle.fileno())
        content = survey(handle, self.ledger, self._options.stopped)
        entry = _new_entry(name, file, status, content)
        _check_unchanged(file.path, status)
        # Equal bytes in another partition or another file of a table are other rows.
        starts = [
            known
            for known in content.starts
            if known.scope == entry.scope
            or known.name == entry.name
            or not (file.table or self._is_intact(known))
        ]
        same = [known for known in starts if known.size == entry.size]
        if done := [known for known in same if known.state != State.BEGUN]:
            self._recognise(name, entry, done, compressed=content.compressed)
            return
        if old_ledger.has_come_back(self.ledger, handle, status):
            self.ledger.put(entry._replace(rows=-1))
            return
        steps = self._steps(file)
        first = next(steps)
        # The reader has the file open by now, so from here on its name no longer matters.
        _check_unchanged(file.path, status)
        entry = entry._replace(**_opening(first[0]))
        if same:
            moved = {"name": entry.name, "stamp": entry.stamp, "gone_at": 0}
            entry, wanted = same[0]._replace(**moved, **_opening(first[0])), True
        else:
            entry, wanted = self._continued(name, entry, starts)
        steps = _while_unchanged(itertools.chain([first], steps), handle, status)
        yield from self._deliveries(name, file.path, entry, steps, wanted=wanted)

    def _recognise(self, name: str, entry: Entry, same: list[Entry], *, compressed: bool) -> None:
        """Enter a file that was read under this name or another, perhaps in another form."""
        known = min(same, key=lambda known: (known.name != entry.name, self._is_intact(known)))
        is_copy = self._is_intact(known)
        if known.name != entry.name:
            self._passed[_COPIED if is_copy and not compressed else _RENAMED].append(name)
        where = {"name": entry.name, "stamp": entry.stamp, "scope": entry.scope, "gone_at": 0}
        self.ledger.put(known._replace(**where, place=-1 if is_copy else known.place))

    def _continued(self, name: str, entry: Entry, starts: list[Entry]) -> tuple[Entry, bool]:
        """A new content's entry, with what an earlier version gave, and whether to read on."""
        shorter = [known for known in starts if known.rows or known.line]
        if not all(map(self._is_intact, shorter)):
            earlier = max(shorter, key=lambda known: (known.size, known.state == State.OUTGROWN))
            wanted = earlier.state != State.OUTGROWN and earlier.rows >= 0
        else:
            named = self.ledger.last_named(entry.name)
            if not named or not {named.first, named.second} & {entry.first, entry.second} - {0}:
                return entry, True
            earlier, wanted = named, named.state in (State.BEGUN, State.FAILED)
            if wanted:
                warn(
                    f"{name} has changed since its first {earlier.rows:,} rows were read. "
                    "They are skipped."
                )
        if not wanted:
            self._passed[_CHANGED].append(name)
            return entry, False
        outgrown = earlier._replace(state=State.OUTGROWN, gone_at=int(time.time()))
        self.ledger.put(outgrown._replace(place=-1) if self._is_intact(earlier) else outgrown)
        return entry._replace(rows=earlier.rows, line=earlier.line, old_line=earlier.line), True

    def _steps(self, file: InputFile) -> Iterator[_Step]:
        bad: list[Reject] = []
        options = dataclasses.replace(
            self._options.reading, reject=bad.append if self._options.tolerant else None
        )
        batches = map(file.with_partitions, formats.read_file(file, options, None))
        try:
            for batch in blaming(file.path, batches):
                yield batch, bad.copy(), None
                bad.clear()
        except BadRecordError as error:
            yield None, bad, error
        else:
            yield None, bad, None

    def _deliveries(
        self, name: str, path: str, entry: Entry, steps: Iterator[_Step], *, wanted: bool
    ) -> Iterator[Delivery | None]:
        """The records after those that the entry counts. The last delivery enters the file."""
        before, held, rows, rejects = entry, None, 0, 0
        entry, state = entry._replace(state=State.BEGUN), State.WHOLE
        try:
            for batch, bad, error in steps:
                first, rows = max(rows, before.rows), rows + (batch.num_rows if batch else 0)
                batch = batch[len(batch) - (rows - first) :] if batch and rows > first else None
                fresh = bad[max(before.rejects - rejects, 0) :]
                fresh = [reject for reject in fresh if not 0 < _line(reject) <= before.old_line]
                rejects += len(bad)
                if error and not self._options.tolerant and wanted:
                    raise error
                if error:
                    fresh, state = [*fresh, rest_of(path, first, error)], State.FAILED
                entry = entry._replace(
                    rows=max(rows, entry.rows),
                    rejects=max(rejects, entry.rejects),
                    line=max([entry.line, *map(_line, bad)]),
                )
                if wanted and (batch or fresh):
                    if held:
                        yield held
                    inside = functools.partial(_inside, self.position(), name, entry, first)
                    places = rows_from(path, first)
                    held = Delivery(batch, inside(entry.rows - first), fresh, places, inside)
        except InterruptedReadError:
            if wanted:
                self.begun[name] = entry
                self.ledger.put(entry)
                yield held and dataclasses.replace(held, position=self.position())
            raise
        self.ledger.put(entry._replace(state=state))
        if held:
            yield dataclasses.replace(held, position=self.position())


def _new_entry(name: str, file: InputFile, status: os.stat_result, content: Content) -> Entry:
    partitions = [(part.key, part.value) for part in file.partitions]
    scope = short_digest(ascii((partitions, file.table and os.path.basename(name))).encode())
    return Entry(
        key_of(name), stamp_of(status), content.digest, content.size, head=content.head, scope=scope
    )


def _inside(
    position: dict[str, Any], name: str, entry: Entry, first: int, rows: int
) -> dict[str, Any]:
    """The position after so many rows of the batch that starts at a file's row `first`."""
    counts = list(map(int, entry._replace(rows=first + rows)))
    return position | {"begun": {"name": name, "entry": counts}}


def _opening(batch: pa.RecordBatch | None) -> dict[str, Any]:
    """Digests of the first two rows, as fields of an `Entry`."""
    rows: list[dict[str, Any]] = []
    with contextlib.suppress(ValueError, OverflowError):  # Python has no type for some times.
        rows = batch[:2].to_pylist() if batch else []
    cells = ([pair for pair in row.items() if pair[1] is not None] for row in rows)
    digests = (short_digest(ascii(row).encode()) for row in cells)
    return dict(zip(("first", "second"), digests, strict=False))


def _line(reject: Reject) -> int:
    found = re.search(r", line (\d+)$", reject.place)
    return min(int(found[1]), 0xFFFF_FFFF) if found else 0


def _check_unchanged(path: str, status: os.stat_result) -> None:
    if stamp_of(os.stat(path)) != stamp_of(status):
        raise InterruptedReadError


def _while_unchanged(
    steps: Iterator[_Step], handle: BinaryIO, status: os.stat_result
) -> Iterator[_Step]:
    """The steps, as long as nobody writes to the open file. It may be renamed or removed."""
    for step in steps:
        now = os.fstat(handle.fileno())
        if (now.st_size, now.st_mtime_ns) != (status.st_size, status.st_mtime_ns):
            raise InterruptedReadError
        yield step
