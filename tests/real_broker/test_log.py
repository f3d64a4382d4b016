"""What a real broker's log can do to a reader's position."""

import json
import os

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from streamsc import StreamscWarning
from streamsc.errors import InputError
from streamsc.feeds import kafka
from streamsc.feeds.contract import BadRecordError
from streamsc.testing import check_source
from topic_reader import Reader, numbered, read


def test_the_feed_conforms(topic):
    topic.create(3)
    check_source(kafka.Kafka, topic.uri, lambda batch: topic.send(batch.to_pylist()))


def test_a_misspelt_topic_is_an_error_and_is_not_made(topic, monkeypatch):
    monkeypatch.setattr(kafka, "PATIENCE", 1)
    with pytest.raises(InputError, match="there is no such topic"):
        read(topic.uri, watch=True)
    assert topic.name not in topic.admin.list_topics(timeout=10).topics


def test_partitions_that_are_added_are_read(topic, monkeypatch):
    monkeypatch.setattr(kafka, "REFRESH", 0.5)
    topic.create()
    topic.send(numbered(0, 5))
    with Reader(topic.uri, watch=True) as reader:
        reader.until(lambda: reader.ids)
        topic.admin.create_partitions([NewPartitions(topic.name, 3)])[topic.name].result()
        topic.wait_until(lambda: topic.span(2))
        topic.send(numbered(5, 50), key=lambda record: str(record["id"]))
        reader.until(lambda: len(reader.ids) >= 50)
    assert sorted(reader.ids) == list(range(50))
    assert all(offset for _, offset in reader.position["offsets"])


def test_transactions_are_read_to_their_end(topic):
    topic.create()
    producer = topic.producer(transactional=True)
    for start, commit in ((0, True), (10, False), (20, True), (30, False)):
        topic.transact(producer, numbered(start, start + 10), commit)
    topic.wait_until(lambda: topic.span() == (0, 44))
    first = read(topic.uri)
    assert (first.ids, first.feed.lag) == ([*range(10), *range(20, 30)], 0)
    group, partition = topic.consumer("streamsc"), TopicPartition(topic.name, 0)
    with Reader(topic.uri, first.position, watch=True) as reader:
        reader.until(lambda: reader.feed.committed(first.position) or reader.feed.lag == 0)
    assert (reader.ids, group.committed([partition], 30)[0].offset) == ([], 44)
    group.close()

    topic.remove_before(44)  # After the last row there were only markers and aborted messages.
    producer.begin_transaction()
    topic.send(numbered(40, 50), producer)
    assert (second := read(topic.uri, first.position)).ids == []
    producer.commit_transaction(60)
    topic.wait_until(lambda: topic.span() == (44, 55))
    assert read(topic.uri, second.position).ids == list(range(40, 50))


def test_what_retention_removed_is_named(topic):
    topic.create()
    topic.send(numbered(0, 10))
    position = read(topic.uri).position
    topic.send(numbered(10, 20))
    topic.remove_before(14)
    with pytest.raises(InputError, match=r"4 unread messages .*partition 0, offsets 10 to 13"):
        read(topic.uri, position)
    with pytest.warns(StreamscWarning, match="Retention"):
        assert read(topic.uri, position, accept_loss=True).ids == list(range(14, 20))


def test_a_topic_made_again_is_an_error(topic, monkeypatch):
    """The new topic is longer than the old, so the offsets show nothing."""
    monkeypatch.setattr(kafka, "REFRESH", 3600)  # Only the check of what was fetched is left.
    topic.create()
    topic.send(numbered(0, 10))
    with (
        Reader(topic.uri, watch=True) as strict,
        Reader(topic.uri, watch=True, accept_loss=True) as lenient,
    ):
        strict.until(lambda: len(strict.ids) == 10)
        lenient.until(lambda: len(lenient.ids) == 10)
        topic.delete()
        topic.create()
        topic.send(numbered(100, 115))
        with pytest.raises(InputError, match="deleted and made again"):
            strict.until(lambda: len(strict.ids) > 10)
        with pytest.warns(StreamscWarning, match="deleted and made again"):
            lenient.until(lambda: 114 in lenient.ids)
    assert lenient.ids == [*range(10), *range(100, 115)]
    with pytest.raises(InputError, match=r"deleted and made again.*--accept-loss"):
        read(topic.uri, strict.position)
    stored = topic.segment.with_name("partition.metadata").read_text()
    assert f"topic_id: {lenient.position['topic_id']}" in stored


def test_a_power_cut_at_the_broker(topic, node):
    """One log loses its tail. Another has a transaction that is closed in the next epoch."""
    whole = type(topic)(node, "whole")
    whole.create()
    producer = whole.producer(transactional=True)
    whole.transact(producer, numbered(0, 5), commit=True)
    producer.begin_transaction()
    whole.send(numbered(5, 10), producer)
    topic.create()
    topic.send(numbered(0, 5))
    size = topic.segment.stat().st_size
    topic.send(numbered(5, 10))
    with Reader(topic.uri, watch=True) as running:
        running.until(lambda: len(running.ids) == 10)
        node.stop(kill=True)
        running.until(lambda: not running.feed.reachable)
        assert running.feed.lag is None
        os.truncate(topic.segment, size)
        node.start()
        topic.wait_until(topic.span)
        topic.send(numbered(100, 110))
        with pytest.raises(InputError, match=r"partition 0, was cut back. Offsets 5 to 9 were"):
            running.until(lambda: len(running.ids) > 10)
    with pytest.raises(InputError, match=r"Offsets 5 to 9 .*--accept-loss"):
        read(topic.uri, running.position)
    with pytest.warns(StreamscWarning, match="Going on from the cut"):
        assert read(topic.uri, running.position, accept_loss=True).ids == list(range(100, 110))

    producer.commit_transaction(60)
    whole.wait_until(lambda: whole.span() == (0, 12))
    first = read(whole.uri)
    whole.transact(producer, numbered(10, 15), commit=True)
    whole.wait_until(lambda: whole.span() == (0, 18))
    assert first.ids + read(whole.uri, first.position).ids == list(range(15))


def test_a_batch_damaged_on_the_brokers_disk_is_set_aside(topic):
    topic.create()
    producer = topic.producer(**{"compression.type": "gzip", "linger.ms": 1000})
    for start in (0, 3, 6):
        padded = [json.dumps(record) + " " * 500 for record in numbered(start, start + 3)]
        topic.send(padded, producer)
        if start == 0:
            second = topic.segment.stat().st_size
    with open(topic.segment, "r+b") as log:
        log.seek(second + 61)  # Past the batch's header.
        log.write(b"\xff" * 10)
    with pytest.raises(BadRecordError, match="offset 3 is damaged"):
        read(topic.uri)
    reader = read(topic.uri, tolerant=True)
    assert reader.ids == [0, 1, 2, 6, 7, 8]
    assert [reject.place.split()[-1] for reject in reader.rejects] == ["3", "4", "5"]
