"""Refits on a thread, whose results do not depend on the pace of the stream."""

import gc
import pickle
import threading

import numpy as np
import pytest

from hooked import Hooked
from streamsc import SubspaceClusterer
from synthetic import accuracy, draw, random_bases

RNG = np.random.default_rng(0)
BASES = random_bases(4, 16, 3, RNG)
Y = np.append(RNG.integers(3, size=2048), RNG.integers(4, size=2560))
X = draw(BASES, Y, RNG)


def running():
    return [thread for thread in threading.enumerate() if thread.name == "streamsc-recluster"]


def replay(between):
    """The answers and events of a stream, with something done to it after each batch."""
    clusterer, found = SubspaceClusterer(sample_size=400, background=True), []
    for batch in np.array_split(X, 15):
        found += clusterer.predict_many(batch).tolist()
        clusterer.learn_many(batch)
        clusterer = between(clusterer)
    return found, clusterer.events


def test_any_pace_and_any_restart_give_one_result(tmp_path):
    def dawdle(clusterer):
        for thread in running():
            thread.join()
        return clusterer

    def restart(clusterer):
        clusterer.save(tmp_path / "c")
        return SubspaceClusterer.load(tmp_path / "c")

    found, events = replay(lambda clusterer: clusterer)
    assert [event.novel for event in events if event.kind == "born"] == [True]
    assert accuracy(Y[-500:], found[-500:]) == 1
    for between in (dawdle, restart, lambda clusterer: pickle.loads(pickle.dumps(clusterer))):
        assert replay(between) == (found, events)


@pytest.fixture
def gate():
    """An open gate that fits pass through. One that stays shut fails them after a while."""
    gate = threading.Event()
    gate.set()
    yield gate
    gate.set()


def held_up(gate):
    solver = Hooked(hook=lambda: gate.wait(30))
    clusterer = SubspaceClusterer(solver=solver, sample_size=256, background=True, refresh=1024)
    clusterer.learn_many(X[:1000])
    clusterer.close()
    gate.clear()
    return clusterer


def test_predicting_learning_and_saving_do_not_wait_for_the_fit(gate):
    from streamsc.storage.learner import state_tree

    clusterer = held_up(gate)
    model = clusterer.model
    clusterer.learn_many(X[1000:1700])
    assert accuracy(Y[:500], clusterer.predict_many(X[:500])) == 1
    assert state_tree(clusterer._learner)["engine"]["pending"]["row"] == 1024
    assert clusterer.model is model
    assert len(running()) == 1
    gate.set()
    clusterer.learn_many(X[1700:1800])
    assert (clusterer.events[-1].detail, clusterer.events[-1].row) == ("schedule", 1792)


def test_no_thread_outlives_the_clusterer(gate):
    clusterer = held_up(gate)
    clusterer.learn_many(X[1000:1100])
    assert len(running()) == 1
    threading.Timer(0.2, gate.set).start()
    del clusterer
    gc.collect()
    assert not running()
