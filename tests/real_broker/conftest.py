import json
import os
import time

import pytest
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from real_broker.node import Node
from streamsc.feeds import kafka


@pytest.fixture(scope="package")
def node(tmp_path_factory):
    if not os.environ.get("STREAMSC_KAFKA"):
        pytest.skip("STREAMSC_KAFKA=1 starts a real broker")
    with Node(tmp_path_factory.mktemp("kafka")) as running:
        yield running


@pytest.fixture
def topic(node, request, monkeypatch, tmp_path):
    """A topic for this test alone, which is not yet made, and an empty working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(kafka, "WAIT", 0.05)
    return Topic(node, "".join(filter(str.isalnum, request.node.name)))


class Topic:
    def __init__(self, node, name):
        self.node, self.name, self.uri = node, name, f"kafka://{node.address}/{name}"
        self.admin = AdminClient(node.client_settings())

    def create(self, partitions=1, **config):
        """`config` has the topic's settings, with underscores for dots."""
        settings = {name.replace("_", "."): str(value) for name, value in config.items()}
        self.admin.create_topics([NewTopic(self.name, partitions, config=settings)])[
            self.name
        ].result()
        self.wait_until(lambda: self.span(partitions - 1))

    def delete(self):
        self.admin.delete_topics([self.name])[self.name].result()
        self.wait_until(lambda: self.name not in self.admin.list_topics(timeout=10).topics)

    def producer(self, transactional=False, **more):
        settings = self.node.client_settings() | {"enable.idempotence": True} | more
        if transactional:
            producer = Producer(settings | {"transactional.id": self.name})
            producer.init_transactions(60)
            return producer
        return Producer(settings)

    def send(self, records, producer=None, key=lambda _: None):
        producer, errors = self.producer() if producer is None else producer, []
        for record in records:
            value = json.dumps(record) if isinstance(record, dict) else record
            producer.produce(
                self.name, value, key(record), on_delivery=lambda error, _: errors.append(error)
            )
        assert producer.flush(60) == 0
        assert errors == [None] * len(records)

    def transact(self, producer, records, commit):
        producer.begin_transaction()
        self.send(records, producer)
        (producer.commit_transaction if commit else producer.abort_transaction)(60)

    def consumer(self, group="test"):
        return Consumer(self.node.client_settings() | {"group.id": group})

    def span(self, partition=0):
        """A partition's oldest offset and its end, short of any open transaction."""
        consumer = self.consumer()
        try:
            return consumer.get_watermark_offsets(TopicPartition(self.name, partition), 10)
        except KafkaException:
            return None
        finally:
            consumer.close()

    def remove_before(self, offset):
        for answer in self.admin.delete_records([TopicPartition(self.name, 0, offset)]).values():
            answer.result()

    @property
    def segment(self):
        """The first file of the first partition's log."""
        return self.node.folder / "logs" / f"{self.name}-0" / f"{0:020}.log"

    @staticmethod
    def wait_until(holds):
        deadline = time.monotonic() + 120
        while not holds():
            assert time.monotonic() < deadline
            time.sleep(0.05)
