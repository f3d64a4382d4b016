"""Write the files of today's format version. Run it once, at the version's release."""

import contextlib
import json
import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

import streamsc
from streamsc.feeds import folder as folder_feed
from streamsc.io.sinks.parts import Parts
from streamsc.io.sources import decoding
from streamsc.settings import Settings
from streamsc.sklearn import SubspaceClustering
from streamsc.spark.state import Commit, State
from streamsc.storage.versions import FORMAT_VERSION
from streamsc_cli import main

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))
from dated import dated  # noqa: E402
from raw_records import MAKERS  # noqa: E402
from synthetic import draw, random_bases, topics  # noqa: E402

RNG = np.random.default_rng(FORMAT_VERSION)
BASES = random_bases(4, 10, 2, RNG)
COMMAND = (
    "stream in.parquet -k 3 --sample-size 150 -o out/ --checkpoint job.ssc --events events.jsonl"
)
# Git keeps no times, so the files of a folder's job get this one plus their place in name order.
FILE_TIME = 1_700_000_000


def rows_of(n, k=3):
    labels = RNG.permutation(np.arange(n) % k)
    return draw(BASES, labels, RNG).astype(np.float32), labels


def models(folder):
    X, probes = rows_of(150)[0], rows_of(40)[0]
    expected = {"probes": probes}

    def keep(name, model, rows):
        model.save(folder / f"{name}.ssc")
        result = streamsc.Model.load(folder / f"{name}.ssc").assign(rows)
        expected.update(
            {f"{name}_{own}": result[own].to_numpy() for own in ("cluster", "residual")}
        )

    for coder in ("subspace", "crc", "crc-plain", "src"):
        keep(coder, streamsc.fit(X, 3, coder=coder), probes)
    wide = [sparse.hstack([sparse.csr_array((len(own), 500)), own]) for own in (X, probes)]
    keep("sparse", streamsc.fit(wide[0], 3), wide[1])

    clusterer = streamsc.SubspaceClusterer(4, max_clusters=6, sample_size=200, retire_after=1000)
    clusterer.learn_many(rows_of(400, 4)[0])
    for batch in np.split(rows_of(2000)[0], 20):
        clusterer.learn_many(batch)
    keep("checkpoint", clusterer, probes)
    (retired,) = (event.cluster for event in clusterer.events if event.kind == "retired")
    expected |= {"n_seen": clusterer.n_seen, "retired": retired, "later": rows_of(1200, 4)[0]}
    expected["events"] = [event.kind for event in clusterer.events]
    clusterer.learn_many(expected["later"])
    return expected | {"final": clusterer.predict_many(probes)}


def steered(folder):
    """What version 1 lacks: a tree, names, merges, a warp, filled cells and the `means` coder."""
    folder.mkdir()
    labels = np.arange(600) % 6
    rows = topics(labels, 40, 0.3).astype(np.float32)
    amounts = np.exp(6 * rows[:, :8] + 6 * rows[:, 8:16]) * 10.0 ** np.arange(8)
    amounts[RNG.random(amounts.shape) < 0.03] = np.nan
    hints = {row: f"topic {row % 6}" for row in range(12)}
    means = streamsc.fit(rows, 6, coder="means", n_components=12, outlier_rate=0.05)
    clusterer = streamsc.SubspaceClusterer(sample_size=200)
    clusterer.learn_many(rows, hints=hints)
    made = {
        "means": (means.merge(0, 1).rename({0: "007", 2: "größe"}), rows),
        "amounts": (streamsc.fit(amounts, 6, on_invalid="fill"), amounts),
        "hinted": (clusterer, rows),
    }
    for name, (own, X) in made.items():
        own.save(folder / f"{name}.ssc")
        result = streamsc.Model.load(folder / f"{name}.ssc").assign(X[:60])
        table = result.append_column("row", pa.array(list(X[:60])))
        pq.write_table(table, folder / f"{name}.parquet")


def records(folder):
    """What version 2 lacks: encoders of strings, texts beside embeddings, and trends by time."""
    folder.mkdir()
    tables = {name: make(n=700)[0] for name, make in MAKERS.items()}
    tables["dated"] = dated(lambda day: [3, 2, 1], days=7, each_day=100)[0]
    for name, table in tables.items():
        time = "time" if name == "dated" else None
        clusterer = streamsc.SubspaceClusterer(sample_size=200, time=time)
        clusterer.learn_many(table[:600])
        clusterer.save(folder / f"{name}.ssc")
        pq.write_table(table[600:], folder / f"{name}.parquet", compression="zstd")
        expected = {
            "results": clusterer.assign(table[600:]).to_pydict(),
            "descriptions": clusterer.model.describe()["description"].to_pylist(),
            "trends": clusterer.trends().to_pylist(),
            "events": [event.headline for event in clusterer.events],
        }
        (folder / f"{name}.json").write_text(json.dumps(expected, default=str) + "\n")


def spark_states(folder):
    """A query after two batches, and one whose first rows still wait. Spark's half is its own."""
    table = MAKERS["sales"](n=400)[0]
    for name, n_learned in ("learning", 400), ("waiting", 0):
        state = State(folder / name, Settings(n_clusters=3, sample_size=150), None)
        state.start()
        with state.claimed():
            if n_learned:
                state.learner.learn(table)
            else:
                (state.held,) = table[:20].to_batches()
            state.commit(Commit(1, 10, "file:/data/out"))
        for path in set((folder / name).iterdir()) - {Path(state.path)}:
            path.unlink()


def pickles(folder):
    folder.mkdir()
    (probes, truth), later = rows_of(80, 4), rows_of(1500, 4)[0]
    X, asked = (pd.DataFrame(own, columns=list("qwertuiopa")) for own in (rows_of(600)[0], probes))
    growing = {"max_clusters": 6, "sample_size": 150}
    clusterer, early = (streamsc.SubspaceClusterer(3, **growing) for _ in range(2))
    clusterer.learn_many(X)
    for record in X[:5].to_dict("records"):
        early.learn_one(record)
    things = {
        "model": streamsc.fit(X[:150], 3),
        "clusterer": clusterer,
        "early-clusterer": early,
        "estimator": SubspaceClustering(3, **growing).fit(X),
        "partial-estimator": SubspaceClustering(3, **growing).partial_fit(X),
    }
    expected = {"probes": probes, "truth": truth, "later": later}
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        expected[name] = (getattr(thing, "predict_many", None) or thing.predict)(asked)
    np.savez_compressed(folder / "expected.npz", **expected)


def run(folder, command):
    flags = mock.patch.object(sys, "argv", ["streamsc", *command.split()])
    with contextlib.chdir(folder), flags, contextlib.suppress(SystemExit):
        main()


def run_until(folder, command, parts=None, shown=True):
    """A job that dies after sealing `parts` parts, with the last one `shown` or not."""
    (folder / "command.txt").write_text(f"{command}\n")
    publish = Parts.publish

    def die(self):
        if self.n_parts != parts or shown:
            publish(self)
        if self.n_parts == parts:
            raise SystemExit

    with mock.patch.object(Parts, "publish", die):
        run(folder, command)


def half_done(folder, table, flags, parts, shown):
    folder.mkdir()
    pq.write_table(table, folder / "in.parquet")
    run_until(folder, f"{COMMAND} {flags}", parts, shown)


def folder_jobs(folder):
    """Jobs over a folder of three files, in which each id that 50 divides is a broken line."""
    rows = rows_of(900)[0].astype(float).round(2).tolist()
    lines = [json.dumps({"id": i, "v": row}) for i, row in enumerate(rows)]
    lines = [line if i % 50 else line[:15] for i, line in enumerate(lines)]
    command = COMMAND.replace("in.parquet", "in") + " --rejects bad.jsonl --keep id"
    for name, flags, parts in [
        ("watched", "--checkpoint-every 200 --watch", 2),
        ("folder-stopped", "--checkpoint-every 200", 2),
        ("folder-finished", "", None),
    ]:
        (inbox := folder / name / "in").mkdir(parents=True)
        for number in range(3):
            path = inbox / f"{number}.jsonl"
            path.write_text("\n".join(lines[300 * number : 300 * number + 300]) + "\n")
            os.utime(path, (FILE_TIME + number,) * 2)
        if name == "folder-finished":
            (inbox / "notes.md").write_text("These are readings.\n")
            os.utime(inbox / "notes.md", (FILE_TIME + 3,) * 2)
        with (
            mock.patch.object(folder_feed.Folder, "identity", "folder:///data/in"),
            mock.patch.object(folder_feed, "REST", 0),
            mock.patch.object(decoding, "CHUNK_BYTES", 4000),
        ):
            run_until(folder / name, f"{command} {flags}".strip(), parts)


def jobs(folder):
    X, labels = rows_of(3000)
    table = pa.table({"id": range(3000), "label": labels, "v": list(X)})
    flags = "--keep id,label --checkpoint-every 500 --model model.ssc"
    half_done(folder / "killed", table, flags, 3, shown=False)
    table = pa.table({"features": list(X[:1500])})
    half_done(folder / "job", table, "--keep= --checkpoint-every 512", 1, shown=True)
    unbroken = streamsc.SubspaceClusterer.load(folder / "job" / "job.ssc")
    written = pq.read_table(folder / "job" / "out")["cluster"].to_numpy()
    return {"job": np.append(written, unbroken.predict_many(X[len(written) : 1500]))}


if __name__ == "__main__":
    target = HERE / f"v{FORMAT_VERSION}"
    target.mkdir()
    np.savez_compressed(target / "expected.npz", **models(target), **jobs(target))
    steered(target / "steered")
    records(target / "records")
    spark_states(target / "spark")
    pickles(target / "pickles")
    folder_jobs(target)
