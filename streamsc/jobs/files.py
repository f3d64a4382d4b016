"""Opening a job's input, and the small outputs beside its rows."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from streamsc.errors import SettingError
from streamsc.io.atomic import is_special, writing
from streamsc.io.sinks.outlet import open_outlet
from streamsc.io.sources.options import ReadOptions

if TYPE_CHECKING:
    from streamsc.io.sources.opener import Source

__all__ = ["ReadOptions", "Source", "open_inputs", "write_columns", "write_standard_output"]


def open_inputs(inputs: Sequence[str], **options: Any) -> "Source":
    """Files, folders, patterns and URIs, or one pipe. `options` are those of `ReadOptions`."""
    from streamsc.io.sources.opener import open_source

    if len(inputs) > 1 and any(name == "-" or is_special(name) for name in inputs):
        raise SettingError(f"A pipe must be the only input, but got {' '.join(inputs)}.")
    return open_source(list(inputs) if len(inputs) > 1 else inputs[0], ReadOptions(**options))


def write_standard_output(data: bytes) -> None:
    with open_outlet("-") as outlet:
        outlet.write(data)


def write_columns(path: str, columns: Mapping[str, Any]) -> None:
    """Write a small table, and make its folder if need be."""
    import pyarrow as pa

    from streamsc.io.sinks.opener import open_sink

    with writing(folder := os.path.dirname(path) or "."):
        os.makedirs(folder, exist_ok=True)
    with open_sink(path) as sink:
        sink.write(pa.record_batch(columns))
