"""Follow the tables in or around a growing folder, so that none of their rows comes twice.

Appended files are read once they are committed. A compaction of files that were read is passed
over, and those of its sources that were not are read in its place. Any other commit that replaces
a file that was read mixes old rows with new ones, and the files that it adds are refused.
"""

import dataclasses
import os
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias

from streamsc.errors import InputError
from streamsc.io.sources import delta
from streamsc.io.sources.byte_stream import reading
from streamsc.io.sources.files import InputFile, dropped_file, is_hidden
from streamsc.io.sources.lakes import Table, Tables
from streamsc.io.sources.locations import walk

#: How many of a file's rows a job has taken.
Progress: TypeAlias = Literal["none", "some", "all"]


class GrowingTables:
    """Says how to read each file below the local folder `root`.

    `progress`, which is called from the start, tells how much was read of the file at a path
    below `root`. `position` belongs in the job's checkpoint, and is given back at the next start.
    It is replaced, never changed.
    """

    def __init__(
        self, root: str, progress: Callable[[str], Progress], position: dict[str, Any] | None = None
    ) -> None:
        self.position: dict[str, Any] = position or {}
        self._root, self._progress = root, progress
        #: By the folder of each table: the state of its log, and what was found in it.
        self._seen: dict[str, tuple[object, delta.Snapshot]] = {}
        self._current: dict[Table, delta.Snapshot] = {}
        self._tables = Tables()
        # A table at or above the root that cannot be followed is refused at the start.
        if (place := self._tables.place_of(os.path.join(root, "data"))) is not None:
            self._snapshot(place[0])

    def refresh(self) -> None:
        """Look at the logs again when the next file is asked for. Call it after each listing."""
        self._tables, self._current = Tables(), {}

    def file(self, path: str) -> InputFile | None:
        """How to read a file that was not read yet. Ask just before reading it.

        None means that it is no part of its table now, or holds only rows that were read. An
        InputError means that it cannot be read rightly, or not without repeating rows.
        """
        file = dropped_file(path, self._root)
        if (place := self._tables.place_of(path)) is None:
            return file
        table, name = place
        files, state = self._snapshot(table).files, self.position[table.root]
        if name in state["owed"]:
            files = table.at(state["owed"][name]).snapshot.files
        if name not in files:
            return None
        derived = state["derived"].get(name)
        if derived == "some":
            raise InputError(
                f"{path} may repeat rows that were read: the table {table.root} wrote it in "
                "place of other files, as DELETE, UPDATE, MERGE and an overwrite do. To read the "
                "table as it is now, start a new job with a new checkpoint and output."
            )
        return None if derived else dataclasses.replace(file, table=files[name])

    def _snapshot(self, table: Table) -> delta.Snapshot:
        """The table's state, which is loaded again only if its log has changed."""
        if table not in self._current:
            with reading(log := f"{table.root}/{table.log}", "a table's log"):
                stamp = table.names, os.stat(log).st_mtime_ns
            if self._seen.get(table.root, (None,))[0] != stamp:
                self._advance(table)
                self._seen[table.root] = stamp, table.snapshot
            self._current[table] = self._seen[table.root][1]
        return self._current[table]

    def _advance(self, table: Table) -> None:
        """Bring the position up to the table's latest version."""
        now, before = table.snapshot, self.position.get(table.root)
        paths = dict(self._files_of(table))
        if hidden := [n for n in now.files if self._is_hidden(table, n)]:
            raise InputError(
                f"The table {table.root} keeps rows in {hidden[0]}, and names that start with _ "
                "or . are not watched. Read the table without --watch and --checkpoint."
            )
        top = os.path.join(os.path.realpath(self._root), "")
        for name in sorted(now.files.keys() - paths.keys()):
            if (path := f"{table.root}/{name}").startswith(top) and not os.path.exists(path):
                raise InputError(
                    f"The table's log lists {path}, which is missing. Restore that file, or "
                    "repair the table."
                )
        derived: dict[str, Progress] = dict(before["derived"]) if before else {}
        owed: dict[str, int] = dict(before["owed"]) if before else {}

        def progress(name: str) -> Progress:
            if name in paths:
                read = self._progress(paths[name])
                return "all" if read == "all" else derived.get(name, read)
            # Nobody can tell any more whether a file that has been vacuumed was read.
            return derived.get(name, "none" if os.path.exists(f"{table.root}/{name}") else "some")

        commits = _commits(table, before)
        # Without the steps, any live file may stem from any that was read and is not live now.
        if commits is None and (
            before or any(progress(name) != "none" for name in paths if name not in now.files)
        ):
            derived |= dict.fromkeys(now.files.keys() - derived.keys(), "some")
        for version, commit in (commits or {}).items():
            read = {name: progress(name) for name in commit.removed}
            if set(read.values()) <= {"none"}:
                continue
            unread = {name for name in read if read[name] != "all"}
            is_copy = not commit.changes_rows and unread <= paths.keys() - derived.keys()
            derived |= dict.fromkeys(commit.added, "all" if is_copy else "some")
            owed |= dict.fromkeys(unread if is_copy else (), version - 1)
        state = {
            "id": now.id,
            "version": now.version,
            # Live files that hold rows that were read: all of theirs, or some.
            "derived": {name: kind for name, kind in derived.items() if name in now.files},
            # Files to read though they were compacted, with the last version that had them.
            "owed": {n: v for n, v in owed.items() if n in paths and progress(n) != "all"},
        }
        if state != before:
            self.position = self.position | {table.root: state}

    def _files_of(self, table: Table) -> Iterator[tuple[str, str]]:
        """The table's files that can be reached from the root: each name, with its path."""
        for path in walk(self._root)[0]:
            if (place := self._tables.place_of(path)) and place[0].root == table.root:
                yield place[1], path

    def _is_hidden(self, table: Table, name: str) -> bool:
        below = os.path.relpath(f"{table.root}/{name}", os.path.realpath(self._root))
        return not below.startswith("..") and is_hidden(below, ".")


def _commits(table: Table, before: dict[str, Any] | None) -> dict[int, delta.Commit] | None:
    """The commits since a position, by version, or None if the log cannot tell them."""
    now = table.snapshot
    if before is None or before["id"] != now.id or before["version"] > now.version:
        return None
    versions = range(before["version"] + 1, now.version + 1)
    with reading(f"{table.root}/{table.log}", "a table's log"):
        try:
            return {version: delta.read_commit(table.root, version) for version in versions}
        except FileNotFoundError:
            return None
