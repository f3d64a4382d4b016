"""Counting rows by class and cluster in one pass, and the scores that follow from the counts."""

import collections
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamsc.arrays import Floats, Ints
from streamsc.errors import InputError, SettingError
from streamsc.graph.matching import best_pairs
from streamsc.io.convert import marks, numbers
from streamsc.io.convert.buffers import from_strings
from streamsc.io.convert.columns import listing, locate, pick
from streamsc.io.convert.schemas import distinct_texts
from streamsc.io.sources.opener import Source
from streamsc.jobs.control import Advance

# Different values in a column at most, which keeps the table within 200 MB.
MAX_LABELS = 5000
UNASSIGNED = "-1"

#: Rows for each class and cluster, both as text. None is a missing value.
Pairs = Mapping[tuple[str | None, str | None], int]


class Scores(NamedTuple):
    accuracy: float
    nmi: float
    ari: float
    rows: int
    classes: int
    clusters: int
    unassigned: int
    without_truth: int


def count_pairs(source: Source, truth: str, cluster: str, advance: Advance) -> Pairs:
    batches = source.batches()
    if (first := next(batches, None)) is None:
        raise InputError(f"{source.name} is empty, so there is nothing to score.")
    names = [_column(truth, first, "--truth"), _column(cluster, first, "--cluster")]
    if names[0] == names[1]:
        raise SettingError(f"--truth and --cluster both name {names[0]!r}. Give two columns.")
    pairs: collections.Counter[tuple[str | None, str | None]] = collections.Counter()
    seen: dict[str, set[str | None]] = {name: set() for name in names}
    for batch in source.batches(names) if source.repeatable else itertools.chain([first], batches):
        (classes, a), (clusters, b) = (_coded(batch, name, seen[name]) for name in names)
        cells, counts = np.unique(a * len(clusters) + b, return_counts=True)
        for cell, count in zip(cells.tolist(), counts.tolist(), strict=True):
            pairs[classes[cell // len(clusters)], clusters[cell % len(clusters)]] += count
        advance(batch.num_rows)
    return pairs


def scores(pairs: Pairs) -> Scores:
    classes: dict[str, int] = {}
    clusters = {UNASSIGNED: 0}
    cells = [
        (
            classes.setdefault(a, len(classes)),
            clusters.setdefault(b or UNASSIGNED, len(clusters)),
            n,
        )
        for (a, b), n in pairs.items()
        if a is not None
    ]
    if not cells:
        raise InputError("No row has a true class, so there is nothing to score. Check --truth.")
    table = np.zeros((len(classes), len(clusters)))
    for row, column, count in cells:
        table[row, column] += count
    n, assigned = int(table.sum()), table[:, 1:]
    matched = assigned[best_pairs(assigned)].sum()
    return Scores(
        float(matched / n),
        _nmi(table),
        _ari(table),
        rows=n,
        classes=len(classes),
        clusters=len(clusters) - 1,
        unassigned=int(table[:, 0].sum()),
        without_truth=sum(pairs.values()) - n,
    )


def _column(selection: str, batch: pa.RecordBatch, flag: str) -> str:
    names = [batch.schema.field(i).name for i in pick(selection, batch.schema.names, flag)]
    if len(names) != 1:
        raise SettingError(f"{flag} {selection!r} chooses {listing(names)}. Name one column.")
    return str(names[0])


def _coded(
    batch: pa.RecordBatch, name: str, seen: set[str | None]
) -> tuple[list[str | None], Ints]:
    """A column's values as text, with None last, and each row's place among them."""
    [place] = locate([name], batch.schema.names)
    column, field = batch.column(place), batch.schema.field(place)
    texts, places = distinct_texts(column, field)
    cells = numbers.trimmed(from_strings([text or "" for text in texts]))
    values: list[str | None] = [text or None for text in cells.to_pylist()]
    if marks.mark(field, marks.TEXT) or pa.types.is_floating(field.type):
        values = [
            None if gone else v for v, gone in zip(values, numbers.missing(cells), strict=True)
        ]
    seen.update(values[:-1])
    if len(seen) > MAX_LABELS:
        raise InputError(
            f"Column {name!r} has more than {MAX_LABELS:,} different values. Name a column of "
            "classes, not one of ids or measurements."
        )
    return values, places


def _nmi(table: Floats) -> float:
    def entropy(counts: Floats) -> float:
        shares = counts[counts > 0] / counts.sum()
        return float(-(shares * np.log(shares)).sum())

    classes, clusters = entropy(table.sum(1)), entropy(table.sum(0))
    if not (larger := max(classes, clusters)):
        return 1.0
    return float(np.clip((classes + clusters - entropy(table)) / larger, 0, 1))


def _ari(table: Floats) -> float:
    def together(counts: Floats) -> int:
        return sum(int(n) * (int(n) - 1) // 2 for n in counts[counts > 1])

    both, classes, clusters = together(table), together(table.sum(1)), together(table.sum(0))
    everyone = together(table.sum(keepdims=True))
    room = everyone * (classes + clusters) - 2 * classes * clusters
    return 2 * (everyone * both - classes * clusters) / room if room else 1.0
