"""Find the files that a path, a folder, a glob or a URI stands for."""

import dataclasses
import glob
import os
import re
from collections.abc import Callable
from typing import Any, TypeAlias

from streamsc.errors import InputError, warn
from streamsc.io.convert.columns import listing
from streamsc.io.sources.files import (
    InputFile,
    Partition,
    glob_matches,
    hive_values,
    is_hidden,
    is_integer,
    stray_files,
)
from streamsc.io.sources.lakes import LOGS, Tables
from streamsc.io.sources.table_schema import TableSchema
from streamsc.io.uris import file_system, info_unless_denied, is_topic, is_uri, local_path, shown

# The ends of more remote files than this are not kept between reads.
_FEW_FILES = 64
# Files by their paths, each with the schema that a table's log gives it.
_Found: TypeAlias = dict[str, TableSchema | None]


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
    found = [hive_values(os.path.relpath(path, root or ".")) for path in paths]
    textual = {key for pairs in found for key, value in pairs.items() if not is_integer(value)}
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


def _matcher(pattern: str) -> Callable[[str], bool]:
    return lambda path: glob_matches(path.split("/"), pattern.split("/"))


def _glob_root(pattern: str) -> str:
    return os.path.dirname(re.split(r"[*?\[]", pattern)[0])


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
