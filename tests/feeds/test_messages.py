"""What a message may hold, and what becomes of one that holds anything else."""

import datetime
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from confluent_kafka import Message

import streamsc
from broker import Broker
from streamsc import FeedOptions
from streamsc.errors import InputError
from streamsc.feeds import messages
from streamsc.io.convert.selecting import rows_of
from streamsc.io.kafka import key_as_bytes, key_as_text
from topic_reader import arrow, numbered

FRAME = b"\0\0\0\0\x07"


@pytest.fixture(scope="module")
def broker():
    return Broker()


def reader(tolerant=True, **options):
    """A function from values, or (value, key, time), to their rows and the reasons by index."""
    decoder = messages.Messages(
        lambda message: f"offset {message.offset()}", FeedOptions(tolerant=tolerant, **options)
    )

    def read(*given):
        made = []
        for offset, entry in enumerate(given):
            value, key, time = entry if isinstance(entry, tuple) else (entry, None, -1)
            value = json.dumps(value).encode() if isinstance(value, dict | list) else value
            made.append(Message(offset=offset, value=value, key=key, timestamp=(1, time)))
        parts, faults = decoder.read(made)
        return [row for batch, _ in parts for row in batch.to_pylist()], faults

    return read


def test_the_quick_reading_equals_the_plain_one(monkeypatch):
    first = b'{"id": 1, "at": "2020-01-01", "v": [0.5, 1]}'
    for later in (
        [b'{"id": 9007199254740993, "at": "2020-01-02", "v": [1e-7, 2.5]}', first],
        [b'{"id": 1.5, "at": null, "v": [null, 0.5]}', b'{"id": 2, "at": "x", "new": 3}'],
        [first + first, b""],
        [first + b"\n" + first, b'{"id": 1, "id": 2}', b'{"at": "\xff"}'],
    ):
        quick, plain = reader(), reader()
        quick(*[first] * 40)
        with monkeypatch.context() as patch:
            patch.setattr(messages.Messages, "_quickly", lambda *_: None)
            plain(*[first] * 40)
            expected = plain(*later)
        assert quick(*later) == expected


def test_json_is_read_behind_a_registrys_frame_or_a_byte_order_mark():
    framed = [FRAME + b'{"id": 0}', b"\xef\xbb\xbf" + b'{"id": 1}\r\n', None, FRAME + b'{"id":2}\n']
    assert reader(tolerant=False)(*framed) == (numbered(0, 3), {})


@pytest.mark.parametrize("body", [b"\x02\x06abc", b"\0\x08\x96\x01", b"{\x02", b""])
def test_avro_and_protobuf_are_refused_by_name(body):
    with pytest.raises(InputError, match=r"offset 1 .*Schema Registry.*Avro and Protobuf"):
        reader(tolerant=False)({"id": 0}, FRAME + body)
    rows, faults = reader()({"id": 0}, FRAME + body)
    assert (rows, list(faults)) == ([{"id": 0}], [1])


@pytest.mark.parametrize("stray", [[1, 2], {"id": [1, 2], "v": 3}])
@pytest.mark.parametrize("together", [0, 1])
def test_a_stray_first_message_of_a_run_condemns_no_later_one(stray, together):
    read, good = reader(), [{"id": i, "v": [0.5, 1.5]} for i in range(50)]
    found = [read(stray, *good[:together]), *map(read, good[together:])]
    assert [row for rows, _ in found for row in rows][1:] == good
    assert list(read(stray)[1]) == [0]


def test_one_object_among_the_first_arrays_condemns_none():
    read = reader()
    rows, _ = read({"id": 0}, *[[0.5, 1.5]] * 70)
    assert len(rows) + len(read(*[[0.5, 1.5]] * 70)[0]) == 141


def test_an_arrow_message_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(messages, "MAX_BYTES", 1 << 20)
    endless = pa.table({"v": pa.Array.from_buffers(pa.null(), 2**31 - 1, [None])})
    packed = arrow(pa.table({"v": np.zeros(200_000)}), compression="zstd")
    rows, faults = reader()(arrow(endless), packed, {"id": 0})
    assert rows == [{"id": 0}]
    assert ["limit" in reason for reason in faults.values()] == [True, True]


@pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
def test_damaged_messages_give_rows_or_a_reason():
    rng, record = np.random.default_rng(0), {"id": 1, "k": "é", "v": [0.5, 1.5]}
    read = reader(key_column="k", time_column="t")
    for whole in (arrow([record] * 3), json.dumps(record).encode()):
        for _ in range(300):
            damaged = np.frombuffer(whole, np.uint8).copy()
            damaged[rng.integers(len(damaged), size=2)] = rng.integers(256, size=2)
            rows, faults = read((damaged.tobytes(), "é".encode(), 0), (record, "é".encode(), 0))
            assert (rows[-1]["id"], set(faults) - {0}) == (1, set())


def test_keys_and_times_become_columns():
    rows, faults = reader(key_column="k", time_column="t")(
        ({"id": 0}, b"007", 1500),
        (arrow(numbered(1, 3)), b"\xff\0", -1),
        ({"id": 3}, None, 0),
        ({"id": 4, "k": 42}, b"42", 0),
        ({"id": 5, "k": 43}, b"42", 0),
        ({"id": 6}, b"", 1_700_000_000_000_000),
        (arrow(pa.table({"id": range(100_000)})), b"k" * 1000, 0),
    )
    start = datetime.datetime.fromtimestamp(0, datetime.UTC)
    assert [(row["id"], row["k"], row["t"]) for row in rows] == [
        (0, "007", start + datetime.timedelta(seconds=1.5)),
        (1, r"\xff00", None),
        (2, r"\xff00", None),
        (3, None, start),
        (4, "42", start),
    ]
    assert "'k' that --kafka-key would replace" in faults[4]
    assert "not in milliseconds" in faults[5]
    assert "key too long" in faults[6]


@pytest.mark.parametrize("key", [b"", b"0xff", b"\xff", rb"\xff", rb"\x", b"\0\0\0\x07", b"a\\b"])
def test_a_key_comes_back_from_its_text(key):
    assert key_as_bytes(key_as_text(key)) == key


@pytest.mark.parametrize("bare", [False, True])
def test_a_job_keeps_key_and_time_out_of_the_features(broker, job, records, bare):
    rows = [row["v"] if bare else dict(zip("abcdefgh", row["v"], strict=True)) for row in records]
    for i, row in enumerate(rows[:250]):
        broker.producer.produce(f"kept{bare}", json.dumps(row), str(i), timestamp=1 + i)
    broker.producer.flush()
    job.run(broker.uri(f"kept{bare}"), watch=False, kafka_key="k", kafka_time="t", model="m")
    table = pq.read_table("out").sort_by("t")
    assert table["k"].to_pylist() == list(map(str, range(250)))
    assert table["t"].cast("int64").to_pylist() == list(range(1, 251))
    assert len(streamsc.Model.load("m").predict(table.drop_columns(["k", "t"]))) == 250


def test_messages_that_cannot_be_joined_are_all_delivered(broker, job, records):
    """Each has a dictionary of its own, and their indices could not count them all."""
    for start in range(0, 300, 100):
        words = pa.array(map(str, range(start, start + 100))).cast(pa.dictionary("int8", "string"))
        table = pa.Table.from_pylist(records[start : start + 100]).append_column("word", words)
        broker.send("words", [arrow(table)], 0)
    job.run(broker.uri("words"), watch=False, keep="id")
    assert job.ids() == list(range(300))


def odd_messages(record):
    """Messages that no job on such records can take. Each would give the id -1."""
    record = record | {"id": -1}
    table = pa.Table.from_pylist([record])
    union = pa.UnionArray.from_sparse(pa.array([0], "int8"), [pa.array([1]), pa.array(["a"])])
    return [
        b"",
        b"[" * 100_000,
        FRAME + b"\x02\x06abc",
        json.dumps(record).encode("utf-16"),
        json.dumps(record)[:-1].encode() + b', "text": "\\ud800"}',
        record | {"v": "text"},
        record | {"v": record["v"][1:]},
        record | {"cluster": 1},
        arrow(table.append_column("margin", table["id"])),
        arrow(table.append_column("v", table["v"])),
        arrow(table.append_column("union", union)),
        arrow(pa.table({"id": [-1], "v": [[0.5]], "w": pa.array(["a"], pa.string_view())})),
        arrow(table.set_column(1, "v", pa.array([2**62], pa.timestamp("s")))),
    ]


def test_no_message_wedges_a_job(broker, job, records):
    uri, odd = broker.uri("odd"), odd_messages(records[0])
    broker.send("odd", records[:250], 0)
    job.run(uri, watch=False)
    for message, record in zip(odd, records[250:], strict=False):
        broker.send("odd", [message, record], 0)
    with pytest.raises(InputError, match=r"odd, partition 0, offset 2\d\d.*--rejects"):
        job.run(uri, watch=False)
    broker.send("odd", records[250 + len(odd) : 500], 0)
    job.run(uri, watch=False, rejects="bad")
    assert job.ids() == list(range(500))
    assert sorted(reject["place"] for reject in job.rejects()) == [
        f"odd, partition 0, offset {250 + 2 * i}" for i in range(len(odd))
    ]


@pytest.mark.parametrize("rows", [[], [1], [0, 1, 3], [3, 0, 0]])
def test_rows_are_chosen_from_text_views(rows):
    batch = pa.record_batch({"w": pa.array(list("abcd"), pa.string_view())})
    assert rows_of(batch, rows)["w"].to_pylist() == ["abcd"[row] for row in rows]
