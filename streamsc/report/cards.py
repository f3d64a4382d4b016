"""What the page shows of each cluster beyond its facts: residuals, examples and pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.model import restoring
from streamsc.model.fitted import Fitted
from streamsc.model.geometry import cluster_basis
from streamsc.report.facts import sample_scores

if TYPE_CHECKING:
    from streamsc.report.examples import Example, Found
    from streamsc.report.pictures import ImageShape

# Bars of the residual histogram. They run to 1.5 times the limit, and the last takes all beyond.
BARS_TO_LIMIT, BARS = 24, 36
# Directions of a basis that are drawn.
DIRECTIONS = 6


def card(
    fitted: Fitted, index: int, facts: dict[str, Any], found: Found | None, shape: ImageShape | None
) -> dict[str, Any]:
    """`found` is what an input holds of the cluster. Without one, examples come from the sample."""
    scores = sample_scores(fitted)
    places = np.ceil(np.minimum(scores[fitted.labels == index] * BARS_TO_LIMIT, BARS)) - 1
    counts = np.bincount(places.clip(0).astype(int), minlength=BARS)

    def from_input(example: Example) -> dict[str, Any]:
        return vars(example) | {"picture": shape and shape.row(example.values)}

    def from_sample(row: int) -> dict[str, Any]:
        picture = shape and shape.row(restoring.input_rows(fitted.projection, fitted.sample[[row]]))
        return {"row": row, "score": float(scores[row]), "text": None, "picture": picture}

    if found is None:
        typical = [from_sample(row) for row in facts["typical_sample_rows"]]
        worst = [from_sample(row) for row in facts["worst_sample_rows"]]
    else:
        typical, worst = list(map(from_input, found.typical)), list(map(from_input, found.worst))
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
