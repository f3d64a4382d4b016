"""Spreading work that releases the GIL over the cores."""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
    with ThreadPoolExecutor(workers, thread_name_prefix="streamsc") as pool:
        for _ in pool.map(lambda start: work(start, min(start + block, n)), starts):
            pass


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
