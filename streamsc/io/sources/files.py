"""Find the files that a path, a folder, a glob or a URI stands for."""

import dataclasses
import fnmatch
import glob
import os
import re
import urllib.parse
from collections.abc import Callable
from typing import Any, TypeAlias

import pyarrow as pa

from streamsc.errors import InputError, warn
from streamsc.io.convert import marks
from streamsc.io.convert.buffers import from_strings
from streamsc.io.convert.columns import listing
from streamsc.io.sources.lakes import LOGS, Tables
from streamsc.io.sources.options import EXTENSIONS, extensions
from streamsc.io.sources.remote import Blocks
from streamsc.io.sources.table_schema import TableSchema
from streamsc.io.uris import file_system, info_unless_denied, is_topic, is_uri, local_path, shown

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# The ends of more remote files than this are not kept between reads.
_FEW_FILES = 64
_WHOLE = {"npz", "mat"}
# Files by their paths, each with the schema that a table's log gives it.
_Found: TypeAlias = dict[str, TableSchema | None]


@dataclasses.dataclass(frozen=True)
class Partition:
    """The value that a folder named key=value gives to the rows below it."""

    key: str
    value: str | None
    integer: bool


@dataclasses.dataclass(frozen=True)
class InputFile:
    """One file, on the local disk unless `filesystem` is a pyarrow file system."""

    path: str
    filesystem: Any = None
    partitions: tuple[Partition, ...] = ()
    #: Of a remote file: its size when it was listed, and the bytes at its two ends.
    size: int = 0
    ends: dict[int, bytes] | None = dataclasses.field(
        default_factory=dict, compare=False, repr=False
    )
    #: Of a remote file: the version that was read first.
    version: dict[str, object] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    #: Of a Delta table's file: what the log says of its columns.
    table: TableSchema | None = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def folder_partitions(self) -> list[Partition]:
        """Those that count. Within a Delta table, the names of folders mean nothing."""
        inner = _hive_values(self.table.path) if self.table else {}
        return [part for part in self.partitions if part.key not in inner]

    def open(self) -> pa.NativeFile:
        """Open it for reading at any position."""
        if self.filesystem is None:
            return pa.OSFile(os.fsencode(self.path))
        ends = {} if self.ends is None else self.ends
        return pa.PythonFile(Blocks(self.filesystem, self.path, self.size, ends, self.version), "r")

    def with_partitions(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch with the columns that its table's log and its folders' names give it."""
        if self.table:
            batch = self.table.conform(batch)
        for part in self.folder_partitions:
            if part.key not in batch.schema.names:
                kind = pa.int64() if part.integer else pa.string()
                one = pa.nulls(1) if part.value is None else from_strings([part.value])
                field = pa.field(part.key, kind, metadata={marks.PARTITION: b"1"})
                batch = batch.append_column(field, pa.repeat(one.cast(kind)[0], batch.num_rows))
        return batch


def find_files(location: str) -> list[InputFile]:
    """The files at a location, sorted by name."""
    filesystem, location = None, local_path(location)
    sizes: dict[str, int] = {}
    if is_topic(location):
        raise InputError(
            f"{shown(location)} has no end, so only `streamsc stream` and `streamsc.run` read it."
        )
    if is_uri(location):
        filesystem, root, schemas, sizes = _remote(location)
    else:
        root, schemas = _local(location)
    paths = sorted(schemas)
    if root is None:
        return [InputFile(paths[0], filesystem, size=sizes.get(paths[0], 0))]
    if not paths:
        raise InputError(
            f"Found no data files at {shown(location)}. Check the path. In a table, only those "
            "that its log lists count."
        )
    found = [_hive_values(os.path.relpath(path, root or ".")) for path in paths]
    textual = {key for pairs in found for key, value in pairs.items() if not _is_integer(value)}
    return [
        InputFile(
            path,
            filesystem,
            tuple(Partition(*p, p[0] not in textual) for p in hive.items()),
            sizes.get(path, 0),
            {} if len(paths) <= _FEW_FILES else None,
            table=schemas[path],
        )
        for path, hive in zip(paths, found, strict=True)
    ]


def find_all(locations: list[str]) -> list[InputFile]:
    """The files at several locations, in their order.

    A shell turns a pattern into such a list. So local files that are named one by one follow the
    log of their table too, though a lone one is read whatever the log says.
    """
    files = [file for location in locations for file in find_files(location)]
    named = set(map(local_path, locations)) & {file.path for file in files if not file.filesystem}
    if len(named) < 2:
        return files
    plain, live = Tables().live_files(sorted(named))
    if dead := named.difference(plain, live):
        if len(dead) == len(files):
            raise InputError(f"A table's log lists none of {listing(locations)}. Name the table.")
        warn(f"Not read, since their table's log does not list them: {listing(sorted(dead))}.")
    return [
        dataclasses.replace(file, table=live.get(file.path, file.table))
        for file in files
        if file.path not in dead
    ]


def dropped_file(path: str, root: str) -> InputFile:
    """One file of a folder that is still growing. Its partitions are typed by themselves."""
    pairs = _hive_values(os.path.relpath(path, root)).items()
    return InputFile(
        path, None, tuple(Partition(key, value, _is_integer(value)) for key, value in pairs)
    )


def _is_integer(value: str | None) -> bool:
    return value is None or bool(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value))


def _local(location: str) -> tuple[str | None, _Found]:
    """The folder below which names may be partitions (None for a lone file), and the files."""
    if not os.path.exists(location):
        location = os.path.expanduser(location)
    if os.path.isdir(location):
        return location, _files_in(location, Tables())
    if os.path.exists(location):
        return None, {location: None}
    if not glob.has_magic(location):
        text = " If it is text to cluster, give its embedding or its word counts instead."
        wordy = " " in location and os.sep not in location
        raise InputError(f"The input {location!r} does not exist. Check the path.{text * wordy}")
    root, tables, paths = _glob_root(location), Tables(), set[str]()
    _check_listable(location, root)
    for match in glob.glob(location, recursive=True):
        if not is_hidden(match, root) or os.path.basename(location).startswith(("_", ".")):
            paths.update(_files_in(match, tables) if os.path.isdir(match) else [match])
        elif tables.place_of(match) and os.path.isfile(match):
            paths.add(match)
    plain, live = tables.live_files(sorted(paths), matches=_matcher(location))
    everything = not os.path.basename(location).strip("*")
    return root, _data_files(root, plain, live) if everything else dict.fromkeys(plain) | live


def _check_listable(pattern: str, root: str) -> None:
    """Raise for a folder that a pattern leads through, where `glob` would take it to be empty."""
    above = pattern
    while len(above) > len(root):
        above = os.path.dirname(above)
        for folder in glob.glob(os.path.join(above, ""), recursive=True) if above else ["."]:
            try:
                if not is_hidden(folder, root):
                    os.scandir(folder).close()
            except OSError as error:
                raise _unlistable(error) from error


def _unlistable(error: OSError) -> InputError:
    return InputError(f"Cannot list {error.filename}: {error.strerror}.")


def _files_in(folder: str, tables: Tables) -> _Found:
    paths, with_logs = walk(folder)
    return _data_files(folder, *tables.live_files(paths, [folder, *with_logs]))


def walk(folder: str) -> tuple[list[str], list[str]]:
    """The files below a local folder, without hidden ones, and the folders that may be tables."""

    def fail(error: OSError) -> None:
        raise _unlistable(error) from error

    paths, with_logs, seen = [], [], set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        with_logs += [parent] * any(log in folders for log in LOGS)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "_")))
        paths += [os.path.join(parent, name) for name in names if not name.startswith((".", "_"))]
    return paths, with_logs


def _remote(uri: str) -> tuple[Any, str | None, _Found, dict[str, int]]:
    """The file system, the root and the files as for `_local`, and the size of each file."""
    from pyarrow import fs

    try:
        filesystem, path = file_system(uri)
        pattern = glob.has_magic(path)
        root = _glob_root(path) if pattern else path
        info = None if pattern else info_unless_denied(filesystem, path)
        if info and info.is_file:
            return filesystem, None, {path: None}, {path: info.size}
        try:
            entries = filesystem.get_file_info(fs.FileSelector(root, recursive=True))
        except FileNotFoundError:
            lacking = "" if info or pattern else ", or there are no rights to read it"
            raise OSError(f"it does not exist{lacking}. Check the path.") from None
        sizes = {entry.path: entry.size for entry in entries if entry.is_file}
        tables = Tables(filesystem, (root, sizes))
        matches = _matcher(path) if pattern else None
        paths = list(filter(matches, sizes))
        folders = {p.partition(f"/{log}/")[0] for p in paths for log in LOGS if f"/{log}/" in p}
        folders = {folder for folder in folders if not is_hidden(folder, root)}
        plain, live = tables.live_files(
            [p for p in paths if not is_hidden(p, root) or (pattern and "=" in p)],
            sorted(folders) if pattern else [root, *sorted(folders)],
            matches,
        )
        # Files that were committed after the listing.
        sizes |= {e.path: e.size for e in filesystem.get_file_info(list(live.keys() - sizes))}
    except OSError as error:
        raise InputError(f"Cannot open {shown(uri)}: {error}") from None
    plain = [p for p in plain if not is_hidden(p, root)]
    found = dict.fromkeys(plain) | live if pattern else _data_files(root, plain, live)
    return filesystem, root, found, sizes


def glob_matches(parts: list[str], pattern: list[str]) -> bool:
    """Whether a pattern matches a path, or a folder above it. Both come split into names."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return glob_matches(parts, pattern[1:]) or glob_matches(parts[1:], pattern)
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and glob_matches(parts[1:], pattern[1:])


def _matcher(pattern: str) -> Callable[[str], bool]:
    return lambda path: glob_matches(path.split("/"), pattern.split("/"))


def _glob_root(pattern: str) -> str:
    return os.path.dirname(re.split(r"[*?\[]", pattern)[0])


def is_hidden(path: str, root: str) -> bool:
    """Whether a name on the way from a folder to a path below it starts with a dot or _."""
    names = os.path.relpath(path, root or ".").split(os.sep)
    return any(name.startswith((".", "_")) and name != "." for name in names)


def _data_files(folder: str, plain: list[str], live: _Found) -> _Found:
    """The files of a folder without stray ones. A numbered one may have been meant as data."""
    strays = stray_files(folder, [*plain, *live]) - live.keys()
    names = sorted(map(os.path.basename, strays))
    if numbered := [name for name in names if re.search(r"^[^.]*\d", name)]:
        warn(
            f"Not read, since the other files in {folder} have another format: "
            f"{listing(numbered)}. If that is data, name it as an input too."
        )
    return {path: None for path in plain if path not in strays} | live


def stray_files(folder: str, paths: list[str]) -> set[str]:
    """Those of a folder's files, such as a README, that are not in the format of the rest."""
    formats = {path: EXTENSIONS.get(extensions(path)[0]) for path in paths}
    known = {kind for kind in formats.values() if kind}
    if known - _WHOLE:  # Matrices lie beside tables as often as notes do.
        formats = {path: None if kind in _WHOLE else kind for path, kind in formats.items()}
        known -= _WHOLE
    if len(known) > 1:
        raise InputError(
            f"The folder {folder} mixes formats ({listing(sorted(known))}). Choose with a "
            f"pattern, such as '{os.path.join(folder, '*.' + min(known))}'."
        )
    return {path for path in paths if known and not formats[path] and not _may_be_data(path)}


def _may_be_data(path: str) -> bool:
    """Hive writes parts without an extension; prose and scripts have a name or one to tell."""
    name = os.path.basename(path)
    return not extensions(path)[0] and any(character.isdigit() for character in name)


def _hive_values(relative: str) -> dict[str, str | None]:
    pairs = (part.split("=", 1) for part in relative.split(os.sep)[:-1] if "=" in part)
    unquote = urllib.parse.unquote
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}
