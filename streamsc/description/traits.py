"""Statements about one column that are true of most of a cluster's rows, and of few others."""

import dataclasses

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


def of_number(name: str, own: Floats, others: Floats, weight: float) -> Trait | None:
    """The range that best tells a cluster's values from others. `weight` is its share of rows."""
    centre, rest = float(np.median(own)), float(np.median(others))
    slack = _ROUNDING * np.abs(np.append(own, others) - rest).mean()
    values = np.append(own, others)
    views = np.array([values, -values, -np.abs(values - centre), np.abs(values - rest)])
    edges = np.quantile(views[:, : len(own)], _LEFT_OUT, axis=1, method="lower").T
    holds = views[:, None] >= edges[:, :, None] - slack
    inside, outside = holds[..., : len(own)].mean(axis=2), holds[..., len(own) :].mean(axis=2)
    worth = (inside - outside) * np.array(list(_WORTH.values()))[:, None]
    if worth[best := np.unravel_index(np.argmax(worth), worth.shape)] < TELLING:
        return None
    tendency, edge = list(_WORTH)[best[0]], float(edges[best])
    low, high = {
        "high": (edge - slack, None),
        "low": (None, slack - edge),
        "middle": (centre + edge - slack, centre - edge + slack),
        "varies": (rest - edge + slack, rest + edge - slack),
    }[tendency]
    weights = np.repeat([weight / len(own), (1 - weight) / len(others)], [len(own), len(others)])
    overall = float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    figures = (_rounded(value, slack) for value in (low, high, centre, overall))
    return Trait(name, tendency, float(inside[best]), float(weights @ holds[best]), None, *figures)


def of_category(name: str, codes: Ints, values: list[str], own: Bools) -> Trait | None:
    """The value that most of a cluster's rows have, if few others do."""
    has = codes == (code := np.bincount(codes[own]).argmax())
    if (share := float(has[own].mean())) <= 0.5 or share - has[~own].mean() < TELLING:
        return None
    return Trait(name, "is", share, float(has.mean()), values[code])


def _rounded(value: float | None, slack: float) -> float | None:
    """Without the digits that are only rounding."""
    if value is None or not slack:
        return value
    return round(float(value), -int(np.ceil(np.log10(2 * slack)))) + 0.0
