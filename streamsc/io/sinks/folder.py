"""The rules for any folder of parts, whether one process writes it or many workers do.

Names that start with a dot or an underscore are hidden from readers. Every other name must be a
part of this run, and the folder must not be read as input.
"""

import glob
import os
from collections.abc import Callable, Sequence

from streamsc.errors import OutputError
from streamsc.io.atomic import writing
from streamsc.io.convert.columns import listing
from streamsc.io.sources.files import glob_matches
from streamsc.io.uris import is_topic, local_path, shown


def is_folder(target: str) -> bool:
    """Whether an output's name asks for parts."""
    return (
        target != "-"
        and not is_topic(target)
        and (shown(target).endswith(("/", os.sep)) or os.path.isdir(target))
    )


def part_name(label: str, kind: str) -> str:
    return f"part-{label}.{'arrow' if kind == 'ipc' else kind}"


def names_in(folder: str) -> list[str]:
    """The folder's names in order, hidden ones too. A folder that is yet to be made has none."""
    with writing(folder):
        return sorted(os.listdir(folder)) if os.path.lexists(folder.rstrip("/")) else []


def check_only(folder: str, is_part: Callable[[str], bool] = lambda _: False) -> None:
    """Refuse a folder in which a reader would find anything but this run's parts."""
    visible = (name for name in names_in(folder) if not name.startswith((".", "_")))
    if others := [name for name in visible if not is_part(name)]:
        raise OutputError(
            f"Cannot write {folder}: it already holds {listing(others, 3)}, and old rows would mix "
            "with new ones. Empty the folder, or name a new one."
        )


def check_outside(folder: str, part: str, locations: Sequence[str]) -> None:
    """Refuse a folder whose part of this name would be found at one of the input's locations."""
    for location in locations:
        pattern = os.path.expanduser(local_path(location))
        place = os.path.join(os.path.realpath(folder), part).split(os.sep)
        matched = glob.has_magic(pattern) and glob_matches(
            place, os.path.realpath(pattern).split(os.sep)
        )
        if matched or any(is_visible_in(folder, found) for found in _folders(pattern)):
            raise OutputError(
                f"Cannot write {folder}: it lies in the input {location}, so its parts would be "
                "read as input. Choose a folder outside."
            )


def is_visible_in(path: str, folder: str) -> bool:
    """Whether a reader of the folder would meet the path."""
    inner, outer = (os.path.join(os.path.realpath(name), "") for name in (path, folder))
    below = inner.removeprefix(outer).split(os.sep)
    return inner.startswith(outer) and not any(name.startswith((".", "_")) for name in below)


def _folders(pattern: str) -> list[str]:
    found = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    return [path for path in found if os.path.isdir(path)]
