"""streamsc demo"""

import collections
import os
import shlex
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamsc_cli import console

if TYPE_CHECKING:
    from streamsc.plugin import Floats, Ints

# The synthetic stream: rows before and after one more subspace joins, and their shape.
_PHASE_ROWS, _WIDTH, _DIMENSION, _NOISE = 5000, 32, 3, 0.02
_FIRST_CLUSTERS, _MOST_CLUSTERS = 3, 6
_BATCH_ROWS = 250


def run(
    save: Annotated[
        str | None, Option(metavar="DIR", help="Write the demo's data there as CSV, to try out.")
    ] = None,
) -> None:
    """Cluster handwritten digits, then a drifting stream. Needs no download."""
    from sklearn.datasets import load_digits

    digits, drift = load_digits(return_X_y=True), _drifting_rows()
    if save is not None:
        _save(save, {"digits.csv": digits, "drift.csv": drift})
    with console.compile_notice():
        _show_digits(*digits)
        _show_stream(*drift)
    folder = "demo" if save is None else save
    first, second = (shlex.quote(os.path.join(folder, n)) for n in ("digits.csv", "drift.csv"))
    steps = [
        *["streamsc demo --save demo"] * (save is None),
        f"streamsc cluster {first} -k 10 -o clusters.csv --model digits.ssc",
        "streamsc evaluate clusters.csv --truth label",
        "streamsc inspect digits.ssc",
        f"streamsc stream {second} -k {_FIRST_CLUSTERS} --max-clusters {_MOST_CLUSTERS} "
        "-o stream.csv --events events.jsonl",
    ]
    console.show("", "Try next, and then on a file of your own:", *(f"  {step}" for step in steps))


def _show_digits(rows: "Floats", classes: "Ints") -> None:
    from sklearn.cluster import KMeans

    from streamsc import fit

    k = len(set(classes))
    console.show(
        f"1. {len(rows):,} handwritten digits of 8 x 8 pixels, in {k} clusters. "
        "Their labels serve only to score."
    )
    with console.progress("Clustering"):
        found = {
            "streamsc": fit(rows, k).predict(rows),
            "k-means": KMeans(k, n_init=10, random_state=0).fit_predict(rows),
        }
    console.show(*(f"   {name:9} {_scored(classes, ids)}" for name, ids in found.items()))


def _show_stream(rows: "Floats", classes: "Ints") -> None:
    import numpy as np

    from streamsc import SubspaceClusterer

    console.show(
        "",
        f"2. A synthetic stream of {len(rows):,} rows near {_FIRST_CLUSTERS} subspaces. "
        f"One more joins at row {_PHASE_ROWS:,}, unannounced.",
    )
    clusterer = SubspaceClusterer(_FIRST_CLUSTERS, max_clusters=_MOST_CLUSTERS)
    found = []
    with console.progress("Streaming", len(rows)) as advance:
        for batch in np.split(rows, len(rows) // _BATCH_ROWS):
            found.append(clusterer.predict_many(batch))
            clusterer.learn_many(batch)
            advance(len(batch))
    last = _PHASE_ROWS // 2
    console.show(
        *(f"   {event.headline}" for event in clusterer.events if event.kind != "reclustered"),
        f"   The last {last:,} rows: {_scored(classes[-last:], np.concatenate(found)[-last:])}",
    )


def _drifting_rows() -> "tuple[Floats, Ints]":
    import numpy as np

    rng = np.random.default_rng(0)
    counts = np.repeat([_FIRST_CLUSTERS, _FIRST_CLUSTERS + 1], _PHASE_ROWS)
    classes = rng.integers(counts)
    bases = rng.normal(size=(counts[-1], _DIMENSION, _WIDTH))
    rows = np.einsum("nd,ndw->nw", rng.normal(size=(len(classes), _DIMENSION)), bases[classes])
    return np.round(rows + rng.normal(scale=_NOISE, size=rows.shape), 4), classes


def _scored(classes: "Ints", ids: "Ints") -> str:
    from streamsc.jobs.evaluation import scores

    found = scores(collections.Counter(zip(map(str, classes), map(str, ids), strict=True)))
    return f"accuracy {found.accuracy:.1%}, NMI {found.nmi:.1%}"


def _save(folder: str, sets: "dict[str, tuple[Floats, Ints]]") -> None:
    from streamsc.jobs.files import write_columns

    for name, (rows, classes) in sets.items():
        columns = {"label": classes} | {f"x{i}": column for i, column in enumerate(rows.T)}
        write_columns(path := os.path.join(folder, name), columns)
        console.say(f"Wrote {path}")
