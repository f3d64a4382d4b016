import contextlib
import json
import logging
import socket
import threading
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from broker import Broker, partitions
from streamsc import FeedOptions, StreamscWarning
from streamsc.errors import InputError, SettingError
from streamsc.feeds import kafka
from streamsc.feeds.messages import Messages
from streamsc.testing import check_source


@pytest.fixture(scope="module")
def broker():
    return Broker()


def arrow(rows):
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows)
    with pa.ipc.new_stream(buffer := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table, 2)
    return buffer.getvalue().to_pybytes()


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
    with pytest.raises(InputError, match="mixed, partition 2, offset 85 is cut short"):
        job.run(uri, watch=False)
    with job.running(uri, rejects="bad") as until:
        broker.send("mixed", records[410:500])
        until(lambda: len(job.ids()) >= 500)
    assert job.ids() == list(range(500))
    assert sorted(own["place"] for own in job.rejects()) == [
        f"mixed, partition 2, offset {i}" for i in range(85, 90)
    ]
    assert broker.committed("mixed") == 417


def test_the_quick_reading_equals_the_plain_one():
    first = b'{"id": 1, "at": "2020-01-01", "v": [0.5, 1]}'
    for later in (
        [b'{"id": 9007199254740993, "at": "2020-01-02", "v": [1e-7, 2.5]}', first],
        [b'{"id": 1.5, "at": null, "v": [null, 0.5]}', b'{"id": 2, "at": "x", "new": 3}'],
        [first + first, b""],
        [first + b"\n" + first, b'{"id": 1, "id": 2}', b'{"at": "\xff"}'],
    ):
        found = []
        for quick in (True, False):
            rejected = []
            messages = Messages(lambda *own, into=rejected: into.append(own), str)
            list(messages.batches([first]))
            messages._schema = messages._schema if quick else None
            found.append(([batch.to_pylist() for batch, _ in messages.batches(later)], rejected))
        assert found[0] == found[1]


def test_partitions_that_are_added(broker, job, records, monkeypatch):
    shown = [0, 1]
    monkeypatch.setattr(kafka.Kafka, "_listed", lambda _: shown)
    broker.send("grown", records[:600])
    with job.running(broker.uri("grown")) as until:
        until(lambda: len(job.ids()) == 300)
        shown.append(2)
        until(lambda: len(job.ids()) == 450)
    shown.append(3)
    job.run(broker.uri("grown"), watch=False)
    assert job.ids() == list(range(600))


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


def test_a_lost_broker_is_waited_for(broker, job, records, monkeypatch, caplog):
    """The mock cannot be stopped and started, so its client is made to fail as it then would."""
    caplog.set_level(logging.INFO, "streamsc")
    down, real = threading.Event(), kafka.Kafka._listed

    def listed(self):
        if down.is_set():
            raise self._kafka.KafkaException(
                self._kafka.KafkaError(self._kafka.KafkaError._TRANSPORT)
            )
        return real(self)

    monkeypatch.setattr(kafka.Kafka, "_listed", listed)
    broker.send("lost", records[:300])
    down.set()
    with job.running(broker.uri("lost")) as until:
        until(lambda: "No answer from" in caplog.text)
        down.clear()
        until(lambda: len(job.ids()) == 300)
    assert (caplog.text.count("No answer from"), caplog.text.count("answers again")) == (1, 1)


def test_a_run_that_is_to_end_gives_up_on_a_silent_port(job, monkeypatch):
    monkeypatch.setattr(kafka, "PATIENCE", 0)
    monkeypatch.setattr(kafka, "ANSWER", 0.1)
    with socket.socket() as own, pytest.raises(InputError, match="has not answered"):  # noqa: PT012
        own.bind(("127.0.0.1", 0))
        job.run(f"kafka://127.0.0.1:{own.getsockname()[1]}/t", watch=False)


def test_client_settings_stay_secret(broker, job, records):
    Path("k").write_text("# ours\ngroup.id = ours\nssl.key.password=hunter2\n")
    broker.send("secret", records[:300])
    job.run(uri := broker.uri("secret"), watch=False, kafka_config="k")
    assert broker.committed("secret", "ours") == 300
    assert b"hunter2" not in Path("c").read_bytes()
    for line in (
        "hunter2",
        "hunter2=x",
        "session.timeout.ms=hunter2",
        "ssl.endpoint.identification.algorithm=hunter2",
    ):
        Path("k").write_text(line)
        with pytest.raises(SettingError) as error:
            kafka.Kafka(uri, FeedOptions(config="k"))
        assert "hunter2" not in str(error.value)
    with pytest.raises(SettingError, match=r"^kafka://127.0.0.1:1/t must have the form"):
        kafka.Kafka("kafka://me:hunter2@127.0.0.1:1/t", FeedOptions())


@pytest.mark.parametrize("format", [None, "ipc"])
def test_a_topic_as_output(broker, job, records, format):
    job.run(
        records[:300], output=(uri := broker.uri(f"to-{format}")), format=format, checkpoint=None
    )
    job.run(uri, watch=False, prefix="again_", features="v")
    table = pq.read_table("out")
    assert job.ids() == list(range(300))
    assert sorted(set(table["cluster"].to_pylist())) == [0, 1, 2]
    with pytest.raises(InputError, match="has no end"):
        streamsc.fit(uri)


def test_retention_during_a_first_run_is_not_a_new_start(broker, records, monkeypatch):
    monkeypatch.setitem(kafka._DEFAULTS, "queued.max.messages.kbytes", 100)
    broker.send("overtaken", records[:5], 1)
    options = FeedOptions(watch=True, accept_loss=True)
    with contextlib.closing(kafka.Kafka(broker.uri("overtaken"), options)) as feed:
        deliveries, ids = filter(None, feed.read(None)), []

        def read_up_to(last):
            while last not in ids:
                ids.extend(next(deliveries).batch["id"].to_pylist())

        read_up_to(4)
        for row in records[5:30]:
            broker.send("overtaken", [json.dumps(row).encode() + b" " * 500_000], 0)
        with pytest.warns(StreamscWarning, match="Retention has removed"):
            read_up_to(29)
    assert ids == sorted(set(ids))


def test_messages_that_cannot_be_joined_are_all_delivered(broker, job, records):
    """Each has a dictionary of its own, and their indices could not count them all."""
    for start in range(0, 300, 100):
        words = pa.array(map(str, range(start, start + 100))).cast(pa.dictionary("int8", "string"))
        table = pa.Table.from_pylist(records[start : start + 100]).append_column("word", words)
        broker.send("words", [arrow(table)], 0)
    job.run(broker.uri("words"), watch=False, keep="id")
    assert job.ids() == list(range(300))
