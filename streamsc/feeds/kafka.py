"""A Kafka topic. The position is in the checkpoint; the group gets offsets for lag monitors."""

import collections
import functools
import re
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from streamsc.errors import InputError
from streamsc.feeds.contract import BadRecordError, Delivery, Feed, FeedOptions, Reject
from streamsc.feeds.kafka_admin import ANSWER, GROUP, GroupOffsets, TopicAdmin
from streamsc.feeds.kafka_position import TopicPosition
from streamsc.io.kafka import Client, library
from streamsc.io.sources.rejects import as_text
from streamsc.solvers.contract import hookimpl

# Messages fetched at a time: at most so many, and about so many bytes.
MOST_MESSAGES, BATCH_BYTES = 20_000, 2 << 20
# Seconds to wait for messages, and between looks at the topic's partitions.
WAIT, REFRESH = 0.25, 5.0
# Seconds after which a run that is to end gives up on a broker, and any run on an unknown name.
PATIENCE = 30.0
# Seconds that a client gets to close.
FAREWELL = 10.0
_DEFAULTS = GROUP | {
    # A short queue keeps memory flat, and must then be filled again without delay.
    "queued.max.messages.kbytes": 8192,
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,
}
_FIXED = {
    "enable.auto.commit": False,
    "auto.offset.reset": "error",
    "enable.partition.eof": True,
    "allow.auto.create.topics": False,
}
# Errors that no wait will cure, when asking about the topic.
_REFUSALS = ("TOPIC_AUTHORIZATION_FAILED", "TOPIC_EXCEPTION")
# Errors among the messages, by name: those that the client itself tries again after, those of the
# group, which reading does not need, and those of a batch that cannot be unpacked.
_PASSING = re.compile("TRANSPORT|BROKER|RESOLVE|TIMED_OUT|NETWORK|UNKNOWN_[TP]|LEADER|STORAGE")
_OF_GROUP = re.compile("GROUP|COORD")
_DAMAGE = ("_BAD_COMPRESSION", "_BAD_MSG")
# Only in these words does the client tell where a log was cut back, or -1 if it cannot say.
_CUT = re.compile(r"broker end offset is (-?\d+) \(offset leader epoch (-?\d+)\)")


class Kafka(Feed):
    """JSON records or Arrow IPC batches from kafka://HOST:PORT/TOPIC. `lag` counts messages."""

    scheme = "kafka"

    def __init__(self, location: str, options: FeedOptions) -> None:
        from streamsc.feeds.messages import Messages

        super().__init__(location, options)
        self._kafka, self._client = library(), Client(location, options.config)
        self._consumer = self._client.make(self._kafka.Consumer, _DEFAULTS, _FIXED)
        self._admin, self._group = TopicAdmin(self._client), GroupOffsets(self._client)
        self._messages = Messages(self._place, options)
        self._position = TopicPosition(location, None, options.accept_loss)
        #: The partitions that the consumer reads.
        self._assigned: set[int] = set()
        #: How often the broker has called each partition and offset out of range.
        self._refused: collections.Counter[tuple[int, int]] = collections.Counter()
        #: Where each partition ended at the latest look, and at the first.
        self._ends: dict[int, int] = {}
        self._goals: dict[int, int] = {}
        #: The partitions that have been read up to their goal.
        self._finished: set[int] = set()
        self._refresh_at = self._lost_at = 0.0
        self._cause = ""

    @property
    def identity(self) -> str:
        """Brokers may move, so only the topic counts."""
        return f"kafka topic {self._client.topic}"

    def read(self, position: dict[str, Any] | None) -> Iterator[Delivery | None]:
        self._position = TopicPosition(self.location, position, self.options.accept_loss)
        count = 100
        while not self.options.stopped() and (self.options.watch or not self._is_finished()):
            if time.monotonic() >= self._refresh_at:
                self._refresh()
            messages, events = self._fetch(count)
            if messages:
                size = sum(map(len, messages)) + 1
                count = min(max(len(messages) * BATCH_BYTES // size, 1), MOST_MESSAGES)
                for delivery in self._deliveries(messages):
                    position = delivery.position
                    yield delivery
            rejects = self._handle(events)
            self._check_faults()
            self._measure_lag()
            if (self._assigned or rejects) and (moved := self._position.to_tree()) != position:
                yield Delivery(None, position := moved, rejects)
            elif not messages:
                yield None

    def committed(self, position: dict[str, Any]) -> None:
        self._group.commit({number: at for number, at in position["offsets"] if at is not None})

    def close(self) -> None:
        close_in_time(self._consumer, self._admin, self._group)

    def _is_finished(self) -> bool:
        return bool(self._finished) and self._finished >= self._position.cursors.keys()

    def _fetch(self, count: int) -> tuple[list[Any], list[Any]]:
        """The next messages, and the errors and ends of partitions that came among them."""
        fetched = self._consumer.consume(count, WAIT)
        if not fetched or not self._is_same_topic():
            return [], []
        if not (events := [i for i, message in enumerate(fetched) if message.error()]):
            return fetched, []
        # The client may skip a damaged batch, and the position must not.
        damaged = [i for i in events if fetched[i].error().name() in _DAMAGE]
        fetched = fetched[: damaged[0] + 1] if damaged else fetched
        return [m for m in fetched if not m.error()], [m for m in fetched if m.error()]

    def _deliveries(self, messages: list[Any]) -> Iterator[Delivery]:
        """A message's rows go together, since no position lies between them."""
        try:
            parts, faults = self._messages.read(messages)
        except InputError as error:
            raise BadRecordError(str(error)) from None
        rejects = {
            index: Reject(self._place(messages[index]), reason, as_text(messages[index].value()))
            for index, reason in sorted(faults.items())
        }
        done = 0

        def place_of(indices: Sequence[int], row: int) -> str:
            return self._place(messages[indices[row]])

        for number, (batch, indices) in enumerate(parts or [(None, [])], 1):
            stop = len(messages) if number >= len(parts) else indices[-1] + 1
            for partition, last in {m.partition(): m for m in messages[done:stop]}.items():
                self._position.move(partition, last.offset() + 1, last.leader_epoch())
                if last.offset() + 1 >= self._goals[partition]:
                    self._finished.add(partition)
            aside = [reject for index, reject in rejects.items() if done <= index < stop]
            done = stop
            yield Delivery(
                batch, self._position.to_tree(), aside, functools.partial(place_of, indices)
            )

    def _place(self, message: Any, offset: int | None = None) -> str:
        offset = message.offset() if offset is None else offset
        return f"{self._client.topic}, partition {message.partition()}, offset {offset}"

    def _handle(self, events: list[Any]) -> list[Reject]:
        """Act on errors and on ends of partitions. Returns what is set aside."""
        rejects, halted = [], set()
        for event in events:
            error, partition = event.error(), event.partition()
            if partition in halted or _OF_GROUP.search(name := error.name()):
                continue
            if name == "_PARTITION_EOF":  # Only this tells of a transaction's closing marker.
                self._position.skip_to(partition, event.offset())
                self._finished.add(partition)
            elif name in ("_AUTO_OFFSET_RESET", "OFFSET_OUT_OF_RANGE"):
                halted.add(partition)
                if (cut := _CUT.search(error.str())) and int(cut[1]) >= 0:
                    self._position.cut_back(partition, int(cut[1]), int(cut[2]))
                else:
                    self._refused[partition, self._position.start(partition)[0]] += 1
            elif name in _DAMAGE:
                halted.add(partition)
                rejects.append(self._step_over(event))
            elif _PASSING.search(name) or error.retriable():
                self._client.faults(error)
            else:
                self._client.faults.refusal = error
        if halted:
            self._reconnect()
        return rejects

    def _step_over(self, event: Any) -> Reject:
        """Set aside the next offset of a damaged batch. The client tells only where it begins."""
        offset = max(event.offset() or 0, self._position.cursors[event.partition()].offset or 0)
        place = self._place(event, offset)
        reason = f"The message at {place} is damaged: {self._client.words(event.error())}."
        if not self.options.tolerant:
            raise BadRecordError(reason)
        self._position.move(event.partition(), offset + 1, None)
        return Reject(place, reason, "")

    def _refresh(self) -> None:
        """Look at the topic, start on partitions that are not being read, and note an outage."""
        faults, position = self._client.faults, self._position
        try:
            leaders = self._admin.partitions()
            topic_id = self._admin.topic_id(required=position.topic_id is not None)
            if position.adopt(topic_id, leaders):
                for state in (self._ends, self._goals, self._finished, self._refused):
                    state.clear()
                self._reconnect()
            self._ends = self._admin.offsets([p for p in leaders if leaders[p]], oldest=False)
            silent = position.cursors.keys() - self._ends.keys()
            if not silent and not self.reachable:  # Any log may have been cut back meanwhile.
                self._reconnect()
            self._assign(self._admin.offsets(self._ends.keys() - self._assigned, oldest=True))
            silent |= position.cursors.keys() - self._assigned
            cause = f"partition {min(silent)} has no leader that answers" if silent else None
            unknown = False
        except self._kafka.KafkaException as failure:
            self._note_fault(error := failure.args[0])
            unknown = error.name() == "UNKNOWN_TOPIC_OR_PART"
            cause = "there is no such topic" if unknown else "no broker answers"
        self._admin.poll()
        if cause and faults.latest is not None and not unknown:
            cause += f" ({self._client.words(faults.latest)})"
        self._check_faults()
        self._report(cause, for_ever=self.options.watch and not (unknown and not position.cursors))
        faults.latest = None
        self._refresh_at = time.monotonic() + (REFRESH if self._assigned else REFRESH / 10)

    def _assign(self, oldest: dict[int, int]) -> None:
        """Start on these partitions, given the oldest offset of each."""
        position = self._position
        latest = self._client.settings.get("auto.offset.reset") in ("latest", "end", "largest")
        position.check_oldest(oldest)
        for number, low in oldest.items():
            if position.cursors[number].offset is None:
                position.move(number, self._ends[number] if latest else low, None)
            elif self._refused[number, position.start(number)[0]] > 1:
                # The first refusal may have been of an offset whose epoch had not been checked.
                del self._refused[number, position.start(number)[0]]
                position.reset(number, low)
            self._goals.setdefault(number, self._ends[number])
        parts = [
            self._kafka.TopicPartition(self._client.topic, number, offset, leader_epoch=epoch)
            for number, (offset, epoch) in ((n, position.start(n)) for n in oldest)
        ]
        if not parts:
            return
        try:
            # A consumer that does not yet know the leaders may take a second to look them up.
            self._consumer.list_topics(self._client.topic, ANSWER)
            self._consumer.incremental_assign(parts)
            for part in parts:
                if position.cursors[part.partition].anchor:
                    self._consumer.seek(part)  # Unlike assigning, this has the epoch checked.
        except self._kafka.KafkaException:
            self._reconnect()
            raise
        self._assigned |= oldest.keys()

    def _reconnect(self) -> None:
        """Drop all that was fetched ahead. The next refresh starts again from the position."""
        if self._assigned or self._consumer.assignment():
            old = self._consumer
            self._consumer = self._client.make(self._kafka.Consumer, _DEFAULTS, _FIXED)
            close_in_time(old)
        self._assigned, self._refresh_at = set(), 0.0

    def _is_same_topic(self) -> bool:
        """Whether what was just fetched is of the position's topic. If in doubt, it is dropped.

        The client goes on at its offsets in a new topic of the same name, without a word.
        """
        known = self._position.topic_id
        try:
            if known is None or self._admin.topic_id(required=True) == known:
                return True
        except self._kafka.KafkaException as failure:
            self._note_fault(failure.args[0])
        self._reconnect()
        return False

    def _note_fault(self, error: Any) -> None:
        if error.name() in _REFUSALS:
            self._client.faults.refusal = error
        elif self._client.faults.latest is None:
            self._client.faults(error)

    def _check_faults(self) -> None:
        if refusal := self._client.refusal():
            raise InputError(f"Cannot read {self.location}: {refusal}")
        if self._client.faults.latest is not None and self.reachable:  # It may be an outage.
            self._refresh_at = min(self._refresh_at, time.monotonic() + REFRESH / 10)

    def _report(self, cause: str | None, *, for_ever: bool) -> None:
        """Tell of the start and the end of an outage, or give up. `cause` is None without one."""
        if cause and self.reachable:
            self._lost_at, self._cause = time.monotonic(), cause
            self.options.note(f"No answer from {self.location}: {cause}. Trying again.")
        elif not cause and not self.reachable:
            self.options.note(f"{self.location} answers again.")
        self.reachable = not cause
        if cause and not for_ever and time.monotonic() - self._lost_at >= PATIENCE:
            raise InputError(
                f"{self.location} has not answered for {PATIENCE:.0f} seconds: {self._cause}. "
                "Check its address."
            )

    def _measure_lag(self) -> None:
        """In an outage more may be waiting, so a lag of 0 is then given as unknown."""
        lag = 0
        for number, end in self._ends.items():
            if number in self._assigned:
                part = self._kafka.TopicPartition(self._client.topic, number)
                end = max(end, self._consumer.get_watermark_offsets(part, cached=True)[1])
            lag += max(end - (self._position.cursors[number].offset or 0), 0)
        self.lag = lag if lag or self.reachable else None


def close_in_time(*clients: Any) -> None:
    """Closing has no time limit of its own while the broker is away, and no row depends on it."""
    threads = [threading.Thread(target=client.close, daemon=True) for client in clients]
    deadline = time.monotonic() + FAREWELL
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))


@hookimpl
def streamsc_register_sources() -> list[type[Feed]]:
    return [Kafka]
