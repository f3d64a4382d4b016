"""Bring a folder's position of format version 2 up to date, by reading its files once more.

That version knew a file by its name, a stamp of its size and time, and the bytes at its two ends.
"""

import os
import time
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

from streamsc import checks
from streamsc.errors import warn
from streamsc.feeds.content import END_BYTES, Content, survey
from streamsc.feeds.ledger import Entry, Ledger, State, digest
from streamsc.feeds.listing import check_disk, status_of


def _old_stamp(size: int, status: os.stat_result) -> int:
    return digest(b"%d %d" % (size, status.st_mtime_ns))


def _raw_ends(file: BinaryIO, status: os.stat_result) -> int:
    file.seek(0)
    start = file.read(END_BYTES)
    file.seek(max(status.st_size - END_BYTES, 0))
    return digest(start + file.read(END_BYTES))


def upgraded(
    position: dict[str, Any],
    root: str,
    names: Iterable[str],
    enter: Callable[[str, os.stat_result, Content], Entry],
) -> Ledger:
    """The ledger of the files with these names. `enter` makes a new entry for one of them."""
    old = checks.array(position, "files", "i8", (None, 4)).tolist()
    by_name = {name: (stamp, ends) for name, stamp, ends, gone_at in old if not gone_at}
    known, all_ends = {(stamp, ends) for _, stamp, ends, _ in old}, {row[2] for row in old}
    begun, ledger, found = position.get("begun"), Ledger(), set()
    changed: dict[str, Entry] = {}
    for name in names:
        path = os.path.join(root, name)
        try:
            if (status := status_of(path)) is None:
                continue
            with open(path, "rb") as file:
                content = survey(file, ledger)
                ends = {content.ends, _raw_ends(file, status)}
        except OSError as error:
            check_disk(error, path)
            continue
        entry, stamp = enter(name, status, content), _old_stamp(status.st_size, status)
        old_stamp, old_ends = by_name.get(entry.name, (None, None))
        if old_ends == 0 and old_stamp is not None:  # A stray file, unread until it is renamed.
            ledger.put(Entry(entry.name, entry.stamp))
        elif (
            stamp == old_stamp
            or old_ends in ends
            or any((stamp, end) in known for end in ends)
            or (content.compressed and content.ends in all_ends)
        ):
            ledger.put(entry._replace(rows=-1))
            found |= ends | ({old_ends} if stamp == old_stamp else set())
        elif begun and begun["stamp"] in (stamp, _old_stamp(content.size, status)):
            ledger.put(_half_read(entry, begun))
            begun = None
        else:
            changed[name] = entry
    if begun and begun["name"] in changed:
        warn(
            f"{begun['name']} has changed since its first {begun['rows']:,} rows were read. "
            "They are skipped."
        )
        ledger.put(_half_read(changed.pop(begun["name"]), begun))
    elif begun:
        warn(f"{begun['name']} was removed after {begun['rows']:,} of its rows had been read.")
    for name, entry in changed.items():
        if entry.name in by_name and by_name[entry.name][1] not in found:
            warn(
                f"{name} is not the file that was read under that name, and is not read. If all "
                "its rows are new, rename it."
            )
            ledger.put(Entry(entry.name, entry.stamp))
    for _, stamp, ends_then, gone_at in old:
        if ends_then not in found:
            missed = gone_at or int(time.time())
            ledger.put(Entry(0, stamp, ends_then, gone_at=missed, state=State.OLD))
    return ledger


def has_come_back(ledger: Ledger, file: BinaryIO, status: os.stat_result) -> bool:
    """Whether this is a file that was read and had gone when the position was upgraded."""
    stamp = _old_stamp(status.st_size, status)
    entries = ledger.with_content(_raw_ends(file, status))
    return any((entry.state, entry.stamp) == (State.OLD, stamp) for entry in entries)


def _half_read(entry: Entry, begun: dict[str, Any]) -> Entry:
    return entry._replace(rows=begun["rows"], rejects=begun["rejects"], state=State.BEGUN)
