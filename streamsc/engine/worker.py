"""One refit on a thread of its own."""

import threading
import weakref

from streamsc.engine.request import RefitRequest, RefitResult, Stream, serve


class Worker:
    """The thread is joined when this object is dropped, so it cannot outlive its owner."""

    def __init__(self, request: RefitRequest, stream: Stream) -> None:
        results: list[RefitResult] = []
        self.request, self._results = request, results
        self._thread = threading.Thread(
            target=lambda: results.append(serve(request, stream)), name="streamsc-recluster"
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
