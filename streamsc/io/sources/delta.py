"""The state of a Delta table, as the `deltalake` package finds it in the log.

The package is given a local copy of the log's last files, and opens no store itself. So one set
of credentials serves the log and the rows, on every file system that pyarrow has.
"""

import dataclasses
import json
import re
import tempfile
import urllib.parse
from typing import Any

import pyarrow as pa

from streamsc.errors import InputError
from streamsc.io.sources.apart import call_apart
from streamsc.io.sources.delta_copy import copy_log
from streamsc.io.sources.table_schema import TableSchema

LOG = "_delta_log"
WAY_OUT = "Read it with its own library, and pass the Arrow stream or save that as Parquet."
# Reader features that leave each listed file a plain Parquet file of live rows. The last two do
# so only while they are not in use, which is checked apart.
_FEATURES = {
    *("timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
    *("columnMapping", "deletionVectors"),
}


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """One version of a table. `files` are its live files, by their paths below its folder."""

    id: str
    version: int
    files: dict[str, TableSchema | None]


@dataclasses.dataclass(frozen=True)
class Commit:
    """The files that one version added and removed. A compaction changes no rows."""

    added: set[str]
    removed: set[str]
    changes_rows: bool


def read_snapshot(store: Any, root: str, names: list[str]) -> Snapshot:
    """The latest version of the table in the folder `root`, whose log holds the files `names`."""
    with tempfile.TemporaryDirectory() as copy:
        copy_log(store, f"{root}/{LOG}", names, f"{copy}/{LOG}")
        try:
            return _snapshot(copy, root)
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
        # The package panics in a forked process whose parent has used it, so a new one is asked.
        return call_apart(_snapshot, copy, root)


def read_commit(root: str, version: int) -> Commit:
    """One commit of a local table. `deltalake` tells the states of a table, but not the steps."""
    with open(f"{root}/{LOG}/{version:020}.json", "rb") as file:
        actions = [json.loads(line) for line in file if line.strip()]
    added, removed = ([a[kind] for a in actions if a.get(kind)] for kind in ("add", "remove"))
    return Commit(
        {urllib.parse.unquote(entry["path"]) for entry in added},
        {urllib.parse.unquote(entry["path"]) for entry in removed},
        any(entry.get("dataChange", True) for entry in added + removed),
    )


def _snapshot(copy: str, root: str) -> Snapshot:
    import deltalake

    try:
        table = deltalake.DeltaTable(copy)
        features, metadata = table.protocol().reader_features or (), table.metadata()
        schema, adds = pa.schema(table.schema().to_arrow()), pa.table(table.get_add_actions())
    except Exception as error:  # The package raises plain ones too.
        reason = str(error).partition("\n")[0].replace(copy, root)[:300]
        raise InputError(f"Cannot read the Delta log {root}/{LOG}: {reason}") from None
    paths = [urllib.parse.unquote(path) for path in adds["path"].to_pylist()]
    limits = {f"the reader feature {name}": name not in _FEATURES for name in features} | {
        "column mapping": metadata.configuration.get("delta.columnMapping.mode", "none") != "none",
        "deletion vectors": "deletion_vector" in adds.column_names
        and adds["deletion_vector"].null_count < len(adds),
        "files outside its folder": any(re.search(r":/|^/|(^|/)\.\./", path) for path in paths),
    }
    if used := [feature for feature, is_used in limits.items() if is_used]:
        raise InputError(f"Cannot read the Delta table {root}: it has {used[0]}. {WAY_OUT}")
    values = adds["partition"] if metadata.partition_columns and paths else [{}] * len(paths)
    files: dict[str, TableSchema | None] = {
        path: TableSchema(schema, dict(partition), path)
        for path, partition in zip(paths, values, strict=True)
    }
    return Snapshot(str(metadata.id), table.version(), files)
