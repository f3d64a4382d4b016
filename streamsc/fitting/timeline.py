"""When a group's rows came, by scan statistics over the ages of a stream's sample.

A row's age is the share of the sample that is at least as new. If a group is as old as the stream,
its rows' ages are spread evenly.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from streamsc.arrays import Bools, Floats, Ints

# A group has arrived if this share of its rows are younger than some age, and the log likelihood
# ratio of that, against an even spread, is at least this.
MOSTLY, EVIDENCE = 0.7, 14.0
# A group is quiet since some age if it has under this share of the rows that were to be expected.
FAINT = 0.2
# Pairs of consecutive rows that are enough to tell their correlation.
PAIRS = 2000


class Ages(NamedTuple):
    """For ages that rise by equal factors, the rows of each group that are no older."""

    young: Floats
    #: The share of all rows that are.
    usual: Floats

    @classmethod
    def of(cls, groups: Ints, count: int, *, timed: bool) -> "Ages":
        """`groups` has a label for each row, oldest first. Label −1 is in no group."""
        ages = 1 - timed * np.arange(len(groups)) / len(groups)
        steps = (2 * np.log2(ages)).round().astype(int)
        table = np.zeros((count + 1, 1 - steps.min()))
        np.add.at(table, (groups, steps - steps.min()), 1)
        young = table[:-1].cumsum(axis=1)
        return cls(young, young.sum(axis=0) / young[:, -1].sum())

    @property
    def due(self) -> Floats:
        """What `young` would be if each group were spread evenly."""
        return np.asarray(self.young[:, -1:] * self.usual)

    @property
    def quiet(self) -> Bools:
        return self.young + 0.5 < FAINT * self.due


def arrival(young: Floats, expected: Floats) -> Floats:
    """The evidence at each age that a group began then.

    `young` counts its rows up to each age, the last of which covers all. `expected` is the share of
    them that would be so young by chance.
    """
    total = np.maximum(young[..., -1:], 1)
    share, expected = young / total, expected.clip(1e-9, 1 - 1e-9)
    divergence = rel_entr(share, expected) + rel_entr(1 - share, 1 - expected)
    return np.asarray(total * divergence * (share >= np.maximum(expected, MOSTLY)))


def onset(members: Bools, host: Bools) -> tuple[int, bool]:
    """The place of the row with which a group began, and whether that was clearly after its host.

    A few older rows may have strayed into it.
    """
    places = np.flatnonzero(members)[::-1]
    among_all = 1 - places / len(members)
    among_host = host[::-1].cumsum()[::-1][places] / max(host.sum(), 1)
    evidence = arrival(np.arange(len(places)) + 1.0, np.maximum(among_all, among_host))
    return int(places[::-1][evidence[::-1].argmax()]), bool(evidence.max() >= EVIDENCE)


def autocorrelation(rows: Floats, positions: Ints) -> float:
    """How much more alike two unit rows are if one follows the other, from 0 to 1."""
    first = np.flatnonzero(np.diff(positions) == 1)
    first = first[:: len(first) // PAIRS + 1]
    anywhere = np.random.default_rng(0).integers(len(rows), size=len(first))
    near, far = (
        np.sum(1 - np.einsum("ij,ij->i", rows[first], rows[second]) ** 2) + 1e-9
        for second in (first + 1, anywhere)
    )
    return float(np.clip(1 - near / far, 0, 1 - 1e-9))


def independence(correlation: float) -> float:
    """The effective sample size of one row. Consecutive readings tell little more than one does."""
    return (1 - correlation) / (1 + correlation)
