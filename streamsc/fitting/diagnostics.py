"""Reasons not to trust a fit. Each must be true, and come with something to do about it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamsc.arrays import Ints, Matrix, is_sparse, numbers_of
from streamsc.graph.matching import overlaps
from streamsc.model.fitted import Fitted
from streamsc.preprocess import columns
from streamsc.preprocess.missing import stand_ins
from streamsc.preprocess.table import value_of
from streamsc.records import CATEGORY
from streamsc.settings import Settings
from streamsc.words import counted

# With three or more clusters, one that holds this share of the sample has swallowed the others.
COLLAPSED = 0.8
# Below this share of held-out rows returning, the coder does not reproduce the graph's clusters.
CODER_AGREES = 0.6
# A column explains the clusters if it leaves this share of the errors of guessing the largest.
UNEXPLAINED = 0.03
# Hints or columns that a warning names, and the rows that are searched for a code.
SHOWN, LOOKED_AT = 5, 5000
# A column that rises by one over so many rows does not do so by chance.
FEWEST_COUNTED = 20


def doubts(fitted: Fitted, rows: Matrix, settings: Settings) -> list[str]:
    """At most one warning each on the columns, the clusters and the hints."""
    found = []
    if (
        not settings.prepares_columns
        and not (fitted.encoder and fitted.encoder.preparation)
        and settings.scale is not True
        and columns.recognise(rows) == columns.MIXED_UNITS
    ):
        found.append(
            "The columns differ so much in size that the small ones hardly count. If they have "
            "different units, set scale=True (--scale)."
        )
    sizes, tree = np.bincount(fitted.clusters.labels), fitted.tree
    k, largest = len(sizes), sizes.max() / sizes.sum()
    best = k if tree is None else int(tree.levels[0])
    if (
        best == 1
        and tree is not None
        and settings.n_clusters != 1
        and not settings.min_cluster_size
        and not fitted.steering
        and not fitted.has_templates
        and not (fitted.encoder and fitted.encoder.preparation == columns.CATEGORIES)
    ):
        verdict = "all are in one cluster" if k == 1 else f"the borders of these {k} are arbitrary"
        found.append(
            f"The rows show no clusters, so {verdict}. If you expected some, check which columns "
            "were used, or give more rows."
        )
    elif k > 2 and largest > COLLAPSED and best > k:
        found.append(
            f"The clusters collapsed: the largest holds {largest:.0%} of the sample. Its best "
            f"count is {best}; try that, or set min_cluster_size."
        )
    elif (held_out := fitted.clusters.agreement) < CODER_AGREES:
        found.append(
            f"Only {held_out:.0%} of held-out sample rows return to their own cluster. "
            "Try fewer clusters, or a larger sample_size."
        )
    found += _about_one_column(fitted)
    if wrong := fitted.record.get("doubtful_hints"):
        found.append(about_hints(wrong))
    return found


def _about_one_column(fitted: Fitted) -> list[str]:
    """A sentence on a category that nearly settles every row's cluster, among other columns."""
    encoder, labels = fitted.encoder, fitted.clusters.labels
    if encoder is None or len(encoder.weights) < 2:
        return []
    if encoder.preparation == columns.CATEGORIES and not encoder.related:
        return ["No column says anything about another, so any clusters only sort their values."]
    fields, allowed = (
        encoder.records.fields,
        UNEXPLAINED * (len(labels) - np.bincount(labels).max()),
    )
    for place in fields.of_kind(CATEGORY):
        cells = list(map(value_of, encoder.records.strings[:, place]))
        table = overlaps(np.unique(cells, return_inverse=True)[1], labels)
        used = encoder.weights[len(fields.numbers) + place] and len(table) < len(labels) / SHOWN
        if used and len(labels) - table.max(axis=1).sum() < allowed:
            return [
                f"The column {fields.strings[place]!r} alone explains the clusters. If it is a "
                "label, or says nothing new to you, leave it out with `exclude` (--exclude)."
            ]
    return []


def about_cells(rows: Matrix, numbers: Ints, name_of: Callable[[int], str]) -> list[str]:
    """Sentences on values that may be no measurements. `numbers` are the rows' positions."""
    rows = numbers_of(rows)
    return [*_about_counters(rows, numbers, name_of), *_about_stand_ins(rows, name_of)]


def _about_counters(rows: Matrix, numbers: Ints, name_of: Callable[[int], str]) -> list[str]:
    if is_sparse(rows) or len(rows) < FEWEST_COUNTED:
        return []
    steps = np.diff(numbers[:FEWEST_COUNTED])[:, None]
    likely = np.flatnonzero((rows[1:FEWEST_COUNTED] == rows[: len(steps)] + steps).all(axis=0))
    return [
        f"The feature {name_of(column)} only counts the rows. If it is an id, leave it out with "
        "`exclude` (--exclude)."
        for column in likely[:1].tolist()
        if (np.diff(rows[:, column]) == np.diff(numbers)).all()
    ]


def _about_stand_ins(rows: Matrix, name_of: Callable[[int], str]) -> list[str]:
    """A sentence on the number that most looks like a code for a missing value, if any does."""
    if not (found := stand_ins(rows[:: rows.shape[0] // LOOKED_AT + 1])):
        return []
    value, places = max(found.items(), key=lambda item: len(item[1]))
    names = ", ".join(map(name_of, places[:SHOWN])) + " and more" * (len(places) > SHOWN)
    shown = repr(value).removesuffix(".0")
    return [
        f"The value {shown} stands far from all others in {names}. If it means that there is no "
        f"data, set no_data={shown} (--no-data={shown})."
    ]


def about_hints(wrong: list[dict[str, Any]]) -> str:
    some = [
        f"row {h['row']:,} is {h['name']!r} but lies among {h['like']!r}" for h in wrong[:SHOWN]
    ]
    more = "; choices['doubtful_hints'] has them all" * (len(wrong) > SHOWN)
    return (
        f"The other hints speak against {counted(len(wrong), 'hint')}, which the clusters do not "
        f"follow: {'; '.join(some)}{more}. Check them; rows count from 0."
    )
