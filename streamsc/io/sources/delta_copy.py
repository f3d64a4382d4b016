"""Make a local copy of a Delta log's last files, in a form that `deltalake` takes."""

import collections
import json
import os
import re
from typing import Any

import pyarrow as pa

_COMMIT = re.compile(r"\d{20}\.json")
_CHECKPOINT = re.compile(r"\d{20}\.checkpoint(\.\d{10}\.(?P<parts>\d{10})|\.[\w-]{36})?\.\w+")


def copy_log(store: Any, log: str, names: list[str], target: str) -> None:
    """Copy what is needed of the files `names` in the folder `log` to the new folder `target`."""
    os.makedirs(f"{target}/_sidecars")
    for name in _needed(store, log, names):
        with store.open_input_stream(f"{log}/{name}") as file:
            data = file.read()
        with open(f"{target}/{name}", "wb") as copy:
            copy.write(_plain_json(data) if name.endswith(".json") else _plain_parquet(data))


def _needed(store: Any, log: str, names: list[str]) -> list[str]:
    """The log's files from its last complete checkpoint on."""
    from pyarrow import fs

    checkpoints = list(filter(None, map(_CHECKPOINT.fullmatch, names)))
    parts = collections.Counter((c[0][:20], int(c["parts"] or 1)) for c in checkpoints)
    first = max((version for (version, whole), n in parts.items() if n >= whole), default="")
    needed = [c[0] for c in checkpoints] + list(filter(_COMMIT.fullmatch, names))
    needed = [name for name in needed if name >= first]
    if "_sidecars" in names:
        sidecars = store.get_file_info(fs.FileSelector(f"{log}/_sidecars"))
        needed += [f"_sidecars/{entry.base_name}" for entry in sidecars if entry.is_file]
    return needed


def _plain_json(data: bytes) -> bytes:
    if b"sqlType" not in data:
        return data
    actions = [json.loads(line) for line in data.splitlines() if line.strip()]
    for action in actions:
        if isinstance(action, dict) and "metaData" in action:
            action["metaData"] = _plain_metadata(action["metaData"])
    return "\n".join(map(json.dumps, actions)).encode()


def _plain_parquet(data: bytes) -> bytes:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    if "metaData" not in file.schema_arrow.names:
        return data
    found = file.read(["metaData"])["metaData"].to_pylist()
    if (plain := list(map(_plain_metadata, found))) == found:
        return data
    table, rewritten = file.read(), pa.BufferOutputStream()
    field = table.schema.field(place := table.schema.get_field_index("metaData"))
    pq.write_table(table.set_column(place, field, pa.array(plain, field.type)), rewritten)
    return bytes(rewritten.getvalue())


def _plain_metadata(metadata: Any) -> Any:
    """A metaData action with each user-defined type replaced by the type that it is stored as.

    Spark ML's vectors are of such a type, and `deltalake` refuses the whole table for one.
    """
    text = str(metadata.get("schemaString")) if isinstance(metadata, dict) else ""
    if "sqlType" not in text:
        return metadata
    schema = json.loads(
        text, object_hook=lambda node: node.get("sqlType") if node.get("type") == "udt" else node
    )
    return metadata | {"schemaString": json.dumps(schema)}
