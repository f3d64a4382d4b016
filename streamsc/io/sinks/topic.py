"""Rows as Kafka messages: a JSON object for each, or an Arrow IPC stream for some."""

from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from streamsc.errors import OutputError
from streamsc.io.convert.buffers import size_of
from streamsc.io.kafka import Client, library
from streamsc.io.sinks.text import JsonLinesWriter

# Bytes of rows in one Arrow message. Brokers take about twice that by default.
_MESSAGE_BYTES = 500_000
# Seconds after which the user hears that the broker has not answered.
_SLOW = 10
# Seconds for which a job that is to stop still waits for the broker.
_GRACE = 5


class TopicSink:
    """`write` returns when the broker has the rows, so a later checkpoint never runs ahead."""

    def __init__(
        self,
        uri: str,
        kind: str,
        config: str | None,
        *,
        key_column: str | None = None,
        stopped: Callable[[], bool] = lambda: False,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._client, self._kind, self._name = Client(uri, config), kind, uri
        self._key_column, self._stopped, self._note = key_column, stopped, note
        self._failures: list[Any] = []
        fixed = {"acks": "all", "on_delivery": self._delivered, "delivery.report.only.error": True}
        self._producer = self._client.make(
            "Producer", {"enable.idempotence": True}, fixed, lambda _: None
        )

    def write(self, batch: pa.RecordBatch) -> None:
        for key, message in self._keyed(batch):
            try:
                try:
                    self._producer.produce(self._client.topic, message, key)
                except BufferError:
                    self._flush()
                    self._producer.produce(self._client.topic, message, key)
            except library().KafkaException as error:
                self._failures.append(error)
                break
        self._flush()

    def _keyed(self, batch: pa.RecordBatch) -> Iterator[tuple[str | None, bytes]]:
        if self._key_column is None:
            yield from ((None, message) for message in self._messages(batch))
            return
        if self._key_column not in batch.schema.names:
            raise OutputError(f"The output has no column {self._key_column!r} for --kafka-key.")
        for row, key in enumerate(batch[self._key_column].cast(pa.string()).to_pylist()):
            yield from ((key, message) for message in self._messages(batch.slice(row, 1)))

    def _messages(self, batch: pa.RecordBatch) -> Iterator[bytes]:
        if self._kind == "jsonl":
            lines: list[bytes] = []
            JsonLinesWriter(lines.append).write(batch)
            yield from b"".join(lines).split(b"\n")[:-1]
            return
        step = max(batch.num_rows * _MESSAGE_BYTES // max(size_of(batch), 1), 1)
        for start in range(0, batch.num_rows, step):
            with pa.ipc.new_stream(buffer := pa.BufferOutputStream(), batch.schema) as writer:
                writer.write(batch.slice(start, step))
            yield buffer.getvalue().to_pybytes()

    def _delivered(self, error: Any, _: Any) -> None:
        if error is not None:
            self._failures.append(error)

    def _flush(self) -> None:
        waited = 0
        while not self._failures and self._producer.flush(1):
            if (waited := waited + 1) == _SLOW:
                self._note(f"{self._name} does not answer. Trying again, up to message.timeout.ms.")
            if waited >= _GRACE and self._stopped():
                raise OutputError(f"The job was stopped while {self._name} did not answer.")
        if self._failures:
            raise OutputError(
                f"Cannot write {self._name}: {self._client.words(self._failures[0])}."
            )
