import pyarrow as pa
import pytest

import streamsc
from streamsc import Delivery, Feed, StreamscError
from streamsc.feeds import registry
from streamsc.testing import check_source


def feed_of(batches, position=lambda done: {"done": done}):
    class Listed(Feed):
        scheme, endless = "listed", False

        def read(self, at):
            done = at["done"] if at else 0
            while self.options.watch or done < len(batches):
                done += (more := done < len(batches))
                yield Delivery(batches[done - 1], position(done)) if more else None

    return Listed


@pytest.fixture(autouse=True)
def no_sources(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_anyones_source_runs_and_resumes(job, records):
    batches = pa.Table.from_pylist(records[:300]).to_batches(100)
    hook = streamsc.hookimpl(lambda: [feed_of(batches)])
    streamsc.register(type("Plugin", (), {"streamsc_register_sources": staticmethod(hook)})())
    job.run("listed://here")
    batches += pa.Table.from_pylist(records[300:350]).to_batches()
    assert job.run("listed://here").tally.n_rows == 50
    assert job.ids() == list(range(350))


def test_a_source_hears_of_each_commit_and_is_closed(job, records):
    heard = []

    class Told(feed_of(pa.Table.from_pylist(records[:600]).to_batches(300))):
        def committed(self, position):
            heard.append((position["done"], len(job.ids())))

        def close(self):
            heard.append("closed")

    streamsc.register(Told)
    job.run("listed://here", checkpoint_every=300)
    assert list(dict.fromkeys(heard)) == [(1, 300), (2, 600), "closed"]


@pytest.mark.parametrize(
    ("position", "words"),
    [
        (lambda done: {"done": done - 1}, "lost or repeated"),
        (lambda done: {"done": done + 1}, "lost or repeated"),
        (lambda done: {"done": done, "seen": {done}}, "JSON values"),
        (lambda done, own={}: own.update(done=done) or own, "changed after"),
    ],
)
def test_the_check_finds_faults(position, words):
    batches = []
    with pytest.raises(StreamscError, match=words):
        check_source(feed_of(batches, position), "listed://", batches.append)


@pytest.mark.parametrize(
    ("scheme", "words"), [("kafka", "built in"), ("s3", "built in"), ("No Good", "scheme=")]
)
def test_a_scheme_must_be_free(scheme, words):
    with pytest.raises(StreamscError, match=words):
        streamsc.register(type("Other", (feed_of([]),), {"scheme": scheme}))
