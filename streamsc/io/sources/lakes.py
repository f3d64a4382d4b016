"""Folders whose log says which files are part of the table: Delta Lake and Spark's file sink."""

import itertools
import json
import os
import posixpath
import re
import urllib.parse
from collections.abc import Iterator
from typing import Any

from streamsc.errors import InputError
from streamsc.io.sources.byte_stream import reading

_DELTA, _SPARK = "_delta_log", "_spark_metadata"
_REFUSED = {".hoodie": "a Hudi", "metadata": "an Iceberg"}
_WAY_OUT = "Read it with its own library, and pass the Arrow stream or save that as Parquet."


def live_files(filesystem: Any, paths: list[str]) -> list[str]:
    """The paths without those that a table in a folder above them has removed or never taken."""
    from pyarrow import fs

    store = filesystem or fs.LocalFileSystem()
    whole = {
        path: path if filesystem else store.normalize_path(posixpath.abspath(path))
        for path in paths
    }
    folders = {folder for path in whole.values() for folder in _above(path)}
    for folder in sorted(folders):
        # The folders of partitions lie below a table's own.
        markers = [] if "=" in posixpath.basename(folder) else [_DELTA, _SPARK, *_REFUSED]
        for marker in markers:
            if names := _names(store, log := posixpath.join(folder, marker)):
                with reading(log, "a table's log"):
                    live = _live(store, folder, marker, names)
                if live is not None:
                    whole = _narrowed(whole, folder, live, store)
    return list(whole)


def is_table(folder: str) -> bool:
    """Whether a local folder has a log that says which of its files count."""
    return any(os.path.isdir(os.path.join(folder, name)) for name in (_DELTA, _SPARK, ".hoodie"))


def _above(path: str) -> Iterator[str]:
    while (path := posixpath.dirname(path)).strip("/"):
        yield path


def _names(store: Any, folder: str) -> list[str]:
    from pyarrow import fs

    try:
        entries = store.get_file_info(fs.FileSelector(folder, allow_not_found=True))
    except OSError:  # A folder above the input need not be open to us.
        return []
    return sorted(entry.base_name for entry in entries)


def _narrowed(whole: dict[str, str], folder: str, live: set[str], store: Any) -> dict[str, str]:
    found = {path.removeprefix(f"{folder}/") for path in whole.values()}
    absent = [f"{folder}/{name}" for name in sorted(live - found)]
    if gone := [info.path for info in store.get_file_info(absent[:1]) if not info.is_file]:
        raise InputError(f"The table's log lists {gone[0]}, which is missing. Restore it.")
    return {
        given: path
        for given, path in whole.items()
        if not path.startswith(f"{folder}/") or path.removeprefix(f"{folder}/") in live
    }


def _live(store: Any, folder: str, marker: str, names: list[str]) -> set[str] | None:
    if marker == "metadata" and not any(name.endswith(".metadata.json") for name in names):
        return None
    if marker in _REFUSED:
        raise InputError(
            f"{folder} is {_REFUSED[marker]} table, with files of the past. {_WAY_OUT}"
        )
    try:
        return (_delta if marker == _DELTA else _spark)(store, f"{folder}/{marker}", names)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"an entry lacks {error}") from None


def _lines(store: Any, path: str) -> list[bytes]:
    with store.open_input_stream(path, compression=None) as file:
        return [line for line in file.read().splitlines() if line.strip()]


def _delta(store: Any, log: str, names: list[str]) -> set[str]:
    import pyarrow.parquet as pq

    commits = {int(name[:20]): name for name in names if re.fullmatch(r"\d{20}\.json", name)}
    saved = [name for name in names if re.fullmatch(r"\d{20}\.checkpoint\.parquet", name)]
    first = int(saved[-1][:20]) + 1 if saved else 0
    versions = sorted(version for version in commits if version >= first)
    if versions != list(range(first, first + len(versions))) or not (saved or versions):
        raise InputError(f"The Delta log {log} has a form that is not read here. {_WAY_OUT}")
    actions = pq.read_table(f"{log}/{saved[-1]}", filesystem=store).to_pylist() if saved else []
    steps = [
        actions,
        *(list(map(json.loads, _lines(store, f"{log}/{commits[v]}"))) for v in versions),
    ]
    files: dict[str, Any] = {}
    settings: dict[str, str] = {}
    for step in steps:
        for action in step:
            if action.get("remove"):
                files.pop(urllib.parse.unquote(action["remove"]["path"]), None)
            if action.get("metaData"):
                settings = dict(action["metaData"].get("configuration") or {})
        files |= {urllib.parse.unquote(a["add"]["path"]): a["add"] for a in step if a.get("add")}
    limits = {
        "deletion vectors": any(own.get("deletionVector") for own in files.values()),
        "column mapping": settings.get("delta.columnMapping.mode", "none") != "none",
        "files outside its folder": any(":/" in path for path in files),
        "sidecar files": any(action.get("sidecar") for action in actions),
    }
    if used := [feature for feature, is_used in limits.items() if is_used]:
        raise InputError(
            f"The Delta table at {log} has {used[0]}, which are not read here. {_WAY_OUT}"
        )
    return set(files)


def _spark(store: Any, log: str, names: list[str]) -> set[str]:
    batches = sorted(
        (int(name.split(".")[0]), name) for name in names if re.fullmatch(r"\d+(\.compact)?", name)
    )
    first = max((number for number, name in batches if name.endswith(".compact")), default=0)
    live: set[str] = set()
    for name in (name for number, name in batches if number >= first):
        for entry in map(json.loads, _lines(store, f"{log}/{name}")[1:]):
            # Paths are absolute, and the folder may have moved since.
            *folders, file = urllib.parse.unquote(entry["path"]).split("/")
            folders = list(itertools.takewhile(lambda part: "=" in part, folders[::-1]))[::-1]
            path = "/".join([*folders, file])
            if entry.get("action") == "delete":
                live.discard(path)
            else:
                live.add(path)
    return live
