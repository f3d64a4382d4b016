"""Checking every output before the work starts, and opening the one for rows."""

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from streamsc.errors import OutputError, SettingError, warn
from streamsc.io import uploads
from streamsc.io.atomic import check_writable, is_special, writing
from streamsc.io.convert.columns import Selection
from streamsc.io.sinks.folder import check_outside, is_folder, is_visible_in, part_name
from streamsc.io.sinks.opener import Sink, open_sink, output_format
from streamsc.io.sinks.outlet import check_not_input
from streamsc.io.sinks.parts import Parts, open_parts
from streamsc.io.uris import is_remote_file, is_topic, is_uri, local_path, shown
from streamsc.jobs.control import Listener
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Columns
from streamsc.storage.labeller import save_labeller

if TYPE_CHECKING:
    from streamsc.io.sinks.topic import TopicSink

# Rows in a part by default: large enough to scan well, and a second or so of work to lose.
PART_ROWS = 1_000_000
# Seconds for which a live input's rows wait at most before their part appears.
PART_SECONDS = 10.0
# The same for a source with positions, which takes some seconds itself to see that a file is whole.
FEED_SECONDS = 3.0
_LOCAL = ("--checkpoint", "--events", "--rejects")


@dataclasses.dataclass(frozen=True)
class Output:
    """Where labelled rows go: a file, a folder or "-"; in which format; with which columns."""

    target: str
    format: str | None = None
    keep: Selection | None = None
    prefix: str = ""
    #: The file of client settings, for a topic.
    config: str | None = None
    #: The column that holds each message's key, for a topic.
    key_column: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "target", local_path(self.target))

    @property
    def columns(self) -> Columns:
        """A topic's keys come from a column, which must then be among those that are kept."""
        columns = Columns(self.keep, self.prefix)
        if self.key_column is None or columns.keep is None or not is_topic(self.target):
            return columns
        kept = columns.keep if isinstance(columns.keep, tuple) else (columns.keep,)
        return Columns((*kept, self.key_column), self.prefix)

    @property
    def appears_at_end(self) -> bool:
        """Whether no row can be read until the run ends."""
        if is_pipe(self.target):
            return self.kind == "parquet"
        return not self.is_folder or is_remote_file(self.target)

    @property
    def is_folder(self) -> bool:
        return is_folder(self.target)

    @property
    def kind(self) -> str:
        """The format that is named, or that the target shows."""
        if is_topic(self.target):
            if (kind := output_format("-", self.format or "jsonl")) not in ("jsonl", "ipc"):
                raise SettingError(f"A topic takes --format jsonl or ipc, not {self.format}.")
            return kind
        return output_format(self.target, self.format or ("parquet" if self.is_folder else None))

    @contextlib.contextmanager
    def open(
        self,
        resume_at: int | None = None,
        *,
        lenient: bool = False,
        stopped: Callable[[], bool] = lambda: False,
        note: Callable[[str], None] = warn,
    ) -> Iterator["Sink | Parts | TopicSink"]:
        """`resume_at` is a checkpoint's row, or None without one. See `open_sink` for `lenient`.

        A topic that does not answer tells `note`, and is waited for until `stopped`.
        """
        if is_topic(self.target):
            from streamsc.io.sinks.topic import TopicSink

            yield TopicSink(
                self.target,
                self.kind,
                self.config,
                key_column=self.key_column,
                stopped=stopped,
                note=note,
            )
            return
        if not self.is_folder:
            with open_sink(self.target, self.format, lenient=lenient) as sink:
                yield sink
            return
        if is_uri(self.target):
            with writing(self.target), tempfile.TemporaryDirectory() as folder:
                with open_parts(folder, self.format) as parts:
                    yield parts
                uploads.upload_folder(folder, self.target)
            return
        with open_parts(self.target, self.format, resume_at) as parts:
            yield parts


def save_model(labeller: Labeller, path: str, output: Output | None, listener: Listener) -> None:
    if output and output.is_folder and not is_uri(output.target):  # The file may belong in it.
        with contextlib.suppress(OSError):
            os.makedirs(output.target, exist_ok=True)
    save_labeller(labeller, path)
    listener.note(f"Saved the Model to {shown(path)}")


def check_outputs(
    output: Output | None, files: Mapping[str, str | None], inputs: Sequence[str]
) -> None:
    """Refuse outputs that cannot be written, that coincide, or that would spoil an input.

    `files` maps other flags to the paths that they name. `inputs` are files, folders and "-".
    """
    named = {"-o": output.target} if output else {}
    named |= {flag: path for flag, path in files.items() if path is not None}
    folder = output.target if output and output.is_folder else None
    taken: dict[str, str] = {}
    for flag, path in named.items():
        if not path:
            raise OutputError(f"{flag} is empty. Give a file name.")
        if is_uri(path) and (flag in _LOCAL or (is_topic(path) and flag != "-o")):
            raise OutputError(
                f"{flag} is a URI, but needs a file system that can rename, append and lock. "
                "Give a local path."
            )
        if path == "-" and flag not in ("-o", "--events", "--rejects"):
            raise OutputError(f"{flag} cannot go to standard output. Give a file name.")
        place = os.path.realpath("/dev/stdout" if path == "-" else shown(path))
        if (other := taken.setdefault(place, flag)) != flag and place != os.devnull:
            raise OutputError(f"{other} and {flag} both name {path}. Give each its own.")
        check_not_input(path, inputs)
        if is_topic(path):
            continue
        if is_uri(path):
            _check_remote(path, inputs, is_folder=flag == "-o" and bool(folder))
        elif flag == "-o" and output and folder:
            _check_folder(folder, output.kind, inputs)
        elif path != "-":
            if folder and is_visible_in(path, folder):
                raise OutputError(
                    f"{flag} {path} lies in the output folder, where readers would take it for "
                    "rows. Put it elsewhere, or start its name with an underscore."
                )
            if not (folder and os.path.dirname(place) == os.path.realpath(folder)):
                check_writable(path)
    if output is not None:
        output_format(output.target, output.kind)


def is_pipe(target: str) -> bool:
    """Whether rows leave as they are written, and cannot be taken back."""
    return target == "-" or is_topic(target) or is_special(target)


def _check_remote(uri: str, inputs: Sequence[str], *, is_folder: bool) -> None:
    for location in filter(is_uri, inputs):
        below = shown(uri).removeprefix(shown(location).rstrip("/") + "/")
        if below != shown(uri) and not below.startswith((".", "_")):
            raise OutputError(
                f"Cannot write {uri}: it lies in the input {location}, and would be read as input."
            )
    with writing(uri):
        uploads.check_reachable(uri, folder=is_folder)


def _check_folder(folder: str, kind: str, inputs: Sequence[str]) -> None:
    check_outside(folder, part_name("0", kind), inputs)
    existing = os.path.abspath(folder)
    while not os.path.lexists(existing):
        existing = os.path.dirname(existing)
    if not os.path.isdir(existing) or not os.access(existing, os.W_OK | os.X_OK):
        raise OutputError(f"Cannot write {folder}: {existing} is not a folder that can be written.")
