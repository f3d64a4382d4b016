"""Edits that wait for a running job: a file for each, in a hidden folder beside its checkpoint.

The job saves an edit's ticket in the checkpoint that first holds its effect, and only then removes
the file. After a kill at any point, the edit is either in both places and skipped, or still to do.
"""

import contextlib
import dataclasses
import glob
import json
import os
import secrets
import time

from streamsc.errors import OutputError, StreamscError
from streamsc.io.atomic import atomic_write, writing
from streamsc.io.locks import companion
from streamsc.jobs.edits import Edits
from streamsc.labelling.learner import Learner

# The latest tickets that a checkpoint remembers, for the commands that wait for them.
REMEMBERED = 100


class Mailbox:
    def __init__(self, checkpoint: str) -> None:
        self._folder = companion(checkpoint, "edits")

    def post(self, wanted: Edits) -> str:
        """Returns the ticket. Tickets sort by their age."""
        ticket = f"{time.time_ns():020}-{secrets.token_hex(4)}"
        while True:
            with writing(self._folder):
                os.makedirs(self._folder, exist_ok=True)
            try:
                with atomic_write(os.path.join(self._folder, ticket)) as file:
                    file.write(json.dumps(dataclasses.asdict(wanted)).encode())
                return ticket
            except OutputError:
                if os.path.isdir(self._folder):  # Else the job has just removed it, being empty.
                    raise

    @property
    def tickets(self) -> list[str]:
        return sorted(glob.glob("*", root_dir=self._folder))

    def served(self, learner: Learner, tickets: list[str], known: dict[str, str]) -> dict[str, str]:
        """Apply those that are not known. Gives each ticket with why it was refused, or ""."""
        outcomes = dict(list(known.items())[-REMEMBERED:])
        for ticket in tickets:
            outcomes[ticket] = known[ticket] if ticket in known else self._outcome(learner, ticket)
        return outcomes

    def remove(self, tickets: list[str]) -> None:
        for ticket in tickets:
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(self._folder, ticket))
                os.rmdir(self._folder)

    def _outcome(self, learner: Learner, ticket: str) -> str:
        """No edit may end a job."""
        try:
            with open(os.path.join(self._folder, ticket), "rb") as file:
                Edits(**json.load(file)).apply(learner)
        except StreamscError as error:
            return str(error)
        except (OSError, ValueError, TypeError, AttributeError) as error:
            return f"The job could not read the edit: {error}"
        return ""
