"""Kill the driver, Python and Java at once, at random moments, as often as the environment says."""

import json
import os
import signal
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from local_spark import add_files
from real_broker.conftest import Topic
from real_broker.node import Node
from streamsc import SubspaceClusterer
from synthetic import accuracy, draw, random_bases

KILLS = int(os.environ.get("STREAMSC_SPARK_KILLS", "0"))
HERE = Path(__file__).parent
pytestmark = pytest.mark.skipif(not KILLS, reason="set STREAMSC_SPARK_KILLS to a number")

RNG = np.random.default_rng(0)
# Three subspaces, and one more for each further eighth of the stream.
N = 4500 * (KILLS + 2)
TRUTH = RNG.integers(3 + 8 * np.arange(N) // N)
X = draw(random_bases(10, 24, 2, RNG), TRUTH, RNG)


def survive_kills(folder, *source):
    """A run is killed once it has begun a batch, or at some moment within its next seconds."""
    command = [sys.executable, HERE / "killed_driver.py", folder, *source]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    state, shown = folder / "state/state.ssc", set()
    for kill in range(KILLS):
        with subprocess.Popen(command, env=environment, start_new_session=True) as driver:
            try:
                # Waiting for one of these puts kills into the short steps of a commit too.
                watched = [state, folder / "out", folder / "state/spark/commits"][kill % 3]
                for _ in range(2 if watched == state else 1 + kill % 2):
                    await_change(watched, driver)
                time.sleep(RNG.uniform(0, 1.5) * (kill % 4 > 0))
                assert driver.poll() is None, "the rows ran out before the kills"
            finally:
                os.killpg(driver.pid, signal.SIGKILL)
        assert shown <= (shown := set(folder.glob("out/*.parquet")))
    subprocess.run(command, env=environment, check=True)

    found = pq.read_table(folder / "out").sort_by("id")
    assert found["id"].to_pylist() == list(range(N))
    assert accuracy(TRUTH, found["cluster"].to_numpy()) > 0.9
    assert not [*folder.glob("out/_*")]
    clusterer = SubspaceClusterer.load(folder / "state")
    assert clusterer.n_seen == N
    lines = (folder / "events.jsonl").read_text().splitlines()
    assert lines == [json.dumps(event.to_json()) for event in clusterer.events]
    assert len(set(lines)) == len(lines)
    assert sum(event.novel for event in clusterer.events) == 7


def await_change(path, driver):
    def stamp():
        return path.stat().st_mtime_ns if path.exists() else None

    before = stamp()
    while stamp() == before and driver.poll() is None:
        time.sleep(0.002)


def test_from_files(tmp_path):
    add_files(tmp_path / "in", pa.table({"id": np.arange(N), "v": list(X)}), [750] * (N // 750))
    survive_kills(tmp_path)


def test_from_kafka(tmp_path):
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"
    jars, broker = tmp_path / "jars.txt", tmp_path / "broker"
    given = f"-Dspark={version('pyspark')}", f"-Dmdep.outputFile={jars}"
    subprocess.run(["mvn", "-q", "-B", "-f", HERE / "pom.xml", goal, *given], check=True)
    broker.mkdir()
    with Node(broker) as node:
        (topic := Topic(node, "rows")).create(4)
        for start in range(0, N, 10_000):
            records = [{"id": i, "v": X[i].tolist()} for i in range(start, min(start + 10_000, N))]
            topic.send(records, key=lambda record: str(record["id"]))
        survive_kills(tmp_path, node.address, jars.read_text())
