"""Reading a topic, against librdkafka's mock. tests/real_broker has what the mock cannot do."""

import contextlib
import json
import socket
import threading
import time
import types
from pathlib import Path

import pytest
from confluent_kafka import KafkaError

import streamsc
from broker import Broker, partitions
from raw_records import MAKERS
from streamsc import FeedOptions, StreamscWarning
from streamsc.errors import InputError, SettingError
from streamsc.feeds import kafka, kafka_admin
from streamsc.io.kafka import Faults
from streamsc.testing import check_source
from synthetic import accuracy
from topic_reader import Reader, arrow, numbered, read


@pytest.fixture(scope="module")
def broker():
    return Broker()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(kafka_admin, "ANSWER", 0.3)


def test_kafka_conforms(broker):
    check_source(
        kafka.Kafka, broker.uri("conform"), lambda batch: broker.send("conform", batch.to_pylist())
    )


def test_records_batches_and_rejects_come_once(broker, job, records):
    uri = broker.uri("mixed")
    broker.send("mixed", records[:300])
    job.run(uri, watch=False)
    bad = [b"{", b"\xff\xfe", arrow(records[:4])[:-40], {"id": -1, "v": [1.5]}, b"7"]
    broker.send(
        "mixed", [*records[300:310], *bad, None, arrow(records[310:400]), *records[400:410]], 2
    )
    with pytest.raises(InputError, match=r"mixed, partition 2, offset 85 is cut short.*--rejects"):
        job.run(uri, watch=False)
    with job.running(uri, rejects="bad") as until:
        broker.send("mixed", records[410:500])
        until(lambda: len(job.ids()) >= 500)
    assert job.ids() == list(range(500))
    assert sorted(reject["place"] for reject in job.rejects()) == [
        f"mixed, partition 2, offset {i}" for i in range(85, 90)
    ]
    assert broker.committed("mixed") == 417


def test_partitions_that_are_added(broker, monkeypatch):
    shown = {0: True, 1: True}
    monkeypatch.setattr(kafka_admin.TopicAdmin, "partitions", lambda _: shown)
    broker.send("grown", numbered(0, 40))
    with Reader(broker.uri("grown"), watch=True) as reader:
        reader.until(lambda: len(reader.ids) == 20)
        shown[2] = True
        reader.until(lambda: len(reader.ids) == 30)
    shown[3] = True
    assert sorted(reader.ids + read(broker.uri("grown"), reader.position).ids) == list(range(40))


def test_a_first_run_may_start_at_the_end(broker):
    Path("k").write_text("auto.offset.reset=latest")
    broker.send("late", numbered(0, 8))
    first = read(uri := broker.uri("late"), config="k")
    broker.send("late", numbered(8, 12))
    assert (first.ids, sorted(read(uri, first.position, config="k").ids)) == ([], [8, 9, 10, 11])


def test_a_run_that_is_to_end_leaves_later_messages(broker):
    broker.send("busy", numbered(0, 4))

    def add_more():
        broker.send("busy", numbered(4, 8))

    with Reader(broker.uri("busy")) as reader:
        reader.until(add_more)
    assert sorted(reader.ids)[:4] == [0, 1, 2, 3]
    assert len(reader.ids) < len(broker.messages("busy"))


def test_a_cluster_without_topic_ids_is_read():
    old = Broker(topic_ids=False)
    old.send("t", numbered(0, 4), 0)
    first = read(old.uri("t"))
    old.send("t", numbered(4, 6), 0)
    assert (first.position["topic_id"], read(old.uri("t"), first.position).ids) == (None, [4, 5])


def test_another_topic_of_the_same_name_is_an_error(broker):
    broker.send("twin", numbered(0, 5), 0)
    position, other = read(broker.uri("twin")).position, Broker()
    other.send("twin", numbered(100, 110), 0)
    with pytest.raises(InputError, match=f"made again.*not {position['topic_id']}.*--accept-loss"):
        read(other.uri("twin"), position)
    with pytest.warns(StreamscWarning, match="Going on from the new topic's oldest"):
        assert read(other.uri("twin"), position, accept_loss=True).ids == list(range(100, 110))


@pytest.mark.parametrize(
    ("offsets", "words"),
    [([[0, 9]], "no longer leads up to offset 9"), ([[7, 1]], "made again")],
)
def test_offsets_alone_show_a_topic_that_has_become_smaller(broker, offsets, words):
    broker.send(topic := f"smaller{offsets[0][0]}", numbered(0, 5), 0)
    with pytest.raises(InputError, match=words):
        read(broker.uri(topic), {"offsets": offsets})
    with pytest.warns(StreamscWarning, match=words):
        reader = read(broker.uri(topic), {"offsets": offsets}, accept_loss=True)
    assert reader.ids == list(range(5))


def test_what_retention_removed_is_counted(broker, job, records):
    broker.send("short", records[:300], 0)
    job.run(uri := broker.uri("short"), watch=False)
    for row in records[300:320]:
        broker.send("short", [json.dumps(row).encode() + b" " * 500_000], 0)
    consumer = broker.consumer()
    oldest = consumer.get_watermark_offsets(partitions("short")[0], 10)[0]
    consumer.close()
    with pytest.raises(InputError, match=f"removed {oldest - 300} unread messages.*--accept-loss"):
        job.run(uri, watch=False)
    with pytest.warns(StreamscWarning, match="Going on from the oldest"):
        job.run(uri, watch=False, accept_loss=True)
    assert job.ids() == [*range(300), *range(oldest, 320)]


def test_a_lost_broker_is_waited_for(impatient):
    broker = Broker()
    broker.send("t", numbered(0, 4), 0)
    with Reader(broker.uri("t"), watch=True) as reader:
        reader.until(lambda: reader.feed.lag == 0)
        broker.control("broker_set_down", 1)
        reader.until(lambda: reader.notes)
        assert (reader.feed.reachable, reader.feed.lag) == (False, None)
        broker.control("broker_set_up", 1)
        broker.send("t", numbered(4, 8), 0)
        reader.until(lambda: len(reader.ids) >= 8 and reader.feed.lag == 0)
    assert (reader.ids, reader.feed.reachable) == (list(range(8)), True)
    assert reader.notes[0].startswith("No answer from")
    assert reader.notes[-1].endswith("answers again.")


def test_offsets_are_committed_while_the_broker_comes_and_goes():
    Path("k").write_text("reconnect.backoff.ms=5\nreconnect.backoff.max.ms=10")
    broker = Broker()
    with contextlib.closing(kafka.Kafka(broker.uri("t"), FeedOptions(config="k"))) as feed:
        for offset in range(400):
            if offset % 10 == 0:
                broker.control("broker_set_up" if offset % 20 else "broker_set_down", 1)
            feed.committed({"offsets": [[0, offset]]})
            time.sleep(0.005)
        deadline = time.monotonic() + 60
        while broker.committed("t") != 400:
            assert time.monotonic() < deadline
            feed.committed({"offsets": [[0, 400]]})


def test_a_partition_without_a_leader_holds_up_no_other(broker, monkeypatch):
    uri = broker.uri("lame")
    broker.send("lame", numbered(0, 3), 0)
    broker.send("lame", numbered(3, 6), 2)
    broker.control("partition_set_leader", "lame", 2, -1)
    with Reader(uri, watch=True) as reader:
        reader.until(lambda: len(reader.ids) == 3)
    assert "partition 2 has no leader" in reader.notes[0]
    monkeypatch.setattr(kafka, "PATIENCE", 0)
    with pytest.raises(InputError, match="partition 2 has no leader"):
        read(uri, reader.position)
    broker.control("partition_set_leader", "lame", 2, 1)
    assert read(uri, reader.position).ids == [3, 4, 5]


def test_only_a_topic_that_was_never_seen_is_given_up(broker, monkeypatch):
    monkeypatch.setattr(kafka, "PATIENCE", 0)
    broker.send("shy", numbered(0, 3), 0)
    position = read(uri := broker.uri("shy")).position
    broker.send("shy", numbered(3, 6), 0)
    broker.control("topic_set_error", "shy", KafkaError.UNKNOWN_TOPIC_OR_PART)
    with pytest.raises(InputError, match="there is no such topic"):
        read(uri, watch=True)
    with Reader(uri, position, watch=True) as reader:
        reader.until(lambda: reader.notes)
        broker.control("topic_set_error", "shy", 0)
        reader.until(lambda: len(reader.ids) == 3)
    assert reader.ids == [3, 4, 5]


def test_a_silent_port_is_given_up_or_left_at_a_stop(impatient, monkeypatch):
    monkeypatch.setattr(kafka, "PATIENCE", 0)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        uri = f"kafka://127.0.0.1:{silent.getsockname()[1]}/t"
        with pytest.raises(InputError, match=r"has not answered.*Connection refused"):
            read(uri)
        with Reader(uri, watch=True, stopped=lambda: bool(reader.notes)) as reader:
            reader.until(lambda: False)
    assert (len(reader.notes), reader.position) == (1, None)


def test_a_connection_that_breaks_during_the_login_is_no_wrong_password():
    faults, failed = Faults(), "SASL PLAIN mechanism handshake failed: "
    faults(KafkaError(KafkaError._AUTHENTICATION, f"{failed}Local: Broker transport failure"))
    assert faults.refusal is None
    faults(KafkaError(KafkaError._AUTHENTICATION, f"{failed}Broker: Unsupported SASL mechanism"))
    assert faults.refusal is not None


def test_client_settings_stay_secret(broker, job, records):
    Path("k").write_text("# ours\ngroup.id = ours\nssl.key.password=hunter2\nlog_level=3\n")
    broker.send("secret", records[:300])
    job.run(uri := broker.uri("secret"), watch=False, kafka_config="k")
    assert broker.committed("secret", "ours") == 300
    assert b"hunter2" not in Path("c").read_bytes()
    for line in (
        "hunter2",
        "hunter2=x",
        "hunter2.x=",
        "session.timeout.ms=hunter2",
        "ssl.endpoint.identification.algorithm=hunter2",
    ):
        Path("k").write_text(line)
        with pytest.raises(SettingError) as error:
            kafka.Kafka(uri, FeedOptions(config="k"))
        assert "hunter2" not in str(error.value)
    with pytest.raises(SettingError, match=r"^kafka://127.0.0.1:1/t must have the form"):
        kafka.Kafka("kafka://me:hunter2@127.0.0.1:1/t", FeedOptions())


def test_retention_during_a_first_run_is_not_a_new_start(broker, monkeypatch):
    monkeypatch.setitem(kafka._DEFAULTS, "queued.max.messages.kbytes", 100)
    broker.send("overtaken", numbered(0, 5), 1)
    with Reader(broker.uri("overtaken"), watch=True, accept_loss=True) as reader:
        reader.until(lambda: 4 in reader.ids)
        for row in numbered(5, 30):
            broker.send("overtaken", [json.dumps(row).encode() + b" " * 500_000], 0)
        with pytest.warns(StreamscWarning, match="Retention has removed"):
            reader.until(lambda: 29 in reader.ids)
    assert reader.ids == sorted(set(reader.ids))


def test_a_client_that_will_not_close_holds_up_no_stop(monkeypatch):
    monkeypatch.setattr(kafka, "FAREWELL", 0.5)
    never, closed = threading.Event(), []
    stuck = types.SimpleNamespace(close=lambda: closed.append(never.wait(60)))
    kafka.close_in_time(stuck, types.SimpleNamespace(close=lambda: closed.append("in time")))
    assert closed == ["in time"]
    never.set()


@pytest.mark.parametrize("kind", MAKERS)
def test_records_with_strings(broker, kind, tmp_path):
    table, truth = MAKERS[kind](900)
    broker.send(kind, table.to_pylist())
    out, checkpoint = f"{tmp_path}/out/", tmp_path / "job.ssc"
    streamsc.run(broker.uri(kind), out, checkpoint=checkpoint, watch=False)
    assert accuracy(truth, streamsc.Model.load(checkpoint).predict(table)) > 0.97
