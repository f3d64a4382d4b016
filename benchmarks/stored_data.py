"""Missing cells, sparse files, an open vocabulary and S3."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from pyarrow import fs
from river.feature_extraction import TFIDF
from sklearn.feature_extraction.text import TfidfVectorizer

import streamsc
from benchmarks.datasets import load
from benchmarks.endurance import GROUP_ROWS, write_rows
from benchmarks.measure import best_time, strict_accuracy, table
from benchmarks.processes import measured
from benchmarks.trials import joining_order
from tests.object_store import object_store

HOLED, SHARES, SEEDS = ("pendigits", "usps", "salinas_a", "banking77"), (0, 0.1, 0.3), 5
# One fit on pendigits may be 13 points below the next, with or without holes.
MORE_SEEDS = {"pendigits": 20}
TEXT_SEEDS = 3
# Rows of 64 float32 values and an id that make 200 MB.
REMOTE_ROWS = 760_000


def holes(data: Path) -> str:
    lines = []
    for name in HOLED:
        X, y = load(data, name)
        k, scores, lost = len(np.unique(y)), np.zeros((MORE_SEEDS.get(name, SEEDS), len(SHARES))), 0
        for seed, column in np.ndindex(scores.shape):
            holed = np.where(
                np.random.default_rng(seed).random(X.shape) < SHARES[column], np.nan, X
            )
            model = streamsc.fit(holed, k, on_invalid="fill", seed=seed)
            scores[seed, column] = strict_accuracy(y, found := model.predict(holed))
            lost += np.count_nonzero(found < 0)
        plain, many = model._labeller.changed(on_invalid="skip"), np.tile(X, (10, 1))
        times = [
            best_time(lambda own=own, rows=many: own.predict(rows), 7) for own in (model, plain)
        ]
        slower = best_time(lambda own=model, rows=holed: own.predict(rows)) / (times[1] / 10)
        cells = (f"{score:.1f}" for score in scores.mean(axis=0))
        lines.append([name, *cells, lost, f"{times[0] / times[1]:.2f}", f"{slower:.0f}"])
    header = ["", *(f"{share:.0%} missing" for share in SHARES), "rows lost"]
    return table([*header, "time, whole rows", f"time, {SHARES[-1]:.0%} missing"], lines)


def sparse_file(data: Path, folder: Path) -> str:
    X, _ = load(data, "news20")
    peak, _ = measured("cluster", data / "news20.parquet", "-o", folder / "out.parquet")
    same = np.mean(pq.read_table(folder / "out.parquet")["cluster"] == streamsc.fit(X).predict(X))
    return table(
        ["rows with the same cluster", "peak memory, MiB"], [[f"{same:.2%}", f"{peak:.0f}"]]
    )


def vocabulary(data: Path) -> str:
    whole, runs = pq.read_table(data / "stackoverflow.parquet"), []
    for seed in range(TEXT_SEEDS):
        rows = whole.take(joining_order(whole["label"].to_numpy(), seed))
        texts, y, start = rows["text"].to_pylist(), rows["label"].to_numpy(), len(rows) // 5
        X = TfidfVectorizer().fit_transform(texts)
        pipeline, live = TFIDF() | streamsc.SubspaceClusterer(seed=seed), []
        for text in texts:
            live.append(pipeline.predict_one(text))
            pipeline.learn_one(text)
        found = streamsc.fit(X, seed=seed).predict(X), live, list(map(pipeline.predict_one, texts))
        runs.append([strict_accuracy(y[start:], np.array(ids)[start:]) for ids in found])
    header = ["batch fit", "pipeline, as the texts came", "pipeline, at the end"]
    return table(header, [[f"{score:.1f}" for score in np.mean(runs, axis=0)]])


def remote(folder: Path) -> str:
    source, model, output, lines = folder / "in.parquet", folder / "m.ssc", folder / "o.parquet", []
    with object_store() as store:
        for rows, group in ((REMOTE_ROWS, GROUP_ROWS), (REMOTE_ROWS,) * 2, (3 * REMOTE_ROWS,) * 2):
            write_rows(source, rows, group)
            if not model.exists():
                streamsc.fit(source, 10).save(model)
            fs.copy_files(str(source), "bucket/in.parquet", destination_filesystem=store.files)
            store.requests.clear()
            peaks = [
                measured("assign", model, place, "-o", output)[0]
                for place in (store.uri("in.parquet"), source)
            ]
            sizes = f"{source.stat().st_size / 1e6:.0f}", -(-rows // group)
            lines.append([*sizes, len(store.requests), *(f"{peak:.0f}" for peak in peaks)])
    return table(["MB", "row groups", "requests", "peak MiB", "peak MiB, local file"], lines)


def main(data: Path) -> str:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        return f"""**Missing cells.** Accuracy in per cent with the count given and \
`on_invalid="fill"`, where random cells are missing in fitting and in assigning; mean of {SEEDS} \
seeds, or {max(MORE_SEEDS.values())} on pendigits, whose fits swing most. Times are those of \
`predict`, as ratios to whole rows under "skip".

{holes(data)}

**A sparse file.** `streamsc cluster news20.parquet` beside `streamsc.fit` on its CSR matrix.

{sparse_file(data, Path(name))}

**An open vocabulary.** River's `TFIDF() | SubspaceClusterer()` on stackoverflow's titles, in the \
[joining order](trials.md), beside a fit on scikit-learn's TF-IDF of them all. Accuracy in per \
cent after the first fifth, with nothing set; mean of {TEXT_SEEDS} seeds.

{vocabulary(data)}

**S3.** `streamsc assign` on one Parquet file, which moto serves on loopback.

{remote(Path(name))}"""
