"""One refit on a thread of its own."""

import threading
import weakref
from collections.abc import Callable

from streamsc.engine.request import RefitRequest, RefitResult, Stream


class Worker:
    """The thread is joined when this object is dropped, so it cannot outlive its owner."""

    def __init__(
        self,
        work: Callable[[RefitRequest, Stream], RefitResult],
        request: RefitRequest,
        stream: Stream,
    ) -> None:
        results: list[RefitResult] = []
        self._results = results
        self._thread = threading.Thread(
            target=lambda: results.append(work(request, stream)), name="streamsc-recluster"
        )
        self._thread.start()
        weakref.finalize(self, _join, self._thread)

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def result(self) -> RefitResult:
        self._thread.join()
        return self._results[0] if self._results else RefitResult([])


def _join(thread: threading.Thread) -> None:
    # The garbage collector may run on the worker's own thread.
    if thread is not threading.current_thread():
        thread.join()
