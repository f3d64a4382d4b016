"""Jobs that are killed at random moments, while rows come and the broker is restarted.

STREAMSC_KAFKA_KILLS is the number of kills in each test.
"""

import contextlib
import itertools
import json
import os
import random
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from real_broker.node import end_with_parent
from synthetic import subspaces
from topic_reader import read

KILLS = int(os.environ.get("STREAMSC_KAFKA_KILLS", 3))
VECTORS = subspaces(1000, width=8, dim=2)[0].round(4).tolist()
FLAGS = "-k 3 --sample-size 200 --solver trr --checkpoint c --checkpoint-every 50 --keep id"
# Rows that are sent at a time, and the longest pause in seconds between a checkpoint and the kill.
BURST, PAUSE = 60, 0.4


class Job:
    """The command on a topic, and the ids of the rows that it owes."""

    def __init__(self, topic, output="out/"):
        self.topic, self.owed, self.random = topic, [], random.Random(0)
        self.command = [sys.executable, "-m", "streamsc_cli", "stream", topic.uri, "-o", output]
        self.command += [*FLAGS.split(), "--rejects", "bad"]
        self._ids = itertools.count()

    def records(self, count=BURST, owed=True):
        ids = list(itertools.islice(self._ids, count))
        self.owed += ids if owed else []
        return [{"id": i, "v": VECTORS[i % len(VECTORS)]} for i in ids]

    @contextlib.contextmanager
    def running(self, *flags):
        """Gives the process, which is killed at the end."""
        with open("log", "w") as log:
            child = subprocess.Popen(
                [*self.command, *flags], stderr=log, preexec_fn=end_with_parent
            )
        try:
            yield child
        finally:
            child.kill()
            child.wait()

    def feed_until_saved(self, child, send):
        """Call `send` again and again, until the job has saved one more checkpoint."""
        before = _saved_at()

        def has_saved():
            assert child.poll() is None, Path("log").read_text()
            send()
            return _saved_at() != before

        self.topic.wait_until(has_saved)

    def kill_often(self, send):
        """Each run commits something before it dies, and the middle one outlives the broker."""
        for number in range(KILLS):
            with self.running() as child:
                self.feed_until_saved(child, send)
                if number == KILLS // 2:
                    self.topic.node.stop(kill=True)
                    self.topic.node.start()
                    send()
                    self.feed_until_saved(child, send)
                deadline = time.monotonic() + self.random.uniform(0, PAUSE)
                while time.monotonic() < deadline:
                    send()
                    time.sleep(self.random.uniform(0, 0.02))
                assert child.poll() is None, Path("log").read_text()

    def finish(self):
        """The ids in the output folder, after a run to the topic's end."""
        with self.running("--no-watch") as child:
            assert child.wait(120) == 0, Path("log").read_text()
        parts = Path("out").glob("part-*")
        return sorted(i for part in parts for i in pq.read_table(part)["id"].to_pylist())


def _saved_at():
    return os.path.exists("c") and os.stat("c").st_mtime_ns


def test_kills_lose_and_double_nothing(topic):
    topic.create(4)
    job, producer, bad = Job(topic), topic.producer(), []

    def send():
        bad.append(f"bad {len(bad)}")
        topic.send([*job.records(), bad[-1]], producer, key=str)

    job.kill_often(send)
    assert job.finish() == job.owed
    rejects = [json.loads(line)["record"] for line in Path("bad").read_text().splitlines()]
    assert sorted(rejects) == sorted(bad)


def test_kills_among_aborted_transactions(topic):
    topic.create(4)
    job, producer = Job(topic), topic.producer(transactional=True)

    def send():
        commit = job.random.random() < 0.6
        topic.transact(producer, job.records(owed=commit), commit)

    job.kill_often(send)
    topic.transact(producer, job.records(owed=False), commit=False)
    producer.begin_transaction()  # This waits until the broker has written the last markers.
    topic.send(job.records(owed=False), producer)
    assert job.finish() == job.owed


def test_kills_on_a_compacted_topic(topic):
    """Rows with a key of their own are owed. The others may be compacted before they are read."""
    topic.create(
        2,
        cleanup_policy="compact",
        segment_ms=200,
        min_cleanable_dirty_ratio=0,
        delete_retention_ms=0,
    )
    job, producer, passing = Job(topic), topic.producer(), []

    def send():
        topic.send(job.records(BURST // 2), producer, key=lambda record: str(record["id"]))
        passing.extend(records := job.records(BURST // 2, owed=False))
        topic.send([*records, None], producer, key=lambda _: f"shared {job.random.randrange(5)}")

    def is_compacted():
        send()
        return len(read(topic.uri).ids) < len(job.owed) + len(passing) / 2

    topic.wait_until(is_compacted)
    job.kill_often(send)
    found, shared = job.finish(), {record["id"] for record in passing}
    assert [i for i in found if i not in shared] == job.owed
    assert len(set(found)) == len(found) < len(job.owed) + len(shared)
    assert set(read(topic.uri).ids) <= set(found)


def test_a_topic_as_output_gets_every_row_at_least_once(topic, node):
    output = type(topic)(node, "labelled")
    topic.create(2)
    output.create(2)
    job, producer = Job(topic, output.uri), topic.producer()
    job.kill_often(lambda: topic.send(job.records(), producer))
    job.finish()
    assert sorted(set(read(output.uri).ids)) == job.owed


@pytest.mark.parametrize("event", ["outage", "made again"])
def test_the_command_ends_as_a_supervisor_expects(topic, node, event):
    topic.create()
    job = Job(topic)
    with job.running("--metrics", "127.0.0.1:0") as child:
        job.feed_until_saved(child, lambda: topic.send(job.records()))
        if event == "made again":
            topic.delete()
            topic.create()
            assert child.wait(60) != 0
            assert "deleted and made again" in Path("log").read_text()
            return
        [url] = [word for word in Path("log").read_text().split() if word.endswith("/metrics")]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        node.stop()
        try:
            topic.wait_until(lambda: b"streamsc_source_up 0" in opener.open(url).read())
            child.send_signal(signal.SIGTERM)
            assert child.wait(60) == 0
        finally:
            node.start()
    assert job.finish() == job.owed
