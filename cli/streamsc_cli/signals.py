"""Ctrl-C and SIGTERM, which either unwind a command or ask it to finish."""

import contextlib
import dataclasses
import signal
import threading
from collections.abc import Callable, Iterator


class Stopped(BaseException):
    """Raised in the main thread by a signal, so that temporary files are removed on the way out."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


@dataclasses.dataclass
class Request:
    """`status` is the exit status of a signal that has asked for the end, or 0."""

    status: int = 0


def raising() -> contextlib.AbstractContextManager[None]:
    """In this block a signal raises `Stopped`."""

    def stop(number: int) -> None:
        raise Stopped(number)

    return _handled(stop)


@contextlib.contextmanager
def deferred() -> Iterator[Request]:
    """In this block the first signal is only noted, and a second one raises `Stopped`."""
    request = Request()

    def note(number: int) -> None:
        if request.status:
            raise Stopped(number)
        request.status = Stopped(number).status

    with _handled(note):
        yield request


@contextlib.contextmanager
def _handled(handler: Callable[[int], None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, lambda received, _: handler(received))
                stack.callback(signal.signal, number, before)
        yield
