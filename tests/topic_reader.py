"""A Kafka feed that a test advances by hand, without a job around it."""

import json
import time

import pyarrow as pa

from streamsc import FeedOptions
from streamsc.feeds.kafka import Kafka


class Reader:
    """Gathers what the feed delivers. Use it in a `with` block."""

    def __init__(self, uri, position=None, **options):
        self.position, self.rows, self.rejects, self.notes = position, [], [], []
        self.feed = Kafka(uri, FeedOptions(note=self.notes.append, **options))
        self._deliveries = self.feed.read(position)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.position:
            self.feed.committed(self.position)
        self.feed.close()

    @property
    def ids(self):
        return [row["id"] for row in self.rows]

    def until(self, holds):
        """Read until something holds, or the feed ends."""
        deadline = time.monotonic() + 90
        for delivery in self._deliveries:
            if delivery:
                self.position = json.loads(json.dumps(delivery.position))
                self.rows += delivery.batch.to_pylist() if delivery.batch else []
                self.rejects += delivery.rejects
            if holds():
                break
            assert time.monotonic() < deadline, self.notes


def read(uri, position=None, **options):
    """The Reader after a run to the topic's end."""
    with Reader(uri, position, **options) as reader:
        reader.until(lambda: False)
    return reader


def numbered(start, stop):
    return [{"id": i} for i in range(start, stop)]


def arrow(rows, **options):
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows)
    options = pa.ipc.IpcWriteOptions(**options)
    with pa.ipc.new_stream(buffer := pa.BufferOutputStream(), table.schema, options=options) as out:
        out.write_table(table, 2 if table.num_rows < 1000 else None)
    return buffer.getvalue().to_pybytes()
