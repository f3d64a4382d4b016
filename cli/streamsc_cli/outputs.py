"""Checking every output before the work starts, and opening the one for rows."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence

from streamsc.errors import OutputError, SettingError
from streamsc.fronts.model import Model
from streamsc.io.atomic import check_writable, is_special
from streamsc.io.parts import Parts, discard_hidden, is_folder, open_parts
from streamsc.io.sinks import Sink, check_not_input, open_sink, output_format
from streamsc_cli import console
from streamsc_cli.flags import Writing

# Rows in a part by default: large enough to scan well, and a second or so of work to lose.
PART_ROWS = 1_000_000


def check_outputs(
    writing: Writing | None, files: Mapping[str, str | None], inputs: Sequence[str]
) -> None:
    """Refuse outputs that cannot be written, that coincide, or that would spoil an input.

    `files` maps other flags to the paths that they name. `inputs` are files, folders and "-".
    """
    named = {"-o": writing.target} if writing else {}
    named |= {flag: path for flag, path in files.items() if path is not None}
    folder = writing.target if writing and is_folder(writing.target) else None
    taken: dict[str, str] = {}
    for flag, path in named.items():
        if not path or re.match(r"[A-Za-z][\w+.-]+://", path):
            raise OutputError(f"{flag} is {'a URI' if path else 'empty'}. Give a local path.")
        if path == "-" and flag not in ("-o", "--events"):
            raise OutputError(f"{flag} cannot go to standard output. Give a file name.")
        place = os.path.realpath("/dev/stdout" if path == "-" else path)
        if (other := taken.setdefault(place, flag)) != flag and place != os.devnull:
            raise OutputError(f"{other} and {flag} both name {path}. Give each its own.")
        check_not_input(path, inputs)
        if flag == "-o" and folder:
            _check_folder(folder, inputs)
        elif path != "-":
            if folder and _is_visible_in(path, folder):
                raise OutputError(
                    f"{flag} {path} lies in the output folder, where readers would take it for "
                    "rows. Put it elsewhere, or start its name with an underscore."
                )
            if not (folder and os.path.dirname(place) == os.path.realpath(folder)):
                check_writable(path)
    if writing and row_format(writing) in ("parquet", "ipc") and _is_screen(writing.target):
        raise SettingError(f"--format {writing.format} is not for a terminal. Name a file with -o.")


def row_format(writing: Writing) -> str:
    default = "parquet" if is_folder(writing.target) else None
    return output_format(writing.target, writing.format or default)


def is_pipe(target: str) -> bool:
    """Whether rows leave as they are written, and cannot be taken back."""
    return target == "-" or is_special(target)


@contextlib.contextmanager
def open_output(writing: Writing, resume_at: int | None = None) -> Iterator[Sink | Parts]:
    """Open the output for rows. `resume_at` is a checkpoint's row, or None without one."""
    if not is_folder(writing.target):
        with open_sink(writing.target, writing.format) as sink:
            yield sink
        return
    opened = False
    try:
        with open_parts(writing.target, writing.format, resume_at or 0) as parts:
            opened = True
            yield parts
    except BaseException:
        if opened and resume_at is None:
            discard_hidden(writing.target)
        raise


def save_model(model: Model, path: str, writing: Writing) -> None:
    if is_folder(writing.target):  # The file may belong in it.
        with contextlib.suppress(OSError):
            os.makedirs(writing.target, exist_ok=True)
    model.save(path)
    console.say(f"Saved the Model to {path}")


def _check_folder(folder: str, inputs: Sequence[str]) -> None:
    for source in filter(os.path.isdir, inputs):
        if _is_visible_in(folder, source):
            raise OutputError(
                f"Cannot write {folder}: it lies in the input {source}, so its parts would be "
                "read as input. Choose a folder outside."
            )
    existing = os.path.abspath(folder)
    while not os.path.lexists(existing):
        existing = os.path.dirname(existing)
    if not os.path.isdir(existing) or not os.access(existing, os.W_OK | os.X_OK):
        raise OutputError(f"Cannot write {folder}: {existing} is not a folder that can be written.")


def _is_visible_in(path: str, folder: str) -> bool:
    """Whether a reader of the folder would meet the path."""
    inner, outer = (os.path.join(os.path.realpath(name), "") for name in (path, folder))
    below = inner.removeprefix(outer).split(os.sep)
    return inner.startswith(outer) and not any(name.startswith((".", "_")) for name in below)


def _is_screen(target: str) -> bool:
    return target == "-" and console.is_terminal(sys.stdout)
