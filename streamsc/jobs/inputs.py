"""Opening a stream's input: as a source with positions where it is one, else as files or a pipe."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from streamsc.errors import SettingError
from streamsc.feeds import registry
from streamsc.feeds.contract import Feed, FeedOptions
from streamsc.io.sources.opener import Source, open_source
from streamsc.io.uris import is_uri, local_path
from streamsc.jobs.files import open_inputs
from streamsc.jobs.outputs import Output
from streamsc.storage.archive import read_archive


def open_stream(
    given: Any, options: FeedOptions, watch: bool | None, checkpoint: str | None, output: Output
) -> Source | Feed:
    """`given` is any input. A watch of None leaves it to the source whether it ends."""
    paths = [given] if isinstance(given, str | os.PathLike) else given
    if not (isinstance(paths, list | tuple) and paths and isinstance(paths[0], str | os.PathLike)):
        if watch:
            raise SettingError(
                "watch needs one folder or a source such as kafka://HOST:PORT/TOPIC."
            )
        return open_source(given, options.reading)
    names = [local_path(os.fspath(name)) for name in paths]
    kind = registry.find(names[0].partition("://")[0]) if is_uri(names[0]) else None
    if kind is None and (watch or _is_followed(names, checkpoint, output)):
        kind = registry.find("folder")
    if kind is None:
        return open_inputs(names, **vars(options.reading))
    if len(names) > 1:
        raise SettingError(f"Only one folder or topic can be read as it grows, not {len(names)}.")
    return kind(
        names[0], dataclasses.replace(options, watch=kind.endless if watch is None else watch)
    )


def source_schemes() -> list[str]:
    return [f"{kind.scheme}://" for kind in registry.sources({})]


def folder_position(source: Source | Feed) -> dict[str, Any] | None:
    """If these are the files of one local folder, its identity and the position after them."""
    from streamsc.feeds.folder import Folder

    if isinstance(source, Feed) or not _is_one_folder(source.locations):
        return None
    folder = Folder(source.locations[0], FeedOptions())
    return {"identity": folder.identity, "position": folder.position_after(source.files)}


def _is_one_folder(names: Sequence[str]) -> bool:
    return len(names) == 1 and os.path.isdir(os.path.expanduser(names[0]))


def _is_followed(names: Sequence[str], checkpoint: str | None, output: Output) -> bool:
    """Whether this is a folder whose job keeps track of each file, and so can take later ones."""
    if checkpoint is None or not _is_one_folder(names):
        return False
    if not os.path.isfile(checkpoint):
        return not output.appears_at_end
    with read_archive(checkpoint) as tree:
        job = tree.get("job", {})
        if (job.get("position") or {}).get("feed") is not None:
            return True
        # The checkpoint is of the folder as one input. It lists the files once it is finished.
        return "folder" in job and job["flags"].get("output") != "file"
