"""Librdkafka's own mock cluster, on loopback. It lasts as long as this object."""

import itertools
import json

import confluent_kafka


class Broker:
    def __init__(self):
        own = {"test.mock.num.brokers": 1, "enable.metrics.push": False, "log_level": 0}
        self.producer = confluent_kafka.Producer(own | {"linger.ms": 1})
        [broker] = self.producer.list_topics(timeout=10).brokers.values()
        assert broker.host == "127.0.0.1"
        self.address, self._turns = f"127.0.0.1:{broker.port}", itertools.count()

    def uri(self, topic):
        self.producer.list_topics(topic, timeout=10)  # This makes it, with four partitions.
        return f"kafka://{self.address}/{topic}"

    def send(self, topic, messages, partition=None):
        for message in messages:
            value = json.dumps(message).encode() if isinstance(message, dict) else message
            own = next(self._turns) % 4 if partition is None else partition
            self.producer.produce(topic, value, partition=own)
        assert self.producer.flush(30) == 0

    def consumer(self, group="test", **more):
        own = {"bootstrap.servers": self.address, "group.id": group, "enable.metrics.push": False}
        return confluent_kafka.Consumer(own | {"enable.auto.commit": False, "log_level": 0} | more)

    def committed(self, topic, group="streamsc"):
        consumer = self.consumer(group)
        found = consumer.committed(partitions(topic), timeout=10)
        consumer.close()
        return sum(max(own.offset, 0) for own in found)


def partitions(topic):
    return [confluent_kafka.TopicPartition(topic, number, 0) for number in range(4)]
