import contextlib
import json
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc.feeds import folder, kafka
from streamsc.jobs import outputs
from synthetic import subspaces


@pytest.fixture(autouse=True)
def hurry(monkeypatch, tmp_path):
    """An empty working folder with an inbox, and waits that are a small part of the real ones."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, seconds in {"REST": 0.05, "LONG_REST": 0.3, "POLL": 0.02}.items():
        monkeypatch.setattr(folder, name, seconds)
    monkeypatch.setattr(kafka, "WAIT", 0.05)
    monkeypatch.setattr(kafka, "REFRESH", 0.1)
    monkeypatch.setattr(outputs, "FEED_SECONDS", 0.05)


@pytest.fixture
def no_rest(hurry, monkeypatch):
    """A file is read as soon as it is seen."""
    monkeypatch.setattr(folder, "REST", 0)


@pytest.fixture(scope="session")
def records():
    return [
        {"id": i, "v": row} for i, row in enumerate(subspaces(3000, width=8, dim=2)[0].tolist())
    ]


@pytest.fixture(scope="session")
def job():
    """Ways to run a job into out/, and to look at what it has written."""
    quick = {
        "n_clusters": 3,
        "sample_size": 200,
        "solver": "trr",
        "center": False,
        "checkpoint": "c",
    }

    def run(source, **more):
        return streamsc.run(source, more.pop("output", "out/"), **quick | more)

    def ids():
        parts = sorted(Path("out").glob("part-*"))
        return sorted(int(i) for part in parts for i in pq.read_table(part)["id"].to_pylist())

    def rejects():
        return list(map(json.loads, Path("bad").read_text().splitlines()))

    @contextlib.contextmanager
    def running(source, **more):
        """Gives a function that waits until something holds."""

        def until(holds):
            deadline = time.monotonic() + 60
            while not holds():
                assert not (future.done() and future.result())
                assert time.monotonic() < deadline
                time.sleep(0.03)

        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(run, source, watch=True, stop=(stop := threading.Event()), **more)
            try:
                yield until
            finally:
                stop.set()
            assert future.result().stopped

    return types.SimpleNamespace(run=run, running=running, ids=ids, rejects=rejects)
