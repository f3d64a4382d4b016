"""Ctrl-C and SIGTERM, which either unwind a command or ask it to finish."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator

from streamsc.jobs.control import Request, Stopped

# `timeout` signals a process and then its group. Signals this close together count as one.
_ECHO_SECONDS = 0.1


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
    last = -math.inf

    def receive(number: int, _: object) -> None:
        nonlocal last
        earlier, last = last, time.monotonic()
        if last - earlier > _ECHO_SECONDS:
            handler(128 + number)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, receive)
                stack.callback(signal.signal, number, before)
        yield
