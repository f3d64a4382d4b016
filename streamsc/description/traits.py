"""Statements about one column that are true of most of a cluster's rows, and of few others."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.words import number

# A trait is this much commoner in its cluster than outside it (Youden's index).
TELLING = 0.25
# The shares of a cluster's rows that a range of a number may leave out.
_LEFT_OUT = (0.02, 0.1, 0.25, 0.4)
# A range with two ends must tell more than one with one, since it is harder to take in.
_WORTH = {"high": 1.0, "low": 1.0, "middle": 0.85, "varies": 0.9}
# Redrawn numbers that differ by less than this share of a column's deviation are equal.
_ROUNDING = 1e-3


@dataclasses.dataclass(frozen=True)
class Trait:
    column: str
    #: "is" for a category. A number is "high" (from `low` up), "low" (up to `high`), "middle"
    #: (between the two) or "varies" (outside them).
    tendency: str
    #: The shares of the cluster's rows and of all rows of which it is true.
    share: float
    overall_share: float
    value: str | None = None
    low: float | None = None
    high: float | None = None
    median: float | None = None
    overall_median: float | None = None

    @property
    def words(self) -> str:
        if self.tendency == "is":
            return f"{self.column} = {self.value}" if self.value else f"no {self.column}"
        return f"{self.column} {self.tendency}"

    @property
    def statement(self) -> str:
        """The words with their figures."""
        low, high = number(self.low or 0), number(self.high or 0)
        claim = {
            "is": self.words,
            "high": f"{self.column} at least {low}",
            "low": f"{self.column} at most {high}",
            "middle": f"{self.column} from {low} to {high}",
            "varies": f"{self.column} outside {low} to {high}",
        }[self.tendency]
        return f"{claim} in {self.share:.0%} of its rows, against {self.overall_share:.0%} of all"


def of_numbers(
    name_of: Callable[[int], str], ours: Floats, others: Floats, weight: float
) -> list[Trait]:
    """For each column that has one, the range that best tells a cluster's values from others.

    The arrays have a row for each column. `weight` is the cluster's share of all rows.
    """
    values, n = np.hstack([ours, others]), ours.shape[1]
    centres, rests = (np.median(part, axis=1, keepdims=True) for part in (ours, others))
    views = np.stack([values, -values, -np.abs(values - centres), np.abs(values - rests)], axis=1)
    slacks = _ROUNDING * views[:, 3].mean(axis=1)
    edges = np.sort(views[..., :n])[..., (np.array(_LEFT_OUT) * (n - 1)).astype(int)]
    holds = views[:, :, None] >= (edges - slacks[:, None, None])[..., None]
    inside, outside = (
        np.add.reduce(part.view(np.uint8), axis=3, dtype=np.uint16) / part.shape[3]
        for part in (holds[..., :n], holds[..., n:])
    )
    worth = (inside - outside) * np.array(list(_WORTH.values()))[:, None]
    weights = np.repeat([weight / n, (1 - weight) / others.shape[1]], [n, others.shape[1]])

    def trait(column: int) -> Trait:
        view, cut = divmod(int(worth[column].argmax()), len(_LEFT_OUT))
        tendency, best = list(_WORTH)[view], (column, view, cut)
        edge, slack = edges[best], slacks[column]
        centre, rest = centres[column, 0], rests[column, 0]
        low, high = {
            "high": (edge - slack, None),
            "low": (None, slack - edge),
            "middle": (centre + edge - slack, centre - edge + slack),
            "varies": (rest - edge + slack, rest + edge - slack),
        }[tendency]
        order = np.argsort(values[column])
        overall = values[column, order[np.searchsorted(weights[order].cumsum(), 0.5)]]
        figures = (_rounded(value, slack) for value in (low, high, centre, overall))
        shares = float(inside[best]), float(weight * inside[best] + (1 - weight) * outside[best])
        return Trait(name_of(column), tendency, *shares, None, *figures)

    return list(map(trait, np.flatnonzero(worth.max(axis=(1, 2)) >= TELLING).tolist()))


def of_category(name: str, codes: Ints, values: list[str], members: Bools) -> Trait | None:
    """The value that most of a cluster's rows have, if few others do."""
    has = codes == (code := np.bincount(codes[members]).argmax())
    if (share := float(has[members].mean())) <= 0.5 or share - has[~members].mean() < TELLING:
        return None
    return Trait(name, "is", share, float(has.mean()), values[code])


def _rounded(value: float | None, slack: float) -> float | None:
    """Without the digits that are only rounding."""
    if value is None:
        return None
    return round(float(value), -math.ceil(math.log10(2 * slack))) + 0.0 if slack else float(value)
