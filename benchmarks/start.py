"""First runs, with nothing compiled."""

import io
import json
import statistics
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
from numba.core import event
from scipy import sparse
from sklearn.datasets import load_digits

import streamsc
from benchmarks import ROOT
from benchmarks.measure import table
from benchmarks.processes import COMMAND, run_on_cores
from benchmarks.speed import write_rows

RELEASE, ROUNDS = "ed432f3", 3
RIVER_LOOP = """
import streamsc
from sklearn.datasets import load_digits
clusterer = streamsc.SubspaceClusterer()
for row in load_digits().data:
    clusterer.learn_one(dict(enumerate(row)))
"""


def checked_out(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def first_and_later(command, cores, tree=ROOT):
    """The seconds of a command of this source tree with an empty cache, and then once more."""
    path = ":".join(str(tree / part) for part in ("", "plugins", "cli"))
    with tempfile.TemporaryDirectory() as cache:
        places = {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": path}
        return [run_on_cores(command, cores, tree, **places)[1] for _ in range(2)]


def beside_the_release(title, command, cores, release):
    runs = [first_and_later(command, cores, t) for _ in range(ROUNDS) for t in (ROOT, release)]
    (first, later), (theirs, _) = np.median(runs[::2], axis=0), np.median(runs[1::2], axis=0)
    ratio = statistics.median(a[0] / b[0] for a, b in zip(runs[::2], runs[1::2], strict=True))
    return [title, cores, f"{first:.1f}", f"{theirs:.1f}", f"**{ratio:.2f}**", f"{later:.1f}"]


def commands(folder):
    rows, out, model = folder / "rows.parquet", folder / "out.parquet", folder / "model"
    write_rows(rows, 5000)
    for name, *flags in [
        ("cluster", rows, "-k", 10, "-o", out, "--model", model),
        ("assign", model, rows, "-o", out),
        ("stream", rows, "-k", 10, "-o", out),
        ("compile",),
    ]:
        seconds = first_and_later([*COMMAND, name, *flags], 2)
        yield [f"`streamsc {name}`", *(f"{s:.1f}" for s in seconds)]


def later_calls():
    """The seconds that each call spends compiling, in a process that began with an empty cache."""
    warnings.simplefilter("ignore")
    X, rng = load_digits().data, np.random.default_rng(0)
    model, holed = streamsc.fit(X), np.where(rng.random(X.shape) < 0.05, np.nan, X)
    counts = sparse.csr_array(rng.poisson(0.05, (300, 600)))
    calls = {
        "`predict`, in float32 and in float64": lambda: [model.predict(X.astype(t)) for t in "fd"],
        "`predict_one`": lambda: model.predict_one(dict(enumerate(X[0]))),
        "`assign(top=2)`, `predict_proba`": lambda: (
            model.assign(X, top=2),
            model.predict_proba(X),
        ),
        "`describe`, `recut`, `split`": lambda: (model.describe(), model.recut(5), model.split(0)),
        "a stream": lambda: streamsc.SubspaceClusterer().learn_many(X),
        "columns of mixed units": lambda: streamsc.fit(X[:, 18:24] * 10.0 ** np.arange(6)),
        "sparse rows": lambda: streamsc.fit(counts).predict(counts),
        '`on_invalid="fill"`': lambda: streamsc.fit(holed, on_invalid="fill").predict(holed),
        '`coder="crc"`': lambda: streamsc.fit(X, 10, coder="crc"),
        '`solver="ssc"`': lambda: streamsc.fit(X[:300], 10, solver="ssc"),
    }
    for title, call in calls.items():
        seconds = []
        with event.install_timer("numba:compile", seconds.append):
            call()
        yield [title, f"{sum(seconds):.1f}"]


def main(data: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = checked_out(RELEASE, folder / "release")
        firsts = [
            beside_the_release(*job, release)
            for job in [
                ("`streamsc demo`", [*COMMAND, "demo"], 2),
                ("the same", [*COMMAND, "demo"], 1),
                (
                    "a script that calls `learn_one` on digits",
                    [sys.executable, "-c", RIVER_LOOP],
                    2,
                ),
            ]
        ]
        others = list(commands(folder))
        child = [sys.executable, "-m", "benchmarks.start"]
        later = json.loads(run_on_cores(child, 2, NUMBA_CACHE_DIR=str(folder / "cache"))[0])
    header = ["", "cores", "first run", f"{RELEASE}'s", "ratio", "later runs"]
    return f"""Seconds of whole processes, imports included. A first run has an empty cache of \
kernels. It takes turns with that of the release {RELEASE}, whose demo has no support tickets to \
cluster, and the figures are medians of {ROUNDS} rounds.

{table(header, firsts)}

Other commands, once each, on two cores and 5,000 rows of 16 columns:

{table(["", "first run", "later runs"], others)}

What is left to compile after a first `streamsc.fit` with nothing set, in this order:

{table(["call", "seconds of compiling"], later)}"""


if __name__ == "__main__":
    print(json.dumps(list(later_calls())))
