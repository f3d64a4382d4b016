"""Reach a Dask scheduler and run plain functions on its workers."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import itertools
import logging
import pickle
import re
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from streamsc.errors import SettingError, StreamscError, warn
from streamsc.threads import thread_count

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

# Results merged by one task: a shallow tree, with few samples in a worker's memory at once.
_FAN_IN = 8
# With no more tasks than this for each thread, Dask sends them all to where their input is.
_FEW_TASKS = 2


@contextlib.contextmanager
def connect(address: str, *, n_workers: int | None = None) -> Iterator[Client]:
    """A client of a scheduler, or of "local" workers. See `streamsc.dask.connect`."""
    distributed = require_dask()
    with contextlib.ExitStack() as stack:
        target: Any = address
        if address == "local":
            target = _start_workers(n_workers, stack)
        elif n_workers is not None:
            raise SettingError(f"n_workers applies to 'local', not to the scheduler {address!r}")
        elif not re.fullmatch(r"(?!inproc:)(\w+://)?[^\s/]+:\d{1,5}/?", str(address)):
            raise SettingError(
                f"{address!r} is not the address of a Dask scheduler. Give one with its port, "
                "such as tcp://10.0.0.5:8786, or 'local' to start workers on this machine."
            )
        try:
            client = distributed.Client(target, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise StreamscError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Check the address and that "
                "the scheduler runs, or give 'local' to start workers on this machine."
            ) from error
        stack.callback(client.close)
        yield client


def run(client: Client, task: Callable[[], Result]) -> Result:
    """The result of one call on any worker."""
    with _running(client) as futures:
        if not _slots(client):
            warn("The Dask scheduler has no workers; waiting for one to join.")
        futures += _untyped(client).get({(key := _name("choose")): (task,)}, [key], sync=False)
        result: Result = futures[0].result()
        return result


def map_reduce(
    client: Client,
    work: Callable[[Any], Result],
    merge: Callable[..., Result],
    items: Sequence[Any],
) -> Result:
    """Merge the results for all items in a tree on the workers, and fetch only its root."""
    name = _name("sample")
    graph: dict[Any, Any] = {(name, i): (functools.partial(work, x),) for i, x in enumerate(items)}
    level = list(graph)
    while len(level) > 1:
        name = _name("merge")
        starts = range(0, len(level), _FAN_IN)
        above = {(name, at): (merge, *level[at : at + _FAN_IN]) for at in starts}
        graph |= above
        level = list(above)
    with _running(client) as futures:
        futures += _untyped(client).get(graph, level, sync=False)
        result: Result = futures[0].result()
        return result


def map_with(
    client: Client, work: Callable[..., Result], shared: Any, *lists: Sequence[Any], **fixed: Any
) -> list[Result]:
    """`work(shared, *row, **fixed)` for each row of the lists.

    `shared` is the result of a task of its own. Each worker fetches it once, and unlike scattered
    data the scheduler can make it again when every worker that held it has died.
    """
    name, rows = _name("assign"), zip(*lists, strict=True)
    calls = [functools.partial(_call, work, row, fixed) for row in rows]
    with _running(client) as futures, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # It is sent this once.
        dask, slots = _untyped(client), _slots(client)
        held = dask.submit(pickle.loads, pickle.dumps(shared), key=_name("model"))
        futures.append(held)
        if len(calls) > _FEW_TASKS * len(slots):
            keys = [(name, i) for i in range(len(calls))]
            futures += dask.map(_apply, calls, [held] * len(calls), key=keys)
        else:
            futures += [
                dask.submit(call, held, key=(name, i), workers=[at], allow_other_workers=True)
                for i, (call, at) in enumerate(zip(calls, itertools.cycle(slots)))
            ]
        results: list[Result] = dask.gather(futures[1:])
        return results


def _apply(call: Callable[[Any], Result], shared: Any) -> Result:
    return call(shared)


def _call(work: Callable[..., Result], row: Any, fixed: dict[str, Any], shared: Any) -> Result:
    return work(shared, *row, **fixed)


def _name(step: str) -> str:
    return f"streamsc-{step}-{uuid.uuid4().hex}"


def _slots(client: Client) -> list[str]:
    """A worker's address for each of its threads, with the workers taking turns."""
    threads: dict[str, int] = _untyped(client).nthreads()
    turns = range(max(threads.values(), default=0))
    return [address for turn in turns for address, n in threads.items() if turn < n]


def _untyped(client: Client) -> Any:
    """Most of the client's methods lack annotations."""
    return client


def require_dask() -> Any:
    """The module `distributed`."""
    try:
        import distributed
    except ImportError as error:
        raise StreamscError(
            f"Running on Dask needs the dask extra ({error}). Install it with: "
            "pip install 'dask[distributed]'"
        ) from error
    return distributed


def _start_workers(n_workers: int | None, stack: contextlib.ExitStack) -> Any:
    if n_workers is not None and (type(n_workers) is not int or n_workers < 1):
        raise SettingError(f"n_workers={n_workers!r} is not possible; give a whole number from 1")
    try:
        cluster = require_dask().LocalCluster(
            n_workers=thread_count(n_workers),
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=stack.enter_context(
                tempfile.TemporaryDirectory(prefix="streamsc-", ignore_cleanup_errors=True)
            ),
            # A task's error reaches the caller, and would otherwise be logged as well.
            silence_logs=logging.CRITICAL,
        )
    except (OSError, RuntimeError) as error:
        raise StreamscError(
            f"Cannot start Dask workers on this machine: {error} In a script, connect under "
            "`if __name__ == '__main__':`."
        ) from error
    return stack.enter_context(cluster)


@contextlib.contextmanager
def _running(client: Client) -> Iterator[list[Any]]:
    """Explain the cluster's failures, and give up the futures put in the list at the end."""
    distributed = require_dask()
    if not isinstance(client, distributed.Client):
        raise SettingError(
            f"client={client!r} is not a Dask client; get one from streamsc.dask.connect"
        )
    if _untyped(client).status != "running":
        raise SettingError("The Dask client is closed; use it inside the block that connects it")
    futures: list[Any] = []
    try:
        yield futures
    except distributed.KilledWorker as error:
        raise StreamscError(
            "The same task killed one Dask worker after another, most often for lack of memory. "
            "See the workers' logs, give them more memory, and run again."
        ) from error
    except (distributed.comm.CommClosedError, concurrent.futures.CancelledError) as error:
        raise StreamscError(
            "The Dask scheduler went away or cancelled the work. Run again when it is back."
        ) from error
    except (ImportError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "deserializ" not in str(error):
            raise
        raise StreamscError(
            f"The Dask cluster cannot load the work ({str(error).strip().splitlines()[0]}). "
            "Install the same streamsc and Dask on the scheduler and on every worker."
        ) from error
    finally:
        # A traceback would keep them alive, and the remaining tasks running.
        for future in futures:
            future.release()
