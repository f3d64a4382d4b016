"""Edits of a running job, among kills: is each applied once, and do the trends add up?"""

import collections
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import streamsc
from benchmarks.measure import table
from benchmarks.processes import COMMAND
from tests.dated import dated

ROUNDS, DAYS_A_ROUND, EACH_DAY = 20, 3, 200
JOB = "stream in --time time -k 5 -o out/ --checkpoint job --events events.jsonl --keep id,time"
# Splits are the test, since one that is applied twice shows. The last one is a mistake.
EDITS = ("--split 0", "--rename 1=n{0}", "--merge 0,{1}", "--split 2 --rename 99=x")


def main(data: Path) -> str:
    rng, rows = np.random.default_rng(0), dated(lambda day: [4, 3, 2, 2, 1], 66, EACH_DAY)[0]
    rows, sent = rows.append_column("id", [np.arange(len(rows))]), 0
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("in").mkdir()

        def start(command: str) -> subprocess.Popen:
            quiet = {"stderr": subprocess.DEVNULL}
            return subprocess.Popen([*COMMAND, *command.split()], cwd=folder, **quiet)

        def send(days: int) -> None:
            nonlocal sent
            pq.write_table(
                rows[sent : sent + days * EACH_DAY], folder / "in" / f"{sent:06}.parquet"
            )
            sent += days * EACH_DAY

        send(6)
        start(JOB).wait()
        outcomes, live = collections.Counter(), 0
        for number in range(ROUNDS):
            send(DAYS_A_ROUND)
            latest = streamsc.Model.load(folder / "job").cluster_ids[-1]
            job, flags = start(f"{JOB} --watch --flush-every 0.5"), EDITS[number % len(EDITS)]
            while not (folder / ".job.lock").exists() and job.poll() is None:
                time.sleep(0.02)
            time.sleep(1)
            edit = start(f"edit job {flags.format(number, latest)}")
            waiting = folder / ".job.edits"
            while edit.poll() is None and not list(waiting.glob("[!.]*")):
                time.sleep(0.005)
            live += edit.poll() is None
            time.sleep(rng.uniform(0, 1.5) ** 2)
            job.kill()
            job.wait()
            if number % 2:  # In half of the rounds the job is back before the command notices.
                again = start(f"{JOB} --watch")
                edit.wait()
                again.terminate()
                again.wait()
            outcomes[flags, edit.wait()] += 1
        start(JOB).wait()
        start("trends job -o trends.parquet").wait()
        out, trends = (pq.read_table(folder / own) for own in ("out", "trends.parquet"))
        events = list(map(json.loads, (folder / "events.jsonl").read_text().splitlines()))
        successors = streamsc.Model.load(folder / "job").successors
    kinds = collections.Counter(event["kind"] for event in events)
    ids = [successors.get(cluster, cluster) for cluster in out["cluster"].to_pylist()]
    written = collections.Counter(
        zip((t.date() for t in out["time"].to_pylist()), ids, strict=True)
    )
    counted = {
        (t["start"].date(), t["cluster"]): t["rows"] for t in trends.to_pylist() if t["rows"]
    }
    edits = [
        [f"`{flags.format('N', 'N')}`", outcomes[flags, 0], outcomes[flags, 2], kinds[kind]]
        for flags, kind in zip(EDITS, ("born", "named", "retired", None), strict=True)
    ]
    unique = len(set(out["id"].to_pylist()))
    totals = [live, sent, sent - unique, len(out) - unique, sum(counted.values())]
    totals += [sum(written[cell] != counted.get(cell) for cell in {*written, *counted})]
    totals += [kinds["growing"] + kinds["shrinking"]]
    header = ["edits seen waiting for the job", "rows", "lost", "doubled", "rows in `trends`"]
    header += ["days by clusters that differ from the output", "growing or shrinking"]
    return f"""A watched folder of dated, synthetic embeddings. In each of {ROUNDS} rounds a file \
arrives, an edit is handed to the running job, and the job is killed at a random moment up to two \
seconds later. Each split is later merged again, so the output under `successors` must equal the \
trends in every day and cluster.

{table(["edit", "applied", "refused", "its events"], edits)}

{table(header, [totals])}"""
