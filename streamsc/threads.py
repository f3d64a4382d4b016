"""Spreading work that releases the GIL over the cores."""

import collections
import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_allowed: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def thread_count(n_threads: int | None = None) -> int:
    """The count asked for, else that of the enclosing `limit_threads`, else every usable core."""
    if count := n_threads or _allowed.get():
        return count
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def limit_threads(n_threads: int | None) -> Iterator[None]:
    """Set the default of `for_blocks` in this thread, so that solvers need no such argument."""
    token = _allowed.set(n_threads)
    try:
        yield
    finally:
        _allowed.reset(token)


def for_blocks(
    work: Callable[[int, int], object], n: int, block: int, n_threads: int | None = None
) -> None:
    """Call `work(start, stop)` on consecutive blocks of `range(n)`.

    The blocks do not depend on the number of threads, so neither do results. The threads end with
    the call, which keeps forking safe.
    """
    starts = range(0, n, block)
    workers = min(thread_count(n_threads), len(starts)) if n > block else 1
    if workers == 1:
        for start in starts:
            work(start, min(start + block, n))
        return
    waiting = collections.deque(starts)
    errors: dict[int, BaseException] = {}

    def take_turns() -> None:
        with contextlib.suppress(IndexError):  # No block is left.
            while True:
                start = waiting.popleft()
                try:
                    work(start, min(start + block, n))
                except BaseException as error:
                    errors[start] = error
                    waiting.clear()

    # The caller works too: a pool would take as long to start as a small batch takes to assign.
    helpers = [threading.Thread(target=take_turns, name="streamsc") for _ in range(workers - 1)]
    try:
        for helper in helpers:
            helper.start()
        take_turns()
    finally:
        waiting.clear()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if errors:
        interrupts = (error for error in errors.values() if not isinstance(error, Exception))
        raise next(interrupts, errors[min(errors)])


def map_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. Work that is spread like this spreads no further itself."""
    inputs = list(items)
    results: dict[int, Result] = {}
    inner = 1 if len(inputs) > 1 else thread_count()

    def run(i: int, _: int) -> None:
        with limit_threads(inner):
            results[i] = work(inputs[i])

    for_blocks(run, len(inputs), 1)
    return [results[i] for i in range(len(inputs))]
