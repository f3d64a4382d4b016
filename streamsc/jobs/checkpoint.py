"""A stream's checkpoint with one more entry, which ties it to a job."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from typing import Any

from streamsc.checks import require
from streamsc.errors import InputError, OutputError, StreamscError
from streamsc.feeds.contract import Feed
from streamsc.io.atomic import is_special, writing
from streamsc.io.locks import sole_writer
from streamsc.io.sinks.parts import count_parts
from streamsc.io.sources.options import READ_OPTIONS
from streamsc.jobs.control import Listener
from streamsc.jobs.faults import without_advice_on
from streamsc.jobs.inputs import folder_position
from streamsc.jobs.journal import begins_as
from streamsc.jobs.mailbox import Mailbox
from streamsc.jobs.outputs import is_pipe
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.learner import Learner
from streamsc.settings import NAMES, Settings
from streamsc.storage import learner as stored
from streamsc.storage.archive import read_archive, write_archive
from streamsc.storage.settings import settings_to_tree
from streamsc.words import counted

START_OVER = "To start over, remove the checkpoint and the output, or name new ones."
# The options that are part of the fingerprint of files.
_READING = ("input_format", *READ_OPTIONS)


@contextlib.contextmanager
def claimed(path: str, ending: str = "lock", *, waits: bool = False) -> Iterator[None]:
    """Be the only writer of a checkpoint, or else raise an `OutputError`."""
    with contextlib.ExitStack() as stack:
        with writing(path):
            stack.enter_context(sole_writer(path, ending, waits=waits))
        yield


def in_turn(path: str) -> contextlib.AbstractContextManager[None]:
    """Claims are made in turn, and an edit keeps its turn. So a job waits for an edit to end."""
    return claimed(path, "turn", waits=True)


class Checkpoint:
    """The file at `path`, for a job whose settings are those of the unused `fresh`.

    Nobody else may write it until `stack` is closed.
    """

    def __init__(
        self, path: str, job: Job, fresh: Learner, listener: Listener, stack: contextlib.ExitStack
    ) -> None:
        if is_special(path):
            raise OutputError(f"--checkpoint {path} is a pipe or a device. Give a file name.")
        self.path, self._job, self._fresh, self._listener = path, job, fresh, listener
        with writing(path):  # It may belong in an output folder that is yet to be made.
            os.makedirs(os.path.dirname(os.path.realpath(path)), exist_ok=True)
        with in_turn(path):
            stack.enter_context(claimed(path))
        self._version, self.mailbox = version_of(path), Mailbox(path)
        if not self.exists:  # Such edits were meant for an earlier job.
            self.mailbox.remove(self.mailbox.tickets)
        with listener.progress("Checking the input"):
            source = job.source
            self._input = source.identity if isinstance(source, Feed) else source.fingerprint()
            self._folder = folder_position(source)
        self._flags = _flags(job)

    @property
    def exists(self) -> bool:
        return self._version is not None

    def save(self, learner: Learner, position: Position) -> None:
        if version_of(self.path) not in (self._version, None):
            raise OutputError(
                f"{self.path} was changed while this job ran, and is left as it is. Stop a job "
                "before replacing its checkpoint."
            )
        entry: dict[str, Any] = {
            "input": self._input,
            "flags": self._flags,
            "position": vars(position),
        }
        if position.finished and self._folder:  # A later run may go on with files that come.
            entry["folder"] = self._folder
        write_archive(self.path, stored.to_tree(learner) | {"job": entry}, claimed=True)
        self._version = version_of(self.path)

    def usable_advice(self, message: str) -> str:
        """The message without advice to change what the next run has to repeat."""
        fixed = {*NAMES, *self._flags} - {"n_threads", "output", "time", "time_format"}
        return without_advice_on(message, fixed.union(() if self._job.live else _READING))

    def explain(self, error: StreamscError) -> None:
        """Reword an error that ends a run, if the next would go on from this checkpoint."""
        if self.exists and (self._job.live or self._job.resumes_in_place):
            words = self.usable_advice(str(error))
            if not self._job.live and isinstance(error, InputError):
                words += f" The checkpoint holds only for the input as it is. {START_OVER}"
            error.args = (words, *error.args[1:])

    def restore(self) -> tuple[Learner, Position]:
        """The state to go on from. Nothing on disk changes here."""
        if not self.exists:
            return self._fresh, Position()
        job, target = self._job, self._job.output.target
        with read_archive(self.path) as tree:
            if job.feed and (folder := tree.get("job", {}).get("folder")):
                tree["job"]["input"] = folder["identity"]
                tree["job"]["position"] |= {"feed": folder["position"]}
            self._check_same_job(tree)
            position = Position(**tree["job"]["position"])
            require(position.is_sound(), "position")
            then = settings_to_tree(Settings()) | tree["settings"]
            now = settings_to_tree(self._fresh.settings)
            if then["embed"] and now["embed"] and tree["model"]:  # Its fingerprint decides.
                then["embed"] = now["embed"]
            changed = {"time_format": now["time_format"]}
            if not (tree["engine"] and len(tree["engine"]["trends"]["last_times"])):
                changed["time"] = now["time"]  # No row has had a time so far.
            tree["settings"] |= changed
            difference = self._difference(then | changed, now)
            # Other settings are what a stream that has found no Model is told to try.
            starts_over = job.live and tree["model"] is None and self._fresh.engine is None
            if difference and not starts_over:
                raise difference
            tree["settings"]["n_threads"] = self._fresh.settings.n_threads
            learner = stored.from_tree(tree, embed=self._fresh.settings.embed)
        learner.change("on_event", self._fresh.settings.on_event)
        if difference:
            self._fresh.blank, learner = learner.n_seen, self._fresh
            position = dataclasses.replace(position, n_announced=0, votes={})
        if job.live:
            if job.appears_at_end and os.path.isfile(target) and not is_pipe(target):
                raise OutputError(
                    f"Going on from {self.path} would replace {target} and lose its rows. Name a "
                    "new output, or use -o DIR/, to which each run adds its parts."
                )
            if job.feed and not job.appears_at_end:
                self._check_journals(position)
            return learner, position
        if job.appears_at_end and not (position.finished and _has_size(target, position)):
            self._listener.note(f"Starting from the first row, since {target} cannot be continued.")
            return self._fresh, Position()
        self._check_written(learner.n_seen, position)
        return learner, position

    def _check_same_job(self, tree: dict[str, Any]) -> None:
        if "job" not in tree:
            raise InputError(
                f"{self.path} is not a checkpoint of `streamsc stream`, and would be overwritten. "
                "Give --checkpoint another name."
            )
        if (made_on := tree["job"]["input"]) != self._input:
            if tree["job"]["position"].get("feed") is not None:
                difference = f"it was made on {made_on}"
            elif made_on and self._input:
                difference = "its content or a reading option differs"
            else:
                difference = "one is a pipe and the other is not"
            raise InputError(
                f"The checkpoint {self.path} is from other input than {self._job.name}: "
                f"{difference}. {START_OVER}"
            )
        if refusal := self._difference(tree["job"]["flags"], self._flags):
            raise refusal

    def _difference(self, then: dict[str, Any], now: dict[str, Any]) -> InputError | None:
        """The error for the first setting or flag that is not as it was."""
        for name, value in json.loads(json.dumps(now)).items():
            # That was the default of format version 1.
            is_old_default = (name, value) == ("scale", "auto") and then[name] is False
            if name != "n_threads" and then.get(name, value) != value and not is_old_default:
                return InputError(
                    f"The checkpoint {self.path} was made with {name}={then[name]!r}, but this "
                    f"run has {name}={value!r}. Repeat the first command. {START_OVER}"
                )
        return None

    def _check_written(self, n_rows: int, position: Position) -> None:
        target = self._job.output.target
        if (
            self._job.output.is_folder
            and (found := count_parts(target, n_rows)) != position.output_size
        ):
            raise InputError(
                f"The checkpoint {self.path} has written "
                f"{counted(position.output_size, 'part')}, but {target} holds {found:,}. "
                f"Name the folder of the first run. {START_OVER}"
            )
        self._check_journals(position)

    def _check_journals(self, position: Position) -> None:
        """A feed's job runs for ever, so its files may have been moved away or emptied."""
        job = self._job
        for kind, path in (("events", job.events), ("rejects", job.rejects)):
            mark = position.marks[kind]
            optional = job.feed or (kind == "rejects" and not mark[1])
            if path is None or is_pipe(path):
                continue
            if optional and not (os.path.exists(path) and os.path.getsize(path)):
                continue
            if not begins_as(path, mark) and not (optional and not mark[1]):
                raise InputError(
                    f"{path} does not hold the {kind} up to the checkpoint {self.path}. Name the "
                    f"{kind} file of the first run, or leave out --{kind}. {START_OVER}"
                )


def _flags(job: Job) -> dict[str, Any]:
    """What must stay the same for later rows to fit earlier ones. A pipe's runs stand alone."""
    if job.live and not job.output.is_folder:
        return {}
    kind = "file" if job.appears_at_end else "folder" if job.output.is_folder else "pipe"
    return {
        "output": kind,
        "format": job.output.kind,
        "keep": job.output.keep,
        "prefix": job.output.prefix,
        "hints": job.hints,
    }


def _has_size(path: str, position: Position) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) == position.output_size


def version_of(path: str) -> tuple[int, int] | None:
    """Tells a file from one that has taken its place. None if there is no file."""
    with writing(path), contextlib.suppress(FileNotFoundError):
        status = os.stat(path)
        return status.st_size, status.st_mtime_ns
    return None
