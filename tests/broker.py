"""Librdkafka's own mock cluster, on loopback. It lasts as long as its `Broker`.

Python's client has no controls for the mock, so they are called in the C library that it loads.
"""

import ctypes
import functools
import itertools
import json
import weakref

import confluent_kafka
from confluent_kafka import cimpl

_C = ctypes.CDLL(cimpl.__file__)
for _name in ("conf_new", "new", "mock_cluster_new"):
    getattr(_C, f"rd_kafka_{_name}").restype = ctypes.c_void_p
_C.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
QUIET = {"enable.metrics.push": False, "log_level": 0}


class Broker:
    """One node, whose id is 1. Without `topic_ids` it names no controller to ask for them."""

    def __init__(self, topic_ids=True):
        settings = ctypes.c_void_p(_C.rd_kafka_conf_new())
        _C.rd_kafka_conf_set(settings, b"log_level", b"0", None, ctypes.c_size_t(0))
        handle = ctypes.c_void_p(_C.rd_kafka_new(0, settings, None, ctypes.c_size_t(0)))
        self._cluster = ctypes.c_void_p(_C.rd_kafka_mock_cluster_new(handle, 1))
        weakref.finalize(self, _destroy, self._cluster, handle)
        self.address = _C.rd_kafka_mock_cluster_bootstraps(self._cluster).decode()
        assert self.address.startswith("127.0.0.1:")
        if topic_ids:
            self.control("set_controller_id", 1)
        self._turns = itertools.count()

    def control(self, name, *arguments):
        """Call rd_kafka_mock_NAME on the cluster, with whole numbers and texts."""
        values = [value.encode() if isinstance(value, str) else value for value in arguments]
        getattr(_C, f"rd_kafka_mock_{name}")(self._cluster, *values)

    @functools.cached_property
    def producer(self):
        soon = {"linger.ms": 1, "reconnect.backoff.max.ms": 100}
        return confluent_kafka.Producer(QUIET | soon | {"bootstrap.servers": self.address})

    def uri(self, topic):
        self.producer.list_topics(topic, timeout=10)  # This makes it, with four partitions.
        return f"kafka://{self.address}/{topic}"

    def send(self, topic, messages, partition=None, **more):
        for message in messages:
            value = json.dumps(message).encode() if isinstance(message, dict) else message
            chosen = next(self._turns) % 4 if partition is None else partition
            self.producer.produce(topic, value, partition=chosen, **more)
        assert self.producer.flush(30) == 0

    def consumer(self, group="test", **more):
        given = {"bootstrap.servers": self.address, "group.id": group, "enable.auto.commit": False}
        return confluent_kafka.Consumer(QUIET | given | more)

    def messages(self, topic):
        """All that the topic holds."""
        consumer = self.consumer(**{"enable.partition.eof": True, "fetch.wait.max.ms": 10})
        consumer.assign(partitions(topic))
        found = []
        while sum(bool(message.error()) for message in found) < 4:
            found += consumer.consume(10_000, 0.05)
        consumer.close()
        return [message for message in found if not message.error()]

    def committed(self, topic, group="streamsc"):
        consumer = self.consumer(group)
        found = consumer.committed(partitions(topic), timeout=10)
        consumer.close()
        return sum(max(partition.offset, 0) for partition in found)


def partitions(topic):
    return [confluent_kafka.TopicPartition(topic, number, 0) for number in range(4)]


def _destroy(cluster, handle):
    _C.rd_kafka_mock_cluster_destroy(cluster)
    _C.rd_kafka_destroy(handle)
