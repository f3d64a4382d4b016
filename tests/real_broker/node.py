"""One node of Apache Kafka in KRaft mode, on 127.0.0.1 alone. It needs Java 17 and Maven.

Run this file to have a broker for trying things by hand, until Ctrl-C.
"""

import base64
import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

HOST, USER, PASSWORD = "127.0.0.1", "reader", "open-sesame"
# Each listener's protocol. Clients of the first have all rights, and USER has those it is granted.
LISTENERS = {"OPEN": "PLAINTEXT", "SASL": "SASL_PLAINTEXT", "TLS": "SASL_SSL", "RAFT": "PLAINTEXT"}
JAVA = "java -Xmx384m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Djava.net.preferIPv4Stack=true"
START_SECONDS = 180
_SECURITY = "org.apache.kafka.common.security"
_PLAIN = f'{_SECURITY}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "RAFT",
    "inter.broker.listener.name": "OPEN",
    "listener.security.protocol.map": ",".join(map(":".join, LISTENERS.items())),
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256",
    "listener.name.sasl.plain.sasl.jaas.config": _PLAIN,
    "listener.name.sasl.scram-sha-256.sasl.jaas.config": (
        f"{_SECURITY}.scram.ScramLoginModule required;"
    ),
    "listener.name.tls.sasl.enabled.mechanisms": "PLAIN",
    "listener.name.tls.plain.sasl.jaas.config": _PLAIN,
    "ssl.keystore.type": "PKCS12",
    "ssl.keystore.location": "keys.p12",
    "ssl.keystore.password": PASSWORD,
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "log.dirs": "logs",
    # One node cannot hold the copies that Kafka's inner topics have by default.
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    # Compaction comes at once, and fits in the small heap.
    "log.cleaner.backoff.ms": 200,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    # A node that was killed is let in again after this time.
    "broker.session.timeout.ms": 4000,
    "broker.heartbeat.interval.ms": 500,
}


class Node:
    """A broker with its files in `folder`. It runs within a `with` block."""

    def __init__(self, folder):
        self.folder, self.process = Path(folder), None
        self.ports = dict(zip(LISTENERS, _free_ports(len(LISTENERS)), strict=True))
        self.address, self.certificate = f"{HOST}:{self.ports['OPEN']}", self.folder / "ca.pem"
        self._java = [*JAVA.split(), "-cp", self._fetch_jars()]
        self._make_certificate()
        self._format()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(kill=True)

    def start(self):
        """Returns when the node leads all of its partitions."""
        with open(self.folder / "broker.log", "ab") as log:
            self.process = subprocess.Popen(
                [*self._java, "kafka.Kafka", "server.properties"],
                cwd=self.folder,
                env={"PATH": os.environ["PATH"]},  # Java's variables could open a JMX port.
                stdout=log,
                stderr=log,
                preexec_fn=end_with_parent,
            )
        try:
            self._await_leaders()
        except BaseException:
            self.stop(kill=True)
            raise

    def stop(self, kill=False):
        self.process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
        self.process.wait()

    def client_settings(self):
        quiet = {"log_level": 0, "enable.metrics.push": False, "reconnect.backoff.max.ms": 500}
        return quiet | {"bootstrap.servers": self.address}

    def _await_leaders(self):
        admin, deadline = AdminClient(self.client_settings()), time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(KafkaException):
                found = admin.list_topics(timeout=1)
                leaders = {p.leader for t in found.topics.values() for p in t.partitions.values()}
                if found.brokers and leaders <= {1}:
                    return
            time.sleep(0.2)
        raise RuntimeError(f"Kafka did not start:\n{(self.folder / 'broker.log').read_text()}")

    def _fetch_jars(self):
        """The class path of the jars that pom.xml names. Maven keeps them for the next time."""
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"
        listing, pom = self.folder / "classpath.txt", Path(__file__).with_name("pom.xml")
        self._run("mvn", "-q", "-B", "-f", pom, goal, f"-Dmdep.outputFile={listing}")
        return listing.read_text()

    def _make_certificate(self):
        store = f"-keystore keys.p12 -storepass {PASSWORD} -alias node"
        subject = f"-keyalg EC -dname CN={HOST} -ext san=ip:{HOST}"
        self._run(*f"keytool -genkeypair {store} {subject}".split())
        self._run(*f"keytool -exportcert -rfc {store} -file {self.certificate.name}".split())

    def _format(self):
        listeners = [f"{name}://{HOST}:{port}" for name, port in self.ports.items()]
        settings = _SETTINGS | {
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners),
            "controller.quorum.voters": f"1@{HOST}:{self.ports['RAFT']}",
        }
        lines = [f"{name}={value}\n" for name, value in settings.items()]
        (self.folder / "server.properties").write_text("".join(lines))
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._run(
            *self._java,
            *("kafka.tools.StorageTool", "format", "--config=server.properties"),
            f"--cluster-id={cluster}",
            f"--add-scram=SCRAM-SHA-256=[name={USER},password={PASSWORD}]",
        )

    def _run(self, *command):
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


def end_with_parent():
    """Have Linux kill this child process if its parent dies, however that happens."""
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


def _free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Node(scratch) as node:
        print(f"kafka://{node.address}/TOPIC, with its files in {scratch}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            node.process.wait()
