"""What the page shows of each cluster beyond its facts: residuals, examples and pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Matrix, is_sparse
from streamsc.description.clusters import shortened
from streamsc.model import restoring
from streamsc.model.fitted import Fitted
from streamsc.model.geometry import cluster_basis
from streamsc.preprocess.projection import used_columns
from streamsc.records import Records

if TYPE_CHECKING:
    from streamsc.report.examples import Example, Found
    from streamsc.report.pictures import ImageShape
    from streamsc.report.texts import Texts

# Bars of the residual histogram. They run to 1.5 times the limit, and the last takes all beyond.
BARS_TO_LIMIT, BARS = 24, 36
# Directions of a basis that are drawn.
DIRECTIONS = 6


def card(
    fitted: Fitted,
    index: int,
    facts: dict[str, Any],
    found: Found | None,
    texts: Texts,
    shape: ImageShape | None,
) -> dict[str, Any]:
    """The facts of the cluster at `index`, with its histogram, examples and pictures.

    `found` is what an input holds of the cluster. Without one, examples come from the sample.
    """
    scores = fitted.sample_scores
    places = np.ceil(np.minimum(scores[fitted.clusters.labels == index] * BARS_TO_LIMIT, BARS)) - 1
    counts = np.bincount(places.clip(0).astype(int), minlength=BARS)

    def from_input(example: Example) -> dict[str, Any]:
        said = described(
            example.values, texts.cells(example.cells, np.zeros(1, int))[0], facts, shape
        )
        return {"row": example.row, "score": example.score} | said

    def from_sample(row: int) -> dict[str, Any]:
        said = described(
            restoring.sample_rows(fitted, np.array([row])), caption(fitted, row), facts, shape
        )
        return {"row": row, "score": float(scores[row])} | said

    if found is None:
        typical = [from_sample(row) for row in facts["typical_sample_rows"]]
        worst = [from_sample(row) for row in facts["worst_sample_rows"]]
    else:
        typical = list(map(from_input, found.typical))
        worst = [from_input(example) for example in found.worst if example.score > 1]
    directions = []
    if shape is not None:
        basis = cluster_basis(fitted, index)[:DIRECTIONS]
        directions = list(
            map(shape.direction, restoring.input_directions(fitted.projection, basis))
        )
    return facts | {
        "bars": (counts / counts.max()).tolist(),
        "found": found,
        "typical": typical,
        "worst": worst,
        "directions": directions,
    }


def caption(fitted: Fitted, row: int) -> str:
    return "" if fitted.captions is None else shortened(fitted.captions[row] or "")


def described(
    row: Matrix, text: str, facts: dict[str, Any], shape: ImageShape | None
) -> dict[str, Any]:
    """A row's text, its picture, and its values in the columns that define its cluster."""
    places = np.array([feature["position"] for feature in facts["features"]], np.int64)
    if isinstance(row, Records):
        cells = [*row.numbers[0].tolist(), *(cell or "" for cell in row.strings[0])]
        text = text or shortened(row.texts()[0])
        return {"text": text, "picture": None, "values": [cells[place] for place in places]}
    values: Matrix = used_columns(row, places) if len(places) else np.zeros((1, 0))
    return {
        "text": text,
        "picture": shape and shape.row(np.nan_to_num(row.toarray() if is_sparse(row) else row)),
        "values": (values.toarray() if is_sparse(values) else values)[0].tolist(),
    }
