"""Editing a stored Model or checkpoint, or handing the edit to the job that is using it."""

import dataclasses
import os
import time

from streamsc.errors import SettingError
from streamsc.io.atomic import is_special
from streamsc.io.locks import check_unclaimed, is_claimed
from streamsc.io.uris import is_uri
from streamsc.jobs.checkpoint import claimed, in_turn
from streamsc.jobs.edits import Edits
from streamsc.jobs.election import FINAL
from streamsc.jobs.mailbox import Mailbox
from streamsc.jobs.outputs import check_outputs
from streamsc.labelling.labeller import Labeller
from streamsc.settings import Settings
from streamsc.storage import labeller, learner
from streamsc.storage.archive import read_archive, stored_file, write_archive
from streamsc.storage.versions import Tree

__all__ = ["Edits", "Outcome", "edit"]

# Seconds between looks at whether a job has answered.
_TICK = 0.1


@dataclasses.dataclass(frozen=True)
class Outcome:
    #: None if the edit still waits for a job.
    model: Labeller | None
    #: Whether it was handed to a job.
    live: bool = False


def edit(path: str, output: str, wanted: Edits, patience: float = 60) -> Outcome:
    """Write the edited file, which may replace the old one. A mistake writes nothing.

    If a job is running on it, this waits so many seconds for the job's answer.
    """
    path, output = stored_file(path), stored_file(output)
    check_outputs(None, {"--output": output}, [])
    if is_uri(output) or is_special(output):
        return Outcome(_rewrite(path, output, wanted))
    with in_turn(output):  # No job starts, and so gets ahead of what is written back.
        if not is_claimed(output):
            with claimed(output):
                return Outcome(_rewrite(path, output, wanted))
        if os.path.realpath(path) != os.path.realpath(output):
            check_unclaimed(output)
        if not os.path.exists(path):
            raise SettingError(f"The job on {path} has saved no clusters yet. Try again later.")
        labeller.load_labeller(path)  # This refuses a checkpoint that has no clusters yet.
        ticket = Mailbox(path).post(wanted)
    return Outcome(_awaited(path, ticket, time.monotonic() + patience), live=True)


def _awaited(path: str, ticket: str, deadline: float) -> Labeller | None:
    mailbox = Mailbox(path)
    while ticket in mailbox.tickets and time.monotonic() < deadline:
        with in_turn(path):
            if not is_claimed(path):  # The job has ended or was killed.
                with claimed(path):
                    _serve(path, mailbox)
                break
        time.sleep(_TICK)
    with read_archive(path) as tree:
        refusal, model = _tickets(tree).get(ticket), labeller.from_tree(tree)
    if refusal:
        raise SettingError(refusal)
    return None if refusal is None else model


def _serve(path: str, mailbox: Mailbox) -> None:
    """Do with the waiting edits what the job would have done."""
    with read_archive(path) as tree:
        stream, tickets = learner.from_tree(tree), mailbox.tickets
    outcomes = mailbox.served(stream, tickets, _tickets(tree))
    write_archive(path, learner.to_tree(stream) | _job_entry(tree, edits=outcomes), claimed=True)
    mailbox.remove(tickets)


def _rewrite(path: str, output: str, wanted: Edits) -> Labeller:
    with read_archive(path) as tree:
        stored = learner.from_tree(tree) if "engine" in tree else labeller.from_tree(tree)
    if isinstance(stored, Labeller):
        if wanted.recut is not None:
            from streamsc.fitting.recut import recut

            k = Settings(wanted.recut).n_clusters or 1
            stored = stored.edited(lambda fitted: recut(fitted, k, None))
        for step in wanted.steps:
            stored = stored.edited(step)
        edited = labeller.to_tree(stored.fitted, stored.features, stored.on_invalid)
        write_archive(output, edited, claimed=True)
        return stored
    wanted.apply(stored)
    write_archive(output, learner.to_tree(stored) | _job_entry(tree), claimed=True)
    assert stored.labeller is not None
    return stored.labeller


def _tickets(tree: Tree) -> dict[str, str]:
    return dict(tree["job"]["position"].get("edits", {})) if "job" in tree else {}


def _job_entry(tree: Tree, **changes: object) -> Tree:
    """Whoever edits clusters wants to keep them, so the vote on the features ends."""
    if not (job := tree.get("job")):
        return {}
    return {"job": job | {"position": job["position"] | {"votes": FINAL} | changes}}
