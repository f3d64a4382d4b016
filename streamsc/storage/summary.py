"""Rows, hints and a summary as nested dictionaries, and back."""

import numpy as np

from streamsc import limits
from streamsc.arrays import Matrix, is_sparse
from streamsc.checks import array, require, whole
from streamsc.records import Records
from streamsc.settings import Settings
from streamsc.storage.encoder import (
    captions_from_tree,
    captions_to_tree,
    records_from_tree,
    records_to_tree,
)
from streamsc.storage.versions import Tree
from streamsc.summary.buffer import RowBuffer
from streamsc.summary.hinted import HintedRows
from streamsc.summary.rows import Rows
from streamsc.summary.summary import RING, Summary
from streamsc.words import is_name


def matrix_to_tree(rows: Matrix) -> Tree:
    if isinstance(rows, Records):
        return records_to_tree(rows)
    if is_sparse(rows):
        return {"values": rows.data, "indices": rows.indices, "ends": rows.indptr}
    return {"values": rows}


def matrix_from_tree(tree: Tree, like: Matrix) -> Matrix:
    if isinstance(like, Records):
        return records_from_tree(tree, like.fields)
    values, width = tree["values"], like.shape[1]
    require(values.dtype == np.float64, "values")
    if "indices" not in tree:
        require(values.shape[1:] == (width,), "values")
        return values
    from scipy.sparse import csr_array

    rows = csr_array((values, tree["indices"], tree["ends"]), (len(tree["ends"]) - 1, width))
    rows.check_format(full_check=True)
    return rows


def rows_to_tree(rows: Rows) -> Tree:
    """Stored rows each stand for themselves."""
    labels = rows.labels.astype(np.int64)
    tree = {"rows": matrix_to_tree(rows.values), "numbers": rows.positions, "labels": labels}
    return tree | captions_to_tree(rows.captions)


def rows_from_tree(tree: Tree, like: Matrix, labels: int) -> Rows:
    """Rows with labels from −1 to below `labels`."""
    values = matrix_from_tree(tree["rows"], like)
    positions = array(tree, "numbers", "i8", values.shape[:1])
    rows = Rows.plain(values, positions, captions_from_tree(tree, len(positions)))
    return rows.labelled(array(tree, "labels", "i8", values.shape[:1], -1, labels - 1))


def hints_to_tree(hinted: HintedRows) -> Tree | None:
    return rows_to_tree(rows) | {"names": list(hinted.names)} if (rows := hinted.rows) else None


def hints_from_tree(tree: Tree | None, like: Matrix) -> HintedRows:
    hinted = HintedRows()
    if tree is not None:
        names = tree["names"]
        require(isinstance(names, list) and all(map(is_name, names)), "names")
        rows = rows_from_tree(tree, like, len(names))
        require(rows.labels.min(initial=0) >= 0, "labels")
        hinted.names = {name: label for label, name in enumerate(names)}
        hinted.add(rows.values, rows.positions, np.array(names, object)[rows.labels])
    return hinted


def to_tree(summary: Summary) -> Tree:
    ring = summary.recent
    places = np.flatnonzero(ring.positions >= 0)
    latest = {"rows": matrix_to_tree(ring.take(places))} | captions_to_tree(ring.captions(places))
    return {
        "size": summary.sample.size,
        "sample": rows_to_tree(summary.sample.rows()),
        "recent": {"numbers": ring.positions} | latest,
        "counts": summary.counts,
        "until": summary.until,
        "last_seen": summary.last_seen,
    }


def from_tree(tree: Tree, settings: Settings, like: Matrix, k: int) -> Summary:
    size = whole(tree, "size", 1, limits.MAX_SAMPLE)
    ring = _ring_from_tree(tree["recent"], like)
    require(len(ring) < size + RING, "recent")
    summary = Summary(size, ring, settings, k)
    summary.sample.offer(rows_from_tree(tree["sample"], like, k))
    summary.counts, summary.until = array(tree, "counts", "f8", (k + 1,), 0), whole(tree, "until")
    summary.last_seen = array(tree, "last_seen", "i8", (k + 1,)).copy()
    return summary


def _ring_from_tree(tree: Tree, like: Matrix) -> RowBuffer:
    positions = array(tree, "numbers", "i8", (None,), low=-1)
    places = np.flatnonzero(positions >= 0)
    require(0 < len(positions) < limits.MAX_SAMPLE + RING and len(positions) % RING == 0, "recent")
    ring = RowBuffer(len(positions), like, len(positions))
    latest = matrix_from_tree(tree["rows"], like)
    require(latest.shape[0] == len(places), "rows")
    ring.put(places, latest, positions[places], captions_from_tree(tree, len(places)))
    return ring
