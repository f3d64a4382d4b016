"""One recluster on a thread of its own."""

import threading
import weakref
from collections.abc import Callable

from streamsc.engine.job import Job, Outcome


class Worker:
    """The thread is joined when this object is dropped, so it cannot outlive its owner."""

    def __init__(self, work: Callable[[Job], Outcome], job: Job) -> None:
        self.job = job
        outcomes: list[Outcome] = []
        self._outcomes = outcomes
        self._thread = threading.Thread(
            target=lambda: outcomes.append(work(job)), name="streamsc-recluster"
        )
        self._thread.start()
        weakref.finalize(self, _join, self._thread)

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def result(self) -> Outcome:
        self._thread.join()
        return self._outcomes[0] if self._outcomes else Outcome([])


def _join(thread: threading.Thread) -> None:
    # The garbage collector may run on the worker's own thread.
    if thread is not threading.current_thread():
        thread.join()
