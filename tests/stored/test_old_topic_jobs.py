"""Half-done Kafka jobs of released versions go on. `make_topic.py` wrote them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from broker import Broker
from streamsc.storage.archive import read_archive

JOBS = sorted(Path(__file__).parent.glob("v*/topic"))


@pytest.mark.parametrize("stored", JOBS, ids=lambda path: path.parent.name)
def test_a_topic_job_goes_on_from_its_offsets(stored, tmp_path):
    job, broker = shutil.copytree(stored, tmp_path / "job"), Broker()
    command = (job / "command.txt").read_text().format(uri=broker.uri("readings")).split()
    messages = pq.read_table(job / "messages.parquet").to_pylist()
    for partition in range(3):
        values = [message["value"] for message in messages if message["partition"] == partition]
        broker.send("readings", values, partition)
    subprocess.run([sys.executable, "-m", "streamsc_cli", *command], cwd=job, check=True)
    assert sorted(pq.read_table(job / "out")["id"].to_pylist()) == list(range(600))
    [reject] = map(json.loads, (job / "rejects.jsonl").read_text().splitlines())
    assert reject["place"] == "readings, partition 1, offset 33"
    with read_archive(job / "job.ssc") as tree:
        position = tree["job"]["position"]["feed"]
    assert position["offsets"] == [[0, 201], [1, 200], [2, 200], [3, 0]]
    assert position["epochs"] == [[0, 201, 0], [1, 200, 0], [2, 200, 0]]
    assert len(position["topic_id"]) == 22
