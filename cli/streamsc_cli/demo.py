"""streamsc demo"""

import collections
import os
import shlex
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from streamsc_cli import console
from streamsc_cli.demo_tickets import tickets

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
    """Cluster support tickets, digits and a drifting stream. Needs no download."""
    from streamsc.jobs.compiling import on_a_spare_core

    with on_a_spare_core(), console.compile_notice():
        raw, digits, drift = tickets(), _digits(), _drifting_rows()
        sets = {"tickets.csv": raw, "digits.csv": _columns(*digits), "drift.csv": _columns(*drift)}
        if save is not None:
            _save(save, sets)
        _show_tickets(raw)
        _show_digits(*digits)
        _show_stream(*drift)
    folder = "demo" if save is None else save
    first, _, last = (shlex.quote(os.path.join(folder, name)) for name in sets)
    steps = [
        *["streamsc demo --save demo"] * (save is None),
        f"streamsc cluster {first} -o clusters.csv --model tickets.ssc",
        "streamsc evaluate clusters.csv --truth label",
        "streamsc inspect tickets.ssc",
        f"streamsc stream {last} -k {_FIRST_CLUSTERS} --max-clusters {_MOST_CLUSTERS} "
        "-o stream.csv --events events.jsonl",
    ]
    console.show("", "Try next, and then on a file of your own:", *(f"  {step}" for step in steps))


def _show_tickets(columns: dict[str, list[Any]]) -> None:
    from streamsc import fit

    console.show(
        f"1. {len(columns['message']):,} made-up support tickets, with nothing set. "
        "Their labels serve only to score.",
        *(f"   {message}" for message in columns["message"][:2]),
    )
    with console.progress("Clustering"):
        found = (model := fit(columns)).predict(columns)
    clusters = model.describe().to_pylist()
    console.show(
        *(
            f"   {cluster['cluster']}: {cluster['share']:4.0%}  {cluster['description']}"
            for cluster in clusters
        ),
        f"   {len(clusters)} clusters: {_scored(columns['label'], found)}",
    )


def _show_digits(rows: "Floats", classes: "Ints") -> None:
    import numpy as np

    from streamsc import fit
    from streamsc.k_means import k_means

    k = len(set(classes))
    console.show("", f"2. {len(rows):,} handwritten digits of 8 x 8 pixels, in {k} clusters.")
    with console.progress("Clustering"):
        found = {
            "streamsc": fit(rows, k).predict(rows),
            "k-means": k_means(rows, k, np.random.default_rng(0), restarts=10),
        }
    console.show(*(f"   {name:9} {_scored(classes, ids)}" for name, ids in found.items()))


def _show_stream(rows: "Floats", classes: "Ints") -> None:
    import numpy as np

    from streamsc import SubspaceClusterer

    console.show(
        "",
        f"3. A synthetic stream of {len(rows):,} rows near {_FIRST_CLUSTERS} subspaces. "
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


def _digits() -> "tuple[Floats, Ints]":
    """scikit-learn's, read from its file, since importing it takes over a second."""
    from importlib.metadata import distribution

    import numpy as np

    path = distribution("scikit-learn").locate_file("sklearn/datasets/data/digits.csv.gz")
    table = np.loadtxt(str(path), delimiter=",")
    return table[:, :-1], table[:, -1].astype(int)


def _drifting_rows() -> "tuple[Floats, Ints]":
    import numpy as np

    rng = np.random.default_rng(0)
    counts = np.repeat([_FIRST_CLUSTERS, _FIRST_CLUSTERS + 1], _PHASE_ROWS)
    classes = rng.integers(counts)
    bases = rng.normal(size=(counts[-1], _DIMENSION, _WIDTH))
    rows = np.einsum("nd,ndw->nw", rng.normal(size=(len(classes), _DIMENSION)), bases[classes])
    return np.round(rows + rng.normal(scale=_NOISE, size=rows.shape), 4), classes


def _scored(classes: Iterable[Any], ids: "Ints") -> str:
    from streamsc.jobs.evaluation import scores

    found = scores(collections.Counter(zip(map(str, classes), map(str, ids), strict=True)))
    return f"accuracy {found.accuracy:.1%}, NMI {found.nmi:.1%}"


def _columns(rows: "Floats", classes: "Ints") -> dict[str, Any]:
    return {"label": classes} | {f"x{i}": column for i, column in enumerate(rows.T)}


def _save(folder: str, sets: dict[str, dict[str, Any]]) -> None:
    from streamsc.jobs.files import write_columns

    for name, columns in sets.items():
        write_columns(path := os.path.join(folder, name), columns)
        console.say(f"Wrote {path}")
