"""The dots of the page's map: where each lies, and what it says under the pointer."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Matrix
from streamsc.model.fitted import Fitted
from streamsc.model.restoring import sample_rows
from streamsc.report.cards import caption, described
from streamsc.summary.sample import random_bits

if TYPE_CHECKING:
    from streamsc.report.examples import Stretch
    from streamsc.report.graph import Atlas
    from streamsc.report.pictures import ImageShape
    from streamsc.report.texts import Texts

# Dots that keep the page light, and fewer where each has a picture.
MOST_DOTS, MOST_PICTURES = 4000, 1500
# The side of the map and its rim, in the units of its drawing.
SIDE, RIM = 1000, 30
# Clusters that are tagged, and the dots among which a tag's place is sought.
TAGS, TAG_DOTS = 100, 300


@dataclasses.dataclass(frozen=True)
class Dot:
    row: int
    cluster: int
    score: float
    place: Floats
    values: Matrix
    text: str


class Dots:
    """Watches an input, and keeps a random share of its rows."""

    def __init__(self, atlas: Atlas, texts: Texts, shape: ImageShape | None) -> None:
        self._atlas, self._texts, self._shape = atlas, texts, shape
        self._most = MOST_PICTURES if shape else MOST_DOTS
        self._dots: dict[int, Dot] = {}

    def watch(self, stretch: Stretch) -> None:
        results = stretch.results
        valid = np.flatnonzero(results.cluster >= 0)
        keys = random_bits(0, stretch.first + valid)
        kept = np.sort(np.append(np.array(list(self._dots), np.uint64), keys))[: self._most]
        self._dots = {key: self._dots[key] for key in kept.tolist() if key in self._dots}
        valid, keys = valid[np.isin(keys, kept)], keys[np.isin(keys, kept)]
        places = self._atlas.place(stretch.rows[valid])
        texts = self._texts.cells(stretch.batch, valid)
        for key, i, place, text in zip(keys.tolist(), valid.tolist(), places, texts, strict=True):
            cluster, score = int(results.cluster[i]), float(results.score[i])
            self._dots[key] = Dot(stretch.first + i, cluster, score, place, stretch.rows[[i]], text)

    def of_sample(self, fitted: Fitted) -> None:
        """Without an input, rows of the sample stand in."""
        ids, scores = fitted.clusters.ids[fitted.clusters.labels], fitted.sample_scores
        chosen = np.random.default_rng(0).permutation(len(self._atlas.rows))[: self._most]
        for key, i in enumerate(chosen):
            row, place = int(self._atlas.rows[i]), self._atlas.positions[i]
            self._dots[key] = Dot(
                row, int(ids[row]), float(scores[row]), place, None, caption(fitted, row)
            )

    def drawn(self, fitted: Fitted, cards: list[dict[str, Any]]) -> dict[str, Any] | None:
        """The dots in a random order, and the clusters' tags."""
        if not (dots := [self._dots[key] for key in sorted(self._dots)]):
            return None
        places = np.array([dot.place for dot in dots])
        places -= places.min(axis=0)
        spans = places.max(axis=0)
        places = RIM + (SIDE - 2 * RIM) * np.where(spans > 0, places / np.maximum(spans, 1e-9), 0.5)
        radius = round(float(np.clip(230 / len(dots) ** 0.5, 3.5, 10)), 1)
        places = _spread(places, 1.9 * radius)
        by_id, ids = {card["id"]: card for card in cards}, np.array([dot.cluster for dot in dots])
        largest = [c["id"] for c in sorted(cards, key=lambda c: -c["size"]) if c["id"] in ids]

        def shown(dot: Dot, x: int, y: int) -> dict[str, Any]:
            values = sample_rows(fitted, np.array([dot.row])) if dot.values is None else dot.values
            said = described(values, dot.text, by_id[dot.cluster], self._shape)
            return {
                "x": x,
                "y": y,
                "row": dot.row,
                "cluster": dot.cluster,
                "outlier": dot.score > 1,
            } | said

        return {
            "radius": radius,
            "dots": [
                shown(dot, *at)
                for dot, at in zip(dots, places.round().astype(int).tolist(), strict=True)
            ],
            "tags": [
                (by_id[c], *_densest(places[ids == c][:TAG_DOTS]).round().tolist())
                for c in largest[:TAGS]
            ],
        }


def _spread(places: Floats, step: float) -> Floats:
    """Each dot on the nearest free point of a hexagonal grid, so that none hides another."""
    across, down = np.meshgrid(*(np.arange(RIM / 2, SIDE - RIM, step * by) for by in (1, 0.866)))
    across[::2] += step / 2
    grid, spread = np.array([across.ravel(), down.ravel()], np.float32), np.zeros_like(places)
    for i, (x, y) in enumerate(places.astype(np.float32)):
        best = (np.square(grid[0] - x) + np.square(grid[1] - y)).argmin()
        spread[i], grid[:, best] = grid[:, best], np.inf
    return spread


def _densest(points: Floats) -> Floats:
    """A point in the main patch; the mean of a cluster in two patches would lie in neither."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.asarray(points[np.median(distances, axis=1).argmin()])
