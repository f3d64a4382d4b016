"""Ctrl-C and SIGTERM, which either unwind a command or ask it to finish."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator

from streamsc.jobs.control import Request, Stopped


def raising() -> contextlib.AbstractContextManager[None]:
    """In this block a signal raises `Stopped`."""

    def stop(status: int) -> None:
        raise Stopped(status)

    return _handled(stop)


@contextlib.contextmanager
def deferred() -> Iterator[Request]:
    """In this block the first signal is only noted, and a second one raises `Stopped`."""
    request = Request()

    def note(status: int) -> None:
        if request.status:
            raise Stopped(status)
        request.status = status
        with contextlib.suppress(OSError):  # A handler must not enter sys.stderr's buffer.
            os.write(2, b"Finishing the rows in hand. Signal again to abandon them.\n")

    with _handled(note):
        yield request


@contextlib.contextmanager
def _handled(handler: Callable[[int], None]) -> Iterator[None]:
    """Call `handler` with the exit status that a shell would report for the signal."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, lambda received, _: handler(128 + received))
                stack.callback(signal.signal, number, before)
        yield
