"""A Kafka topic. The offsets are the position; the group gets them only for lag monitors."""

import contextlib
import functools
import time
from collections.abc import Iterator, Sequence
from typing import Any

from streamsc.errors import InputError, warn
from streamsc.feeds.contract import Delivery, Feed, FeedOptions, Reject
from streamsc.io.kafka import Client, library
from streamsc.io.sources.rejects import as_text, refuse
from streamsc.solvers.contract import hookimpl
from streamsc.words import counted

# Messages fetched at a time: at most so many, and about so many bytes.
MOST_MESSAGES, BATCH_BYTES = 20_000, 2 << 20
# Seconds to wait for messages and for an answer, and between looks for new partitions.
WAIT, ANSWER, REFRESH = 0.25, 1.0, 5.0
# Seconds after which a run that is to end gives up on a broker.
PATIENCE = 30.0
_DEFAULTS = {
    "group.id": "streamsc",
    # A short queue keeps memory flat, and must then be filled again without delay.
    "queued.max.messages.kbytes": 8192,
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,
    "reconnect.backoff.max.ms": 2000,
}
_FIXED = {"enable.auto.commit": False, "auto.offset.reset": "error", "enable.partition.eof": True}


class Kafka(Feed):
    """JSON records or Arrow IPC batches from kafka://HOST:PORT/TOPIC. `lag` counts messages."""

    scheme = "kafka"

    def __init__(self, location: str, options: FeedOptions) -> None:
        from streamsc.feeds.messages import Messages

        super().__init__(location, options)
        self._kafka, self._client = library(), Client(location, options.config)
        self._consumer = self._client.make("Consumer", _DEFAULTS, _FIXED, self._on_error)
        #: For each partition the next offset, and where it ended when it was first seen.
        self._offsets: dict[int, int] = {}
        self._ends: dict[int, int] = {}
        self._fetched: Sequence[Any] = ()
        self._rejects: list[tuple[int, Reject]] = []
        self._messages = Messages(
            self._reject if options.tolerant else refuse,
            lambda i: f"The message at {self._place(self._fetched[i])}",
        )
        self._lost_at: float | None = None
        self._denied: Any = None
        self._committed: list[Any] = []

    @property
    def identity(self) -> str:
        """Brokers may move, so only the topic counts."""
        return f"kafka topic {self._client.topic}"

    def read(self, position: dict[str, Any] | None) -> Iterator[Delivery | None]:
        self._offsets = {int(p): int(offset) for p, offset in (position or {}).get("offsets", [])}
        due, count = 0.0, 100
        while not self._ends or self.options.watch or not self._is_through():
            if time.monotonic() >= due and self._refresh():
                due = time.monotonic() + REFRESH
            fetched = self._sound(self._consumer.consume(count, WAIT))
            self._check_connection()
            if fetched is None:
                due = 0.0
            elif fetched:
                self._found()
                values = [message.value() for message in fetched]
                size = sum(map(len, filter(None, values))) + 1
                count = min(max(len(values) * BATCH_BYTES // size, 1), MOST_MESSAGES)
                yield from self._deliveries(fetched, values)
            self._measure_lag()
            if not fetched:
                yield None

    def committed(self, position: dict[str, Any]) -> None:
        self._committed = self._partitions(dict(position["offsets"]))
        with contextlib.suppress(self._kafka.KafkaException):
            self._consumer.commit(offsets=self._committed, asynchronous=True)

    def close(self) -> None:
        with contextlib.suppress(self._kafka.KafkaException):
            if self._committed and self._lost_at is None:
                self._consumer.commit(offsets=self._committed, asynchronous=False)
        self._consumer.close()

    def _deliveries(self, fetched: list[Any], values: list[Any]) -> Iterator[Delivery]:
        """A message's rows go together, since no position lies between them."""
        from streamsc.feeds.messages import joined

        # A message without a value only deletes its key.
        kept = fetched
        if None in values:
            kept = [m for m, value in zip(fetched, values, strict=True) if value is not None]
            values = [value for value in values if value is not None]
        self._fetched, self._rejects = kept, []
        parts = joined(self._messages.batches(values))
        done = 0

        def place_of(places: Sequence[int], row: int) -> str:
            return self._place(kept[places[row]])

        for number, (batch, places) in enumerate(parts or [(None, [])], 1):
            last = number >= len(parts)
            stop = len(kept) if last else places[-1] + 1
            self._offsets |= {
                m.partition(): m.offset() + 1 for m in (fetched if last else kept[done:stop])
            }
            rejects = [reject for place, reject in self._rejects if done <= place < stop]
            position, done = {"offsets": sorted(map(list, self._offsets.items()))}, stop
            yield Delivery(batch, position, rejects, functools.partial(place_of, places))

    def _reject(self, place: int, reason: str, record: bytes) -> None:
        self._rejects.append(
            (place, Reject(self._place(self._fetched[place]), reason, as_text(record)))
        )

    def _place(self, message: Any) -> str:
        return f"{self._client.topic}, partition {message.partition()}, offset {message.offset()}"

    def _sound(self, messages: list[Any]) -> list[Any] | None:
        """The messages that are no errors, or None if an offset has to be looked at again."""
        codes = self._kafka.KafkaError
        if not (errors := [message for message in messages if message.error()]):
            return messages
        for message in errors:
            if (code := message.error().code()) == codes._PARTITION_EOF:
                self._ends[message.partition()] = 0
            elif code in (codes._AUTO_OFFSET_RESET, codes.OFFSET_OUT_OF_RANGE):
                self._consumer.unassign()  # Or later messages could overtake those dropped here.
                self._ends = {}
                return None
            elif (
                code in (codes._TRANSPORT, codes._ALL_BROKERS_DOWN, codes._TIMED_OUT)
                or message.error().retriable()
            ):
                self._on_error(message.error())
            else:
                raise InputError(
                    f"Cannot read {self.location}: {self._client.words(message.error())}."
                )
        return [message for message in messages if not message.error()]

    def _refresh(self) -> bool:
        """Take up the partitions that are not being read. False if the broker is silent."""
        try:
            new = sorted(set(self._listed()) - self._ends.keys())
            spans = {
                p: self._consumer.get_watermark_offsets(own, ANSWER)
                for p, own in zip(new, self._partitions(dict.fromkeys(new, 0)), strict=True)
            }
        except self._kafka.KafkaException as error:
            self._on_error(error.args[0])
            return False
        if None in spans.values():
            return False
        self._found()
        latest = self._client.settings.get("auto.offset.reset") in ("latest", "end", "largest")
        if self._offsets:
            wanted = {p: self._offsets.get(p, 0) for p in spans}
        else:  # Nothing has been read, so nothing can have been lost.
            wanted = {p: span[latest] for p, span in spans.items()}
        self._check_losses(wanted, spans)
        starts = {
            p: at if spans[p][0] <= at <= spans[p][1] else spans[p][0] for p, at in wanted.items()
        }
        self._offsets |= starts
        if new:
            self._ends |= {p: span[1] for p, span in spans.items()}
            self._consumer.assign(self._partitions({p: self._offsets[p] for p in self._ends}))
        return True

    def _listed(self) -> list[int]:
        topic = self._consumer.list_topics(self._client.topic, ANSWER).topics[self._client.topic]
        if topic.error is None:
            return list(topic.partitions)
        if topic.error.code() == self._kafka.KafkaError.LEADER_NOT_AVAILABLE:
            raise self._kafka.KafkaException(topic.error)
        raise InputError(f"Cannot read {self.location}: {self._client.words(topic.error)}.")

    def _check_losses(self, wanted: dict[int, int], spans: dict[int, tuple[int, int]]) -> None:
        gone = sum(max(spans[p][0] - at, 0) for p, at in wanted.items())
        if any(at > spans[p][1] for p, at in wanted.items()):
            words = f"{self.location} ends before the checkpoint's offsets, so it has been reset."
        elif gone:
            words = (
                f"Retention has removed {counted(gone, 'unread message')} of {self.location}, "
                "so their rows are gone."
            )
        else:
            return
        if not self.options.accept_loss:
            raise InputError(f"{words} To go on from the oldest that is left, add --accept-loss.")
        warn(f"{words} Going on from the oldest that is left.")

    def _is_through(self) -> bool:
        return all(self._offsets[p] >= end for p, end in self._ends.items())

    def _measure_lag(self) -> None:
        parts = self._partitions({p: self._offsets[p] for p in self._ends})
        highs = [self._consumer.get_watermark_offsets(own, cached=True)[1] for own in parts]
        self.lag = sum(max(high - own.offset, 0) for high, own in zip(highs, parts, strict=True))

    def _partitions(self, offsets: dict[int, int]) -> list[Any]:
        return [self._kafka.TopicPartition(self._client.topic, *pair) for pair in offsets.items()]

    def _on_error(self, error: Any) -> None:
        if error.code() == self._kafka.KafkaError._AUTHENTICATION or error.fatal():
            self._denied = error
        elif self._lost_at is None:
            self._lost_at = time.monotonic()
            self.options.note(
                f"No answer from {self.location}: {self._client.words(error)}. Trying again."
            )

    def _found(self) -> None:
        if self._lost_at is not None:
            self._lost_at = None
            self.options.note(f"{self.location} answers again.")

    def _check_connection(self) -> None:
        if self._denied is not None:
            raise InputError(f"Cannot read {self.location}: {self._client.words(self._denied)}.")
        if self._lost_at and not self.options.watch and time.monotonic() - self._lost_at > PATIENCE:
            raise InputError(
                f"{self.location} has not answered for {PATIENCE:.0f} seconds. Check its address."
            )


@hookimpl
def streamsc_register_sources() -> list[type[Feed]]:
    return [Kafka]
