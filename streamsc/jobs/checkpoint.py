"""A stream's checkpoint with one more entry, which ties it to a job."""

import dataclasses
import json
import os
from typing import Any

from streamsc.checks import require
from streamsc.errors import InputError, OutputError
from streamsc.feeds.contract import Feed
from streamsc.io.atomic import is_special
from streamsc.io.sinks.parts import count_parts
from streamsc.jobs.control import Listener
from streamsc.jobs.inputs import folder_position
from streamsc.jobs.journal import begins_as
from streamsc.jobs.outputs import is_pipe
from streamsc.jobs.stream_job import Job, Position
from streamsc.labelling.learner import Learner
from streamsc.storage import learner as stored
from streamsc.storage.archive import read_archive, write_archive
from streamsc.storage.settings import settings_to_tree
from streamsc.words import counted

_START_OVER = "To start over, remove the checkpoint and the output, or name new ones."


class Checkpoint:
    """The file at `path`, for a job whose settings are those of the unused `fresh`."""

    def __init__(self, path: str, job: Job, fresh: Learner, listener: Listener) -> None:
        if is_special(path):
            raise OutputError(f"--checkpoint {path} is a pipe or a device. Give a file name.")
        self.path, self._job, self._fresh, self._listener = path, job, fresh, listener
        with listener.progress("Checking the input"):
            source = job.source
            self._input = source.identity if isinstance(source, Feed) else source.fingerprint()
            self._folder = folder_position(source)
        self._flags = _flags(job)

    def save(self, learner: Learner, position: Position) -> None:
        entry: dict[str, Any] = {
            "input": self._input,
            "flags": self._flags,
            "position": vars(position),
        }
        if position.finished and self._folder:  # A later run may go on with files that come.
            entry["folder"] = self._folder
        write_archive(self.path, stored.to_tree(learner) | {"job": entry})

    def restore(self) -> tuple[Learner, Position]:
        """The state to go on from. Nothing on disk changes here."""
        if not os.path.exists(self.path):
            return self._fresh, Position()
        with read_archive(self.path) as tree:
            if self._job.feed and (folder := tree.get("job", {}).get("folder")):
                tree["job"]["input"] = folder["identity"]
                tree["job"]["position"] |= {"finished": False, "feed": folder["position"]}
            self._check_same_job(tree)
            tree["settings"]["n_threads"] = self._fresh.settings.n_threads
            learner = stored.from_tree(tree)
            position = Position(**tree["job"]["position"])
            plain = [field for field in dataclasses.fields(position) if field.name != "feed"]
            require(all(type(getattr(position, f.name)) is f.type for f in plain), "position")
            require(isinstance(position.feed, dict | None), "position")
        learner.change("on_event", self._fresh.settings.on_event)
        job, target = self._job, self._job.output.target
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
                f"{difference}. {_START_OVER}"
            )
        then = tree["settings"] | tree["job"]["flags"]
        now = json.loads(json.dumps(settings_to_tree(self._fresh.settings) | self._flags))
        if then["scale"] is False and now["scale"] == "auto":  # The default of format version 1.
            now["scale"] = False
        for name, value in now.items():
            if name != "n_threads" and then.get(name, value) != value:
                raise InputError(
                    f"The checkpoint {self.path} was made with {name}={then[name]!r}, but this "
                    f"run has {name}={value!r}. Repeat the first command. {_START_OVER}"
                )

    def _check_written(self, n_rows: int, position: Position) -> None:
        target = self._job.output.target
        if (
            self._job.output.is_folder
            and (found := count_parts(target, n_rows)) != position.output_size
        ):
            raise InputError(
                f"The checkpoint {self.path} has written "
                f"{counted(position.output_size, 'part')}, but {target} holds {found:,}. "
                f"Name the folder of the first run. {_START_OVER}"
            )
        self._check_journals(position)

    def _check_journals(self, position: Position) -> None:
        """A feed's job runs for ever, so its files may have been moved away."""
        job = self._job
        for kind, path, mark in (
            ("events", job.events, (position.events_size, position.events_digest)),
            ("rejects", job.rejects, (position.rejects_size, position.rejects_digest)),
        ):
            optional = job.feed or (kind == "rejects" and not mark[1])
            if path is None or is_pipe(path) or (optional and not os.path.exists(path)):
                continue
            if not begins_as(path, mark) and not (optional and not mark[1]):
                raise InputError(
                    f"{path} does not hold the {kind} up to the checkpoint {self.path}. Name the "
                    f"{kind} file of the first run, or leave out --{kind}. {_START_OVER}"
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
