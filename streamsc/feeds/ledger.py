"""What a folder's job knows of each file that it has met, in 80 bytes a file."""

import enum
import hashlib
import os
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamsc import checks
from streamsc.arrays import Ints

# Seconds for which a file that has gone is remembered, in case it comes back.
GRACE = 86_400


class State(enum.IntEnum):
    #: Read to its end; read in part; and set aside from some row on.
    WHOLE, BEGUN, FAILED = 0, 1, 2
    #: Since read on in a later version of itself.
    OUTGROWN = 3
    #: Set aside unopened, and tried again at each start.
    DENIED = 4
    #: Gone before format version 3, and known only as version 2 knew it.
    OLD = 5


class Entry(NamedTuple):
    """One version of a file. All but the counts, the time and the state are digests."""

    #: Where it was last seen, and its `stamp_of` there.
    name: int
    stamp: int
    #: Its `Content`.
    content: int = 0
    size: int = 0
    #: The rows that were taken from it, or -1 if nobody counted them.
    rows: int = 0
    #: When it was first missed, or 0.
    gone_at: int = 0
    head: int = 0
    #: What its path adds to its rows, such as the values of partitions.
    scope: int = 0
    #: Its first two rows, by which an edit is told from another file of the same name.
    first: int = 0
    second: int = 0
    #: Its bad records that were set aside: how many, and the line of the last. Those up to
    #: `old_line` were set aside from an earlier version.
    rejects: int = 0
    line: int = 0
    old_line: int = 0
    state: int = State.WHOLE
    #: Its index in the ledger, or -1 while it has none. This is not stored.
    place: int = -1


_RECORD = np.dtype([(name, "<i8" if i < 6 else "<u4") for i, name in enumerate(Entry._fields[:-1])])
_WORDS = _RECORD.itemsize // 8


def digest(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little", signed=True)


def short_digest(data: bytes) -> int:
    return digest(data) & 0xFFFF_FFFF


def key_of(name: str) -> int:
    return digest(os.fsencode(name))


def stamp_of(status: os.stat_result) -> int:
    """A digest that changes whenever a file may have, so that an equal one spares reading it."""
    times = status.st_mtime_ns, status.st_ctime_ns
    return digest(b"%d %d %d %d" % (status.st_ino, status.st_size, *times))


class Ledger:
    """Entries by name and by content. `changed` is set by every change."""

    _records: Any
    _count: int

    def __init__(self, position: dict[str, Any] | None = None) -> None:
        """`position` has an earlier ledger's `table` under "ledger"."""
        table = np.zeros((0, _WORDS), np.int64)
        if position is not None:
            table = checks.array(position, "ledger", "i8", (None, _WORDS))
        self._hold(np.array(table, "<i8").view(_RECORD)[:, 0])
        self.changed = False

    @property
    def table(self) -> Ints:
        """All entries. It costs nothing and never changes, since later edits go to a copy."""
        self._shared = self._count
        table: Ints = self._records[: self._count].view("<i8").reshape(-1, _WORDS)
        return table

    def last_named(self, key: int) -> Entry | None:
        """The entry of the file that has this name, or else of the last that had it."""
        place = self._by_name.get(key)
        entry = None if place is None else self._at(place)
        return entry if entry and entry.name == key else None

    def named(self, key: int) -> Entry | None:
        """The entry of the file that has this name, as far as is known."""
        entry = self.last_named(key)
        return entry if entry and not entry.gone_at else None

    def sizes(self, heads: Iterable[int]) -> set[int]:
        """Those of the entries that have one of these heads."""
        return {size for head in heads for size in self._sizes.get(head, ())}

    def with_content(self, content: int) -> list[Entry]:
        return list(map(self._at, self._by_content.get(content, ())))

    def put(self, entry: Entry) -> None:
        """Store an entry at its place, or at a new one. Any other of its name has gone."""
        if not entry.gone_at and (other := self.named(entry.name)) and other.place != entry.place:
            self.mark_gone([entry.name])
        if (place := entry.place) < 0:
            place, self._count = self._count, self._count + 1
            self._index(place, entry.head, entry.size, entry.content)
        if place == len(self._records):
            self._records = np.append(self._records, np.zeros(place + 64, _RECORD))
            self._shared = 0
        elif place < self._shared:
            self._records, self._shared = self._records.copy(), 0
        self._records[place], self.changed = entry[:-1], True
        if not entry.gone_at:
            self._by_name[entry.name] = place

    def mark_gone(self, keys: Iterable[int]) -> None:
        for entry in filter(None, map(self.named, keys)):
            self.put(entry._replace(gone_at=int(time.time())))

    def names(self) -> list[int]:
        """Those of the files that have not gone, in the order in which they were entered."""
        records = self._records[: self._count]
        return list(records["name"][records["gone_at"] == 0].tolist())

    def forget_old(self) -> None:
        """Drop what has long been gone, unless it may only be hidden behind a denied name."""
        records = self._records[: self._count]
        here = records["gone_at"] == 0
        kept = here | (records["gone_at"] > time.time() - GRACE)
        if not kept.all() and not (records["state"][here] == State.DENIED).any():
            self._hold(records[kept])
            self.changed = True

    def _at(self, place: int) -> Entry:
        return Entry._make((*self._records[place].item(), place))

    def _hold(self, records: Any) -> None:
        self._records, self._count, self._shared = records, len(records), 0
        # Of entries with one name the later counts: one that is there, or else the last to go.
        order = np.lexsort((records["gone_at"], records["gone_at"] == 0))
        self._by_name: dict[int, int] = dict(
            zip(records["name"][order].tolist(), order.tolist(), strict=True)
        )
        self._sizes: dict[int, tuple[int, ...]] = {}
        self._by_content: dict[int, list[int]] = {}
        for place, keys in enumerate(records[["head", "size", "content"]].tolist()):
            self._index(place, *keys)

    def _index(self, place: int, head: int, size: int, content: int) -> None:
        if size not in (sizes := self._sizes.get(head, ())):
            self._sizes[head] = (*sizes, size)
        self._by_content.setdefault(content, []).append(place)
