"""Bringing the rows of a recluster down to the size of the sample."""

import dataclasses

import numpy as np

from streamsc.arrays import Bools
from streamsc.engine.agenda import LATEST
from streamsc.engine.job import Job
from streamsc.engine.rows import Rows
from streamsc.fitting.partition import Cutter
from streamsc.fitting.sketch import strongest_edges


def room(job: Job) -> int:
    """Hinted rows come on top of the sample's size."""
    return job.capacity + len(job.hinted.rows or ())


def irreplaceable(job: Job, cutter: Cutter, rows: Rows) -> Bools:
    """The rows that no recent one is near. They may be a class that lost its cluster for now."""
    recent = cutter.sample.at_nodes(np.isin(rows.numbers, job.recent.numbers).astype(int))
    near = strongest_edges(cutter.graph) @ recent.astype(np.float32) + recent > 0
    return np.asarray(cutter.sample.at_rows(near.astype(int)) == 0)


def thinned(job: Job, rows: Rows, spared: Bools | bool = False) -> Rows:
    """As many as have room: the largest clusters give up their oldest, but not their weight.

    Spared rows count as recent ones, of a random age.
    """
    drawn = rows.numbers.max() - np.random.default_rng(0).integers(LATEST, size=len(rows))
    order = np.lexsort((-np.where(spared, drawn, rows.numbers), rows.labels))
    labels = rows.labels[order]
    # Rows without a label may stand for every cluster, so they count as that many.
    age = np.arange(len(rows)) - np.searchsorted(labels, labels)
    age = np.where(labels < 0, age // max(len(np.unique(labels)) - 1, 1), age)
    if hinted := job.hinted.rows:
        age[np.isin(rows.numbers[order], hinted.numbers)] = -1
    kept = rows[np.sort(order[np.argsort(age, kind="stable")[: room(job)]])]
    whole, part = (
        np.bincount(own.labels + 1, own.weights)[kept.labels + 1] for own in (rows, kept)
    )
    return dataclasses.replace(kept, weights=kept.weights * whole / part)
