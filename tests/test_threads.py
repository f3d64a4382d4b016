import threading

import numpy as np
import pytest

import streamsc
from streamsc.threads import for_blocks
from synthetic import subspaces


@pytest.mark.parametrize("n_threads", [1, 2, 7])
def test_each_block_is_done_once(n_threads):
    done = []
    for_blocks(lambda *block: done.append(block), 25, 10, n_threads)
    assert sorted(done) == [(0, 10), (10, 20), (20, 25)]


@pytest.mark.parametrize("kind", [IndexError, KeyboardInterrupt])
def test_the_first_error_is_raised_and_no_thread_is_left(kind):
    def work(start, _):
        if start >= 3:
            raise kind(start)

    with pytest.raises(kind, match="3"):
        for_blocks(work, 1000, 1, 3)
    assert "streamsc" not in [thread.name for thread in threading.enumerate()]


def test_a_model_with_one_thread_starts_no_other(monkeypatch):
    X = subspaces(600)[0]
    clusterer = streamsc.SubspaceClusterer(n_threads=1, on_invalid="fill")
    clusterer.learn_many(X)
    clusterer.recluster()  # Such a model has no tree yet.
    model, rows = clusterer.model, np.tile(X, (50, 1))
    rows[:, 0] = np.nan
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    model.predict_proba(rows)
    model.project(rows)
    model.recut(model.levels[0] + 1)
