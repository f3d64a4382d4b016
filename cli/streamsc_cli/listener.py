"""A job's news, on the terminal."""

import contextlib
import time
from collections import Counter
from typing import TYPE_CHECKING

from streamsc.jobs.control import Advance, Listener, Request
from streamsc.words import counted
from streamsc_cli import console, signals

if TYPE_CHECKING:
    from streamsc.jobs.assigning import Tally
    from streamsc.jobs.streaming import Event

# Clusters whose sizes are listed.
_LISTED = 12


class Terminal(Listener):
    """Make one when the command starts, since it times the run."""

    summarises = True

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._kinds: Counter[str] = Counter()

    def note(self, *lines: str) -> None:
        console.say(*lines)

    def event(self, event: "Event") -> None:
        self._kinds[event.kind] += 1
        if event.kind == "failed":
            console.say(f"Warning: A recluster failed at row {event.row:,}: {event.detail}")
        elif event.cluster is not None:
            words = ": ".join(filter(None, (event.headline, event.explanation)))
            console.say(words[0].upper() + words[1:])

    def progress(
        self, title: str, total: int | None = None, output: str = ""
    ) -> contextlib.AbstractContextManager[Advance]:
        return console.progress(title, total, output)

    def stoppable(self) -> contextlib.AbstractContextManager[Request]:
        return signals.deferred()

    def sum_up(self, tally: "Tally", target: str) -> None:
        """Say what happened, what was written, and how fast."""
        seconds, n = time.monotonic() - self._started, tally.n_rows
        if self._kinds:
            console.say("Events: " + ", ".join(f"{n:,} {kind}" for kind, n in self._kinds.items()))
        if largest := Counter(tally.counts).most_common(_LISTED):
            sizes = ", ".join(f"{cluster}: {size:,}" for cluster, size in sorted(largest))
            smaller = len(tally.counts) - len(largest)
            console.say(f"Rows by cluster: {sizes}" + f" and {smaller:,} smaller" * bool(smaller))
        place = "standard output" if target == "-" else target
        console.say(
            f"Wrote {counted(n, 'row')} to {place} in {seconds:.1f} s ({n / seconds:,.0f} rows/s): "
            f"{counted(tally.n_outliers, 'outlier')} ({tally.n_outliers / max(n, 1):.1%}), "
            f"{counted(tally.n_invalid, 'invalid row')}" + " (cluster -1)" * bool(tally.n_invalid)
        )
