"""What --dask needs on the command line."""

import contextlib
import importlib.util
from collections.abc import Iterator
from typing import Any

from streamsc.errors import SettingError
from streamsc.fronts.model import Model
from streamsc.io.parts import is_folder
from streamsc.io.sources import Source
from streamsc_cli import console
from streamsc_cli.flags import Writing
from streamsc_cli.summary import Counts


@contextlib.contextmanager
def connected(address: str, source: Source, writing: Writing | None) -> Iterator[Any]:
    """A client, once it is clear that workers can do this job."""
    if importlib.util.find_spec("distributed") is None:
        raise SettingError("--dask needs the extra 'dask': pip install 'dask[distributed]'")
    if writing and not is_folder(writing.target):
        raise SettingError(
            f"With --dask each worker writes its own parts, but the output is {writing.target}. "
            "Give a folder: -o DIR/"
        )
    if source.pieces() is None:
        raise SettingError(f"--dask reads Parquet files, which {source.name} is not. Leave it out.")
    from streamsc.dask import connect

    with connect(address) as client:
        yield client


def label_on_workers(client: Any, model: Model, source: Source, writing: Writing) -> Counts:
    from streamsc.dask import assign

    with console.progress("Assigning on Dask"):
        return assign(
            model,
            source,
            writing.target,
            client=client,
            keep=writing.kept,
            prefix=writing.prefix,
            format=writing.format,
        )
