"""A reader's other business with Kafka: a topic's id, leaders and ends, and a group's offsets."""

import contextlib
from collections.abc import Collection

from streamsc.io.kafka import Client, library

# Seconds to wait for an answer. It is short, since a stop waits for it.
ANSWER = 3.0
# What a broker before Kafka 2.8 gives as every topic's id.
_NO_ID = "A" * 22
# The group that gets a job's offsets, unless the settings name one.
GROUP = {"group.id": "streamsc"}


class TopicAdmin:
    """Questions about a client's topic. They raise the library's `KafkaException`."""

    def __init__(self, client: Client) -> None:
        self._kafka, self._topic = library(), client.topic
        fixed = {"allow.auto.create.topics": False}
        self._admin = client.make(self._kafka.admin.AdminClient, {}, fixed)
        self._has_controller = False

    def partitions(self) -> dict[int, bool]:
        """Whether each partition has a leader."""
        cluster = self._admin.list_topics(self._topic, timeout=ANSWER)
        topic = cluster.topics[self._topic]
        if topic.error is not None:
            raise self._kafka.KafkaException(topic.error)
        self._has_controller = cluster.controller_id in cluster.brokers
        return {number: part.leader in cluster.brokers for number, part in topic.partitions.items()}

    def topic_id(self, *, required: bool) -> str | None:
        """The id, as Kafka's tools print it, or None from a cluster that has no ids.

        The client asks the controller. A cluster that named none in `partitions` is not asked,
        unless the id is `required`.
        """
        if not (required or self._has_controller):
            return None
        topics = self._kafka.TopicCollection([self._topic])
        answer = self._admin.describe_topics(topics, request_timeout=ANSWER)[self._topic]
        text = str(answer.result().topic_id).replace("+", "-").replace("/", "_")
        return None if text == _NO_ID else text

    def offsets(self, partitions: Collection[int], *, oldest: bool) -> dict[int, int]:
        """The oldest offset, or the end, of those partitions whose leaders answer."""
        if not partitions:
            return {}
        specs = self._kafka.admin.OffsetSpec
        spec = specs.earliest() if oldest else specs.latest()
        answers = self._admin.list_offsets(
            {self._kafka.TopicPartition(self._topic, number): spec for number in partitions},
            isolation_level=self._kafka.IsolationLevel.READ_COMMITTED,
            request_timeout=ANSWER,
        )
        found = {p.partition: a.result().offset for p, a in answers.items() if not a.exception()}
        return {number: offset for number, offset in found.items() if offset >= 0}

    def poll(self) -> None:
        """Pass the connection's errors on to the client's `faults`."""
        self._admin.poll(0)

    def close(self) -> None:
        self._admin = None  # The library disconnects when the last reference goes.


class GroupOffsets:
    """Tells a consumer group of a job's offsets, for lag monitors. Failing at that costs no row.

    It has a consumer that reads nothing, since the admin client's call for this can abort the
    process when a broker goes away.
    """

    def __init__(self, client: Client) -> None:
        self._kafka, self._topic = library(), client.topic
        # Closing waits this long for a missing or a silent coordinator.
        waits = dict.fromkeys(("session.timeout.ms", "socket.timeout.ms"), int(1000 * ANSWER))
        fixed = {"enable.auto.commit": False, "group.protocol": "classic"}
        self._consumer = client.make(self._kafka.Consumer, GROUP, fixed | waits)

    def commit(self, offsets: dict[int, int]) -> None:
        """This does not wait."""
        parts = [self._kafka.TopicPartition(self._topic, *pair) for pair in offsets.items()]
        with contextlib.suppress(self._kafka.KafkaException):
            self._consumer.consume(100, 0)  # Drops the answers to earlier commits.
            if parts:
                self._consumer.commit(offsets=parts, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()
