"""Writing to a Kafka topic, at least once."""

import time
from collections.abc import Callable
from typing import Any, NoReturn

import pyarrow as pa

from streamsc.errors import InputError, OutputError
from streamsc.io.kafka import Client, library
from streamsc.io.sinks.topic_messages import encoded

# Seconds without progress after which the user hears of it, a job that is to stop does so, and
# a broker that has never taken a row is given up. One that has is waited for without end.
SLOW, GRACE, PATIENCE = 10.0, 5.0, 300.0
# Seconds between looks at a stop request.
_TICK = 0.25
# The client's default for message.max.bytes, and the part of it that is left for a record's
# framing and for results that `check` does not see.
_MAX_BYTES, _MARGIN = 1_000_000, 500
_DEFAULTS = {
    "enable.idempotence": True,
    "message.timeout.ms": 0,
    "partitioner": "murmur2_random",  # Java's, so that a key goes where its producer sent it.
}


class TopicSink:
    """`write` returns when the broker has the rows, so a later checkpoint never runs ahead.

    `kind` is "jsonl" or "ipc". A broker that is silent is told of by `note`, and waited for until
    `stopped` returns True.
    """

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
        self._client, self._kind, self._uri = Client(uri, config), kind, uri
        self._key_column, self._stopped, self._note = key_column, stopped, note
        self._failures: list[Any] = []
        fixed = {
            "acks": "all",
            "on_delivery": lambda error, _, seen=self._failures: seen.append(error),
            "delivery.report.only.error": True,
        }
        self._producer = self._client.make(library().Producer, _DEFAULTS, fixed)
        self._limit = int(self._client.settings.get("message.max.bytes", _MAX_BYTES)) - _MARGIN
        self._has_written = False
        #: False while the broker does not take the rows.
        self.reachable = True

    def check(self, batch: pa.RecordBatch) -> None:
        """Raise `InputError` if a row cannot be a message. Any thread may call this."""
        for key, value in encoded(batch, self._kind, self._key_column, self._limit // 2):
            if (size := len(key or b"") + len(value)) > self._limit:
                raise InputError(
                    f"A row takes {size:,} bytes, but {self._uri} gets at most {self._limit:,} in "
                    "a message. Raise message.max.bytes in the file of --kafka-config, and the "
                    "topic's own limit with it."
                )

    def write(self, batch: pa.RecordBatch) -> None:
        topic = self._client.topic
        try:
            for key, value in encoded(batch, self._kind, self._key_column, self._limit // 2):
                try:
                    self._producer.produce(topic, value, key)
                except BufferError:
                    self._flush()
                    self._producer.produce(topic, value, key)
        except library().KafkaException as error:
            self._failures.append(error.args[0])
        self._flush()
        self._has_written |= batch.num_rows > 0

    def _flush(self) -> None:
        """Wait until the broker has all that was produced."""
        waiting, since = len(self._producer), time.monotonic()
        self._raise_failures()
        while left := self._producer.flush(_TICK):
            self._raise_failures()
            if left < waiting:
                waiting, since = left, time.monotonic()
            silence = time.monotonic() - since
            if silence >= SLOW and self.reachable:
                self.reachable = False
                self._note(f"No answer from {self._uri}{self._cause()}. Trying again.")
            if silence >= GRACE and self._stopped():
                self._fail(f"the job was stopped while the broker did not answer{self._cause()}.")
            if silence >= PATIENCE and not self._has_written:
                self._fail(f"no answer for {PATIENCE:.0f} seconds{self._cause()}.")
        self._raise_failures()
        if not self.reachable:
            self.reachable = True
            self._note(f"{self._uri} answers again.")

    def _cause(self) -> str:
        error = self._client.faults.latest
        return "" if error is None else f" ({self._client.words(error)})"

    def _raise_failures(self) -> None:
        if refusal := self._client.refusal():
            self._fail(refusal)
        if self._failures:
            error = self._failures[0]
            advice = {
                "MSG_SIZE_TOO_LARGE": (
                    ". Set message.max.bytes in the file of --kafka-config to the topic's limit"
                ),
                "_MSG_TIMED_OUT": self._cause(),
            }.get(error.name(), "")
            self._fail(f"{self._client.words(error)}{advice}.")

    def _fail(self, reason: str) -> NoReturn:
        self._producer.purge(blocking=False)  # Or rows could still go out after the error.
        raise OutputError(f"Cannot write {self._uri}: {reason}")
