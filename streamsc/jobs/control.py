"""How a job's caller hears from it, and asks it to stop."""

import contextlib
import dataclasses
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from streamsc.engine.history import Event


class Advance(Protocol):
    """Tells of more rows, and of a few words on the job's state."""

    def __call__(self, rows: int, note: str = "") -> None: ...


class Stopped(BaseException):
    """Unwinds a job, so that its temporary files are removed. `status` is an exit status."""

    def __init__(self, status: int) -> None:
        self.status = status


@dataclasses.dataclass
class Request:
    """Set `status` to the exit status of a signal to ask a job to finish the rows in hand."""

    status: int = 0


class Listener:
    """A caller that wants to hear nothing. Override what matters."""

    #: Whether notes are shown, so that columns that were left out need no warning too.
    summarises = False

    def note(self, *lines: str) -> None:
        """Something that the user may want to know."""

    def event(self, event: "Event") -> None:
        """Something happened in a stream."""

    def progress(
        self, title: str, total: int | None = None, output: str = ""
    ) -> contextlib.AbstractContextManager[Advance]:
        """A stage of the work, of `total` rows if that is known, which writes to `output`."""
        return contextlib.nullcontext(lambda rows, note="": None)

    def stoppable(self) -> contextlib.AbstractContextManager[Request]:
        """A stage that can end early without losing a row, if the request asks for it."""
        return contextlib.nullcontext(Request())
