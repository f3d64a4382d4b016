"""Find the table that a file lies in, and ask its log whether the file counts.

Delta Lake and Spark's file sink are read. Iceberg and Hudi are refused.
"""

import dataclasses
import functools
import itertools
import json
import os
import posixpath
import re
import urllib.parse
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from streamsc.errors import InputError, warn
from streamsc.io.sources import delta
from streamsc.io.sources.byte_stream import reading
from streamsc.io.sources.table_schema import TableSchema
from streamsc.io.uris import is_denied

_SPARK, _HUDI, _ICEBERG = "_spark_metadata", ".hoodie", "metadata"
#: The folders that hold a log. A table may keep several for other readers, so the order counts.
LOGS = (delta.LOG, _SPARK, _HUDI, _ICEBERG)
_ICEBERG_FILE = re.compile(r"(v\d+|\d+-[0-9a-f-]{36})(\.gz)?\.metadata\.json(\.gz)?")


@dataclasses.dataclass(eq=False)
class Table:
    """A folder with a log, which is the folder `log` in it and holds the files `names`."""

    store: Any
    root: str
    log: str
    names: list[str]

    @property
    def snapshot(self) -> delta.Snapshot:
        """The table's latest version. Raises an InputError if it cannot be read rightly."""
        if isinstance(self._loaded, InputError):
            raise InputError(str(self._loaded)) from self._loaded.__cause__
        return self._loaded

    def at(self, version: int) -> "Table":
        """A Delta table as it was at an earlier version."""
        names = [n for n in self.names if not n[:20].isdigit() or int(n[:20]) <= version]
        return dataclasses.replace(self, names=names)

    @functools.cached_property
    def _loaded(self) -> delta.Snapshot | InputError:
        try:
            return self._load()
        except InputError as error:
            return error

    def _load(self) -> delta.Snapshot:
        if self.log in (_HUDI, _ICEBERG):
            kind = "a Hudi" if self.log == _HUDI else "an Iceberg"
            raise InputError(
                f"{self.root} is {kind} table, with files of the past. {delta.WAY_OUT}"
            )
        try:
            if self.log == delta.LOG:
                return delta.read_snapshot(self.store, self.root, self.names)
            return delta.Snapshot("", 0, dict.fromkeys(self._committed_by_spark()))
        except InputError:
            raise
        except (OSError, ValueError, pa.ArrowException) as error:
            raise InputError(f"Cannot read the log {self.root}/{self.log}: {error}") from error

    def _committed_by_spark(self) -> set[str]:
        batches = sorted(
            (int(name.split(".")[0]), name)
            for name in self.names
            if re.fullmatch(r"\d+(\.compact)?", name)
        )
        first = max((number for number, name in batches if name.endswith(".compact")), default=0)
        live: set[str] = set()
        for name in (name for number, name in batches if number >= first):
            with self.store.open_input_stream(f"{self.root}/{self.log}/{name}") as file:
                lines = [line for line in file.read().splitlines() if line.strip()]
            for entry in map(json.loads, lines[1:]):
                if not isinstance(entry, dict) or not isinstance(entry.get("path"), str):
                    raise ValueError(f"an entry of {name} has no path")
                # Paths are absolute, and the folder may have moved since.
                *folders, base = urllib.parse.unquote(entry["path"]).split("/")
                folders = list(itertools.takewhile(lambda part: "=" in part, folders[::-1]))[::-1]
                change = live.discard if entry.get("action") == "delete" else live.add
                change("/".join([*folders, base]))
        return live


class Tables:
    """The tables of one file system (None is the local one). Each log is looked at once.

    `listed` is a remote folder with the paths of all files below it, which spares requests.
    """

    def __init__(self, filesystem: Any = None, listed: tuple[str, Iterable[str]] | None = None):
        from pyarrow import fs

        self._is_local, self._store = filesystem is None, filesystem or fs.LocalFileSystem()
        self._places: dict[str, tuple[Table, str] | None] = {}
        self._tables: dict[str, Table | None] = {}
        self._listed = listed[0] if listed else None
        self._logs: dict[str, set[str]] = {}
        for path in listed[1] if listed else ():
            parts = path.split("/")
            for depth in (i + 1 for i, part in enumerate(parts[:-1]) if part in LOGS):
                self._logs.setdefault("/".join(parts[:depth]), set()).add(parts[depth])

    def place_of(self, path: str) -> tuple[Table, str] | None:
        """The nearest table above a file, and the file's path below that table's folder."""
        folder, name = os.path.split(path := self._absolute(path))
        if place := self._folder_place(folder):
            place = place[0], place[1] + name
            if place[0].log == _ICEBERG and not _is_icebergs(place[1]):
                place = None
        # A table may be made of links, as well as be reached by them.
        if self._is_link(path) and not (place and place[1] in place[0].snapshot.files):
            return self.place_of(os.path.realpath(path)) or place
        return place

    def live_files(
        self,
        paths: Iterable[str],
        folders: Iterable[str] = (),
        matches: Callable[[str], bool] | None = None,
    ) -> tuple[list[str], dict[str, TableSchema | None]]:
        """Those paths that lie in no table, and those that a log lists, each with its schema.

        Of `folders` that are tables or lie in one, every live file is taken, listed or not. Given
        a pattern's `matches`, that holds for the tables of the paths too, and for what it accepts.
        """
        plain, live, taken, folders = [], {}, set(), dict.fromkeys(folders)
        for path in paths:
            if (place := self.place_of(path)) is None:
                plain.append(path)
                continue
            if matches and f"/{path}".endswith(f"/{place[1]}"):
                folders[path.removesuffix(place[1])] = None
            if place[1] in place[0].snapshot.files and place not in taken:
                taken.add(place)
                live[path] = place[0].snapshot.files[place[1]]
        for folder in folders:
            place = self._folder_place(self._absolute(folder.rstrip("/") or folder))
            table, below = place or (None, "")
            if table is None or table.log == _ICEBERG:
                continue
            for name, schema in table.snapshot.files.items():
                path = posixpath.join(folder, name.removeprefix(below))
                is_meant = name.startswith(below) and (matches is None or matches(path))
                if is_meant and (table, name) not in taken:
                    taken.add((table, name))
                    self._check_present(f"{table.root}/{name}")
                    live[path] = schema
        return plain, live

    def _check_present(self, path: str) -> None:
        with reading(path):
            if not self._store.get_file_info(path).is_file:
                raise InputError(f"The table's log lists {path}, which is missing. Restore it.")

    def _absolute(self, path: str) -> str:
        # Not `abspath`, which would resolve ".." without regard to symbolic links.
        return os.path.join(os.getcwd(), path) if self._is_local else path

    def _is_link(self, path: str) -> bool:
        """Whether a path stands for another, as a symbolic link or ".." does."""
        if not self._is_local:
            return False
        return (os.path.basename(path) == ".." or os.path.islink(path)) and os.path.exists(path)

    def _folder_place(self, folder: str) -> tuple[Table, str] | None:
        """As `place_of`. The path below the table is empty, or ends with a slash."""
        if folder not in self._places:
            parent, name = os.path.split(folder)
            place = self._folder_place(os.path.realpath(folder)) if self._is_link(folder) else None
            if place is None and name == "" and parent != folder:
                place = self._folder_place(parent)
            elif place is None and name not in ("", ".."):
                if table := self._table_at(folder):
                    place = table, ""
                elif above := self._folder_place(parent):
                    place = above[0], above[1] + f"{name}/" * (name != ".")
            self._places[folder] = place
        return self._places[folder]

    def _table_at(self, folder: str) -> Table | None:
        root = os.path.realpath(folder) if self._is_local else folder
        if root not in self._tables:
            self._tables[root] = None
            for log in LOGS:
                names = self._names(root, log)
                if names and (log != _ICEBERG or self._is_iceberg(f"{root}/{log}", names)):
                    self._tables[root] = Table(self._store, root, log, names)
                    break
        return self._tables[root]

    def _names(self, root: str, log: str) -> list[str]:
        """The names in a log's folder. Only a refusal above the input counts as no log."""
        from pyarrow import fs

        folder = f"{root}/{log}"
        if self._listed is not None and f"{root}/".startswith(f"{self._listed}/"):
            return sorted(self._logs.get(folder, ()))
        try:
            if self._is_local:
                return sorted(os.listdir(folder)) if os.path.isdir(folder) else []
            entries = self._store.get_file_info(fs.FileSelector(folder, allow_not_found=True))
        except NotADirectoryError:
            return []
        except OSError as error:
            if not is_denied(error) or (self._is_local and log != _ICEBERG):
                raise InputError(
                    f"Cannot list {folder}, which may say what files are part of a table: {error}"
                ) from error
            below = (self._listed or "").removeprefix(f"{root}/").split("/")
            if log == delta.LOG and all("=" in name for name in below):
                warn(
                    f"There are no rights to list {folder}. If {root} is a Delta table, rows "
                    "that it has deleted are read too; then get the right to read its log."
                )
            return []
        return sorted(entry.base_name for entry in entries)

    def _is_iceberg(self, folder: str, names: list[str]) -> bool:
        """Many folders are named metadata, so the name and content of a file must tell."""
        if not (found := list(filter(_ICEBERG_FILE.fullmatch, names))):
            return False
        with reading(path := f"{folder}/{found[0]}", "a table's log"):
            codec = "gzip" if ".gz" in found[0] else None
            with self._store.open_input_stream(path, compression=codec) as file:
                return b'"format-version"' in file.read(1 << 20)


def _is_icebergs(path: str) -> bool:
    """Whether a file below an Iceberg table's folder lies where such a table keeps its own."""
    first, slash, _ = path.partition("/")
    return not slash or first in ("data", _ICEBERG) or "=" in first
