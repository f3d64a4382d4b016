"""One file of an input, and what the names of files and their folders say."""

import dataclasses
import fnmatch
import os
import re
import urllib.parse
from typing import Any

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.buffers import from_strings
from streamsc.io.convert.columns import listing
from streamsc.io.sources.options import ARCHIVES, EXTENSIONS, extensions
from streamsc.io.sources.remote import Blocks
from streamsc.io.sources.table_schema import TableSchema

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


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
        inner = hive_values(self.table.path) if self.table else {}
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


def dropped_file(path: str, root: str) -> InputFile:
    """One file of a folder that is still growing. Its partitions are typed by themselves."""
    pairs = hive_values(os.path.relpath(path, root)).items()
    return InputFile(
        path, None, tuple(Partition(key, value, is_integer(value)) for key, value in pairs)
    )


def is_integer(value: str | None) -> bool:
    """Whether a partition's value can be a number without losing how it is written."""
    return value is None or bool(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value))


def glob_matches(parts: list[str], pattern: list[str]) -> bool:
    """Whether a pattern matches a path, or a folder above it. Both come split into names."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return glob_matches(parts, pattern[1:]) or glob_matches(parts[1:], pattern)
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and glob_matches(parts[1:], pattern[1:])


def is_hidden(path: str, root: str) -> bool:
    """Whether a name on the way from a folder to a path below it starts with a dot or _."""
    names = os.path.relpath(path, root or ".").split(os.sep)
    return any(name.startswith((".", "_")) and name != "." for name in names)


def stray_files(folder: str, paths: list[str]) -> set[str]:
    """Those of a folder's files, such as a README, that are not in the format of the rest."""
    formats = {path: EXTENSIONS.get(extensions(path)[0]) for path in paths}
    known = {kind for kind in formats.values() if kind}
    if known - ARCHIVES:  # Matrices lie beside tables as often as notes do.
        formats = {path: None if kind in ARCHIVES else kind for path, kind in formats.items()}
        known -= ARCHIVES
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


def hive_values(relative: str) -> dict[str, str | None]:
    """The keys and values of the folders named key=value in a file's path."""
    pairs = (part.split("=", 1) for part in relative.split(os.sep)[:-1] if "=" in part)
    unquote = urllib.parse.unquote
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}
