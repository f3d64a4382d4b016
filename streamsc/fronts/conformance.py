"""The conformance check for sources, bundled or not."""

import contextlib
import copy
import os
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.errors import InputError, SolverError, StreamscError
from streamsc.feeds import registry
from streamsc.feeds.contract import Delivery, Feed, FeedOptions
from streamsc.storage.archive import read_archive, write_archive

# Rows in each batch that is added; seconds of silence that a source may keep, and to bring a row.
ROWS, SILENCE, PATIENCE = 5, 2.0, 10.0


def check_source(kind: type[Feed], location: str, add: Callable[[pa.RecordBatch], object]) -> None:
    """Check that a source would not lose or repeat rows, or hold up its job.

    Parameters
    ----------
    kind, location
        The source's class, and a place for it that has no records yet.
    add
        Puts a batch's rows there, as a producer would. They have the columns `id` and `x`.

    Raises
    ------
    StreamscError
        It names the first fault.

    Examples
    --------
    >>> import streamsc
    >>> from streamsc.testing import check_source
    >>> batches = []
    >>> class Log(streamsc.Feed):
    ...     scheme = "log"
    ...     def read(self, position):
    ...         done = position["done"] if position else 0
    ...         while done < len(batches) or self.options.watch:
    ...             if done < len(batches):
    ...                 done += 1
    ...                 yield streamsc.Delivery(batches[done - 1], {"done": done})
    ...             else:
    ...                 yield None
    >>> check_source(Log, "log://test", batches.append)
    """
    registry.offered(kind, kind.__name__)
    added: list[int] = []

    def grow() -> None:
        ids = np.arange(len(added), len(added) + ROWS)
        add(pa.record_batch({"id": ids, "x": ids + 0.5}))
        added.extend(ids.tolist())

    def read(position: dict[str, Any] | None) -> list[Delivery]:
        with contextlib.closing(kind(location, FeedOptions())) as feed:
            _require(feed.identity == identity, "its identity differs from one run to the next")
            found = [(item, copy.deepcopy(item.position)) for item in feed.read(position) if item]
            for delivery, then in found:
                _require(repr(delivery.position) == repr(then), "a position changed after it came")
                feed.committed(delivery.position)
        return [delivery for delivery, _ in found]

    for _ in range(3):
        grow()
    with contextlib.closing(kind(location, FeedOptions())) as feed:
        identity = feed.identity
    whole = read(None)
    _require(_ids(whole) == added, f"a first read gave the ids {_ids(whole)}, not each one once")
    grow()
    for done in sorted({1, len(whole)}):
        rest = read(_stored(whole[done - 1].position))
        _require(
            _ids(whole[:done] + rest) == added, "reading on from a position lost or repeated rows"
        )
    _require(
        not _ids(read(position := _stored(rest[-1].position))), "rows came after the last position"
    )

    with contextlib.closing(kind(location, FeedOptions(watch=True))) as feed:
        late, started, heard = [], time.monotonic(), time.monotonic()
        for turn, delivery in enumerate(feed.read(position)):
            _require(time.monotonic() - heard < SILENCE, "it must give None while it waits")
            if not turn:
                grow()
            late += [delivery] if delivery else []
            if len(_ids(late)) >= ROWS or (heard := time.monotonic()) - started > PATIENCE:
                break
    _require(
        _ids(late) == added[-ROWS:], "while watching, it did not bring just the rows that came"
    )


def _ids(deliveries: list[Delivery]) -> list[int]:
    batches = (delivery.batch for delivery in deliveries if delivery.batch)
    return sorted(int(i) for batch in batches for i in batch["id"].to_pylist())


def _stored(position: dict[str, Any]) -> dict[str, Any]:
    """A position after its way through a checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            write_archive(path := os.path.join(folder, "checkpoint"), {"position": position})
            with read_archive(path) as tree:
                return dict(tree["position"])
        except (InputError, TypeError, ValueError):
            raise _fault("a position must be a dictionary of JSON values and arrays") from None


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise _fault(otherwise)


def _fault(words: str) -> StreamscError:
    return SolverError(f"the source does not conform: {words}")
