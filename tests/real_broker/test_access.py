"""Passwords, certificates, rights and limits on a real broker."""

from pathlib import Path

import psutil
import pyarrow as pa
import pytest
from confluent_kafka import admin

from real_broker.node import HOST, PASSWORD, USER
from streamsc.errors import InputError, OutputError
from streamsc.io.sinks.topic import TopicSink
from topic_reader import numbered, read

ROWS = pa.RecordBatch.from_pylist(numbered(0, 10))
LOGINS = [("SASL", "PLAIN"), ("SASL", "SCRAM-SHA-256"), ("TLS", "PLAIN")]


def login(topic, listener="SASL", mechanism="PLAIN", password=PASSWORD):
    """Write the settings to the file `k`, and return the topic's URI at this listener."""
    Path("k").write_text(
        f"security.protocol={'SASL_SSL' if listener == 'TLS' else 'SASL_PLAINTEXT'}\n"
        f"sasl.mechanism={mechanism}\nsasl.username={USER}\nsasl.password={password}\n"
        f"ssl.ca.location={topic.node.certificate}\n"
    )
    return f"kafka://{HOST}:{topic.node.ports[listener]}/{topic.name}"


def grant(topic, *operations):
    resource = admin.ResourceType.TOPIC, topic.name, admin.ResourcePatternType.LITERAL
    allow = admin.AclPermissionType.ALLOW
    for operation in operations:
        rule = admin.AclBinding(*resource, f"User:{USER}", "*", operation, allow)
        topic.admin.create_acls([rule])[rule].result()
        same = admin.AclBindingFilter(*resource, f"User:{USER}", "*", operation, allow)
        topic.wait_until(lambda same=same: topic.admin.describe_acls(same).result())


def test_the_broker_listens_on_loopback_alone(node):
    sockets = psutil.Process(node.process.pid).net_connections("inet")
    listening = {tuple(socket.laddr) for socket in sockets if not socket.raddr}
    assert listening == {(HOST, port) for port in node.ports.values()}


@pytest.mark.parametrize(("listener", "mechanism"), LOGINS)
def test_a_login_with_rights_to_the_topic_alone_writes_and_reads(topic, listener, mechanism):
    topic.create()
    grant(topic, admin.AclOperation.READ, admin.AclOperation.WRITE)
    TopicSink(uri := login(topic, listener, mechanism), "jsonl", "k").write(ROWS)
    assert read(uri, config="k").ids == list(range(10))


@pytest.mark.parametrize(("listener", "mechanism"), LOGINS)
def test_a_wrong_password_is_named_but_not_shown(topic, listener, mechanism):
    uri, words = login(topic, listener, mechanism, "hunter2"), r"Authentication failed.*password"
    with pytest.raises(InputError, match=words) as reading:
        read(uri, config="k", watch=True)
    with pytest.raises(OutputError, match=words) as writing:
        TopicSink(uri, "jsonl", "k").write(ROWS)
    assert "hunter2" not in f"{reading.value} {writing.value}"


def test_an_unknown_certificate_is_named(topic):
    uri = login(topic, "TLS")
    Path("k").write_text(Path("k").read_text().partition("ssl.ca.location")[0])
    with pytest.raises(InputError, match=r"certificate verify failed.*ssl.ca.location"):
        read(uri, config="k", watch=True)


@pytest.mark.parametrize("rights", [[], [admin.AclOperation.DESCRIBE]], ids=["none", "describe"])
def test_missing_rights_are_named(topic, rights):
    topic.create()
    topic.send(numbered(0, 10))
    grant(topic, *rights)
    with pytest.raises(InputError, match="Topic authorization failed"):
        read(login(topic), config="k", watch=True)
    with pytest.raises(OutputError, match=r"(?i)authorization failed"):
        TopicSink(login(topic), "jsonl", "k").write(ROWS)


def test_a_topics_own_size_limit_is_named_and_can_be_kept(topic):
    topic.create(max_message_bytes=5000)
    rows = pa.RecordBatch.from_pylist(numbered(0, 5000))
    with pytest.raises(OutputError, match=r"Set message.max.bytes"):
        TopicSink(topic.uri, "ipc", None).write(rows)
    Path("k").write_text("message.max.bytes=5000")
    TopicSink(topic.uri, "ipc", "k").write(rows)
    assert read(topic.uri).ids == list(range(5000))
