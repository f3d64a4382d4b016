"""Writing to a topic, against librdkafka's mock."""

import json
import socket
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from broker import Broker
from streamsc.errors import InputError, OutputError
from streamsc.io.sinks import topic
from streamsc.io.sinks.topic import TopicSink
from streamsc.io.sinks.topic_messages import encoded

ROW = pa.record_batch({"id": [1]})


@pytest.fixture(scope="module")
def broker():
    return Broker()


def rows_in(value):
    is_json = value.startswith(b"{")
    return [json.loads(value)] if is_json else pa.ipc.open_stream(value).read_all().to_pylist()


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


@pytest.mark.parametrize("format", [None, "ipc"])
def test_keys_are_passed_on_in_their_order(broker, job, records, format):
    keys = [b"a", b"\xff\0", None]
    for i, record in enumerate(records[:240]):
        broker.producer.produce(f"keyed-{format}", json.dumps(record), keys[i % 3], partition=0)
    broker.producer.flush()
    source, output = broker.uri(f"keyed-{format}"), broker.uri(f"passed-{format}")
    job.run(source, output=output, format=format, watch=False, kafka_key="k")
    ids = {key: [] for key in keys}
    for message in broker.messages(f"passed-{format}"):
        ids[message.key()] += [row["id"] for row in rows_in(message.value())]
    assert [ids[keys[0]], ids[keys[1]], sorted(ids[None])] == [
        list(range(start, 240, 3)) for start in range(3)
    ]


def test_a_key_goes_to_the_partition_that_java_would_choose(broker, job, records):
    murmur2 = {"21": -973932308, "foobar": -790332482, "abc": 479470107}
    rows = [record | {"k": list(murmur2)[record["id"] % 3]} for record in records[:60]]
    job.run(rows, output=broker.uri("hashed"), checkpoint=None, kafka_key="k")
    found = {(message.key().decode(), message.partition()) for message in broker.messages("hashed")}
    assert found == {(key, (code & 0x7FFFFFFF) % 4) for key, code in murmur2.items()}


def test_any_column_can_give_the_key():
    batch = pa.record_batch({"n": [7, None], "raw": [b"\xfe", b""]})
    assert [key for key, _ in encoded(batch, "jsonl", "n", 1000)] == [b"7", None]
    assert [key for key, _ in encoded(batch, "jsonl", "raw", 1000)] == [b"\xfe", b""]
    with pytest.raises(InputError, match="--kafka-key names the column 'k'"):
        list(encoded(batch, "jsonl", "k", 1000))


WORDS = pa.array([f"{i:0100}" * (1 + 50 * (i == 7)) for i in range(1000)])
VIEWS, CODES = WORDS.cast(pa.string_view()), WORDS.dictionary_encode()


@pytest.mark.parametrize(
    "column",
    [
        WORDS,
        VIEWS,
        CODES,
        pa.DictionaryArray.from_arrays(CODES.indices, VIEWS),
        pa.LargeListArray.from_arrays(range(1001), VIEWS),
        pa.StructArray.from_arrays([CODES], ["word"]),
    ],
    ids=lambda column: str(column.type),
)
def test_arrow_messages_stay_within_their_size(column):
    batch = pa.record_batch({"text": column})
    values = [value for _, value in encoded(batch, "ipc", None, 10_000)]
    assert max(map(len, values)) <= 10_000
    assert len(values) < 40
    assert [row for value in values for row in rows_in(value)] == batch.to_pylist()


@pytest.mark.parametrize("kind", ["jsonl", "ipc"])
def test_a_row_too_large_for_a_message_is_found_beforehand(broker, kind):
    Path("k").write_text("message.max.bytes=5000\npartitioner=murmur2")
    sink, batch = TopicSink(broker.uri(f"small-{kind}"), kind, "k"), pa.record_batch({"w": WORDS})
    with pytest.raises(InputError, match=r"A row takes 5,\d+ bytes.*message.max.bytes"):
        sink.check(batch[:10])
    sink.check(batch[8:])
    sink.write(batch[8:])
    assert sum(len(rows_in(m.value())) for m in broker.messages(f"small-{kind}")) == 992


def test_an_output_that_has_answered_is_waited_for(monkeypatch):
    monkeypatch.setattr(topic, "SLOW", 0.2)
    broker, notes = Broker(), []

    def note(line):
        notes.append((line, sink.reachable))
        broker.control("broker_set_up", 1)

    (sink := TopicSink(broker.uri("t"), "jsonl", None, note=note)).write(ROW)
    notes.clear()
    monkeypatch.setattr(topic, "PATIENCE", 0)
    broker.control("broker_set_down", 1)
    sink.write(ROW)
    assert [("No answer" in line, up) for line, up in notes] == [(True, False), (False, True)]
    assert len(broker.messages("t")) == 2


@pytest.mark.parametrize(("limit", "words"), [("GRACE", "was stopped"), ("PATIENCE", "no answer")])
def test_a_silent_output_is_left_at_a_stop_or_given_up(monkeypatch, limit, words):
    monkeypatch.setattr(topic, limit, 0)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        uri = f"kafka://127.0.0.1:{silent.getsockname()[1]}/t"
        with pytest.raises(OutputError, match=words):
            TopicSink(uri, "jsonl", None, stopped=lambda: limit == "GRACE").write(ROW)


def test_a_row_too_large_for_the_output_is_set_aside(broker, job, records):
    Path("k").write_text("message.max.bytes=5000")
    rows = [record | {"text": "x" * 6000 * (record["id"] == 7)} for record in records[:250]]
    broker.send("wordy", rows, 0)
    flags = {"output": broker.uri("terse"), "watch": False, "kafka_config": "k"}
    with pytest.raises(InputError, match=r"(?s)wordy, partition 0, offset 7.*--rejects"):
        job.run(broker.uri("wordy"), **flags)
    job.run(broker.uri("wordy"), rejects="bad", **flags)
    ids = {json.loads(message.value())["id"] for message in broker.messages("terse")}
    assert ids == set(range(250)) - {7}
    assert [reject["place"] for reject in job.rejects()] == ["wordy, partition 0, offset 7"]
