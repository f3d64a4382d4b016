"""The files that a folder's job has read, in 32 bytes each."""

import hashlib
import os
import time
from typing import Any

import numpy as np

from streamsc import checks
from streamsc.arrays import Ints

# Seconds for which a file that has gone is remembered, in case it comes back.
GRACE = 86_400
# Bytes at either end of a file that tell it from another of the same size and age.
_END_BYTES = 4096
NAME, STAMP, CONTENT, GONE_AT = range(4)


def digest(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little", signed=True)


def stamp_of(status: os.stat_result) -> int:
    return digest(b"%d %d" % (status.st_size, status.st_mtime_ns))


def content_of(path: str) -> int:
    with open(path, "rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(os.fstat(file.fileno()).st_size - _END_BYTES, 0))
        return digest(start + file.read(_END_BYTES))


class Ledger:
    """Entries are only ever added in place, so `table` costs nothing and never changes later."""

    _entries: Ints
    _count: int
    _places: dict[int, int]

    def __init__(self, position: dict[str, Any] | None) -> None:
        stored = None if position is None else checks.array(position, "files", "i8", (None, 4))
        self._hold(np.zeros((0, 4), np.int64) if stored is None else np.array(stored))

    @property
    def table(self) -> Ints:
        return self._entries[: self._count]

    def entry(self, name: str) -> list[int] | None:
        """That of the file with this name, unless it was seen to be gone."""
        place = self._places.get(digest(os.fsencode(name)))
        return None if place is None else list(self._entries[place].tolist())

    def add(self, name: str, stamp: int, content: int) -> None:
        if self._count == len(self._entries):
            self._entries = np.pad(self._entries, ((0, self._count + 64), (0, 0)))
        self._entries[self._count] = (key := digest(os.fsencode(name))), stamp, content, 0
        self._places[key], self._count = self._count, self._count + 1

    def claim(self, stamp: int, path: str) -> bool:
        """Whether this is a file that had gone, under any name. It then needs an entry again."""
        if not (places := self._gone.get(stamp)):
            return False
        return content_of(path) in self._entries[places, CONTENT]

    def update(self, present: set[int] | None, gone: list[str], restamped: dict[str, int]) -> bool:
        """Note files that have gone or changed, and say if any has. `present` are all names."""
        table, now = self.table.copy(), int(time.time())
        keys = [digest(os.fsencode(name)) for name in gone]
        keys += [] if present is None else list(self._places.keys() - present)
        table[[self._places[key] for key in keys if key in self._places], GONE_AT] = now
        for name, stamp in restamped.items():
            table[self._places[digest(os.fsencode(name))], STAMP] = stamp
        news = not np.array_equal(table, self.table)
        self._hold(table[(table[:, GONE_AT] == 0) | (table[:, GONE_AT] > now - GRACE)])
        return news

    def _hold(self, table: Ints) -> None:
        self._entries, self._count = table, len(table)
        here, away = np.flatnonzero(table[:, GONE_AT] == 0), np.flatnonzero(table[:, GONE_AT])
        self._places = dict(zip(table[here, NAME].tolist(), here.tolist(), strict=True))
        self._gone: dict[int, list[int]] = {}
        for place, stamp in zip(away.tolist(), table[away, STAMP].tolist(), strict=True):
            self._gone.setdefault(stamp, []).append(place)
