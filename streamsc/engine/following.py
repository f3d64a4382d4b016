"""What hints and edits mean for a recluster."""

import dataclasses

import numpy as np

from streamsc.arrays import Bools, Ints
from streamsc.engine.history import Event
from streamsc.engine.job import Job
from streamsc.engine.novelty import FEWEST_FRESH
from streamsc.engine.rows import Rows
from streamsc.fitting.doubts import about_hints
from streamsc.fitting.hints import Hints
from streamsc.fitting.holes import completed
from streamsc.fitting.partition import Cutter, Partition
from streamsc.model.fitted import Fitted


def with_hinted(job: Job, rows: Rows) -> Rows:
    if not (hinted := job.hinted.rows):
        return rows
    unlabelled, light = np.full(len(hinted), -1), np.full(len(hinted), rows.weights.min())
    rows = Rows.union(rows, dataclasses.replace(hinted, labels=unlabelled, weights=light))
    return dataclasses.replace(rows, values=completed(rows.values))


def held_rows(job: Job, labels: Ints) -> Bools:
    """The rows that a review must leave. While the sample fills, hints follow every review."""
    steering = job.steering
    loose = [c for c, n in steering.names.items() if n in job.hinted.names and not job.mature]
    return steering.holds(labels) & ~np.isin(steering.of(labels), list({*loose} - steering.edited))


def with_newcomers(job: Job, cutter: Cutter, found: Partition, hints: Hints) -> Partition:
    """A part of their own for the hints of a new name, if they fit no cluster.

    Else the name would go to whichever old cluster is least far away. When more such rows come
    and are born as a cluster, they join that part.
    """
    assert job.current is not None
    sample, labels, next_id = cutter.sample, found.labels.copy(), found.record["next_id"]
    different, names = sample.inverse[hints.places], np.array(hints.names, object)
    nodes = sample.node_of[different]
    for part in job.steering.heads:
        if 0 < np.count_nonzero(own := labels == part) < FEWEST_FRESH:
            links = np.bincount(
                labels[~own] + 1, (cutter.terrain.graph @ own.astype(float))[~own], 1
            )
            if (nearest := links.argmax() - 1) >= job.next_id:
                labels[labels == nearest] = part
    wild = job.current.assign(sample.rows[different]).outlier
    wild &= (nodes >= 0) & (labels[nodes] < job.next_id)
    for name in dict.fromkeys(hints.names):
        if name not in job.steering.names.values() and wild[names == name].mean() > 0.5:
            labels[nodes[wild & (names == name)]], next_id = next_id, next_id + 1
    return dataclasses.replace(found, labels=labels, record=found.record | {"next_id": next_id})


def new_doubts(job: Job, fitted: Fitted) -> list[Event]:
    """An event for the hints that are doubted now, and were not before."""
    told = job.current.record.get("doubtful_hints", []) if job.current else []
    rows = {hint["row"] for hint in told}
    new = [hint for hint in fitted.record.get("doubtful_hints", []) if hint["row"] not in rows]
    return [Event("doubt", job.row, detail=about_hints(new))] if new else []
