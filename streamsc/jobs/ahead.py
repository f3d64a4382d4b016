"""Reading on a thread, so that it overlaps the rest and a silent pipe cannot hold up a signal."""

import queue
import threading
from collections.abc import Generator, Iterable
from typing import TypeVar

from streamsc.errors import InputError
from streamsc.jobs.control import Request

Item = TypeVar("Item")

# Batches that wait at most. More would cost memory and gain no speed.
_DEPTH = 2
# Seconds between looks at a stop request, and for which a batch on its way is still awaited.
_TICK = 0.25
_THREAD = "streamsc-reader"


def read_ahead(
    items: Iterable[Item], stop: Request, patience: float = 0
) -> Generator[Item | None, None, None]:
    """The items in order, with None after each quarter second in which none came.

    After a stop request nothing more is fetched, and what was already fetched is still given. At
    the end, the reader has `patience` more seconds to return.
    """
    ready: queue.SimpleQueue[tuple[Item] | BaseException | None] = queue.SimpleQueue()
    room, closed = threading.Semaphore(_DEPTH - 1), threading.Event()

    def fetch() -> None:
        try:
            for item in items:
                ready.put((item,))
                room.acquire()
                if closed.is_set() or stop.status:
                    break
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    thread = threading.Thread(target=fetch, name=_THREAD, daemon=True)
    thread.start()
    try:
        while True:
            stopping = stop.status
            try:
                got = ready.get(timeout=_TICK)
            except queue.Empty:
                if stopping:
                    return
                yield None
                continue
            # Ctrl-C also ends the program that feeds a pipe, perhaps in the middle of a row.
            if got is None or (stop.status and isinstance(got, InputError)):
                return
            if isinstance(got, BaseException):
                raise got
            room.release()
            yield got[0]
    finally:
        closed.set()
        room.release()
        thread.join(_TICK + patience)


def is_blocked() -> bool:
    """Whether a reader is still waiting for input that nobody wants."""
    return any(thread.name == _THREAD for thread in threading.enumerate())
