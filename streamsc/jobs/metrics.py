"""A running job's figures, served for Prometheus."""

import collections
import contextlib
import dataclasses
import re
import time
from collections.abc import Iterator
from typing import Any

from streamsc.errors import SettingError
from streamsc.feeds.contract import Feed
from streamsc.jobs.stream_job import Position

# Seconds over which the rate and the share of outliers are taken.
WINDOW = 60
# These are served from zero on, since Prometheus sees no increase in a series' first value.
_EVENT_KINDS = (
    *("ready", "drift", "reclustered", "born", "retired"),
    *("revived", "replaced", "growing", "shrinking", "named", "doubt", "failed"),
)
# The clusters with most rows that get a series each.
SERIES = 200


@dataclasses.dataclass(eq=False)
class Figures:
    """The job writes these, and the server's thread reads them."""

    #: The rows that can be read in the output, and the position there. Where a later run goes on
    #: from a checkpoint these are the checkpoint's, so that no counter falls at a restart.
    written: tuple[int, Position] = dataclasses.field(default_factory=lambda: (0, Position()))
    clusters: int = 0
    names: dict[int, str] = dataclasses.field(default_factory=dict)
    saved_at: float | None = None
    feed: Feed | None = None
    #: The output, if it can say whether it is `reachable`.
    topic: Any = None
    #: For each recent second, the rows and the outliers that were labelled in it.
    _recent: dict[int, tuple[int, int]] = dataclasses.field(default_factory=dict)
    _started: float = dataclasses.field(default_factory=time.monotonic)

    def count(self, rows: int, outliers: int) -> None:
        now = int(time.monotonic())
        before = self._recent.get(now, (0, 0))
        recent = {
            second: counts for second, counts in self._recent.items() if second > now - WINDOW
        }
        self._recent = recent | {now: (before[0] + rows, before[1] + outliers)}

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        (n_rows, at), now = self.written, time.monotonic()
        feed, topic = self.feed, self.topic
        for name, text, count in (
            ("rows", "Rows in the output, from all runs.", n_rows),
            ("invalid_rows", "Those with cluster -1.", at.n_invalid),
            ("outlier_rows", "Those that are outliers.", at.n_outliers),
            ("rejected_rows", "Records set aside, in all runs.", at.n_rejects),
        ):
            yield CounterMetricFamily(f"streamsc_{name}", text, count)
        events = CounterMetricFamily("streamsc_events", "Events of all runs.", labels=["kind"])
        for kind, count in (dict.fromkeys(_EVENT_KINDS, 0) | at.event_counts).items():
            events.add_metric([kind], count)
        yield events
        text = f"Rows in the output under each id, for the {SERIES} clusters that have most."
        sizes = CounterMetricFamily("streamsc_cluster_rows", text, labels=["cluster", "name"])
        for cluster, count in collections.Counter(at.cluster_rows).most_common(SERIES):
            sizes.add_metric([cluster, self.names.get(int(cluster), "")], count)
        yield sizes
        recent = [counts for second, counts in self._recent.items() if second > now - WINDOW]
        rows, outliers = (sum(counts[i] for counts in recent) for i in range(2))
        seconds = min(max(now - self._started, 1), WINDOW)
        age = self.saved_at and time.time() - self.saved_at
        for name, text, value in (
            ("rows_per_second", "Over the last minute.", rows / seconds),
            ("outlier_share", "Over the last minute.", outliers / max(rows, 1)),
            ("clusters", "Clusters of the present Model.", self.clusters),
            ("lag", "Messages or files that wait to be read.", feed.lag if feed else None),
            (
                "source_up",
                "0 while the source does not answer.",
                int(feed.reachable) if feed else None,
            ),
            ("output_up", "0 while the output's broker does not.", topic and int(topic.reachable)),
            ("checkpoint_age_seconds", "Since it was saved.", age),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"streamsc_{name}", text, value)


@contextlib.contextmanager
def serving(address: str | int, figures: Figures) -> Iterator[str]:
    """Serve at [HOST:]PORT, on loopback unless a host is named. Gives the URL."""
    from prometheus_client import CollectorRegistry, start_http_server

    found = re.fullmatch(r"(?:\[?([^\[\]]+?)\]?:)?(\d{1,5})", str(address))
    if not found or int(found[2]) > 65_535:
        raise SettingError(f"--metrics {address!r} must be a port, or HOST:PORT, such as 9100.")
    host, registry = found[1] or "127.0.0.1", CollectorRegistry()
    registry.register(figures)
    try:
        server, thread = start_http_server(int(found[2]), host, registry)
    except OSError as error:
        raise SettingError(f"Cannot serve --metrics {address}: {error.strerror}.") from None
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/metrics"
    finally:
        server.shutdown()
        server.server_close()
        thread.join()
