"""What the previous model, and the order of the rows, say of a new sample."""

import dataclasses
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.fitting import timeline
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.sample import Sample
from streamsc.graph.matching import overlaps
from streamsc.model.fitted import Fitted
from streamsc.summary.rows import Rows
from streamsc.summary.summary import Scores


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    """Arrays have a value for each node of the sample, unless they say otherwise."""

    model: Fitted
    sample: Sample
    #: For each row of the sample, the rows of the input that it stands for, and if it has a hint.
    weights: Floats
    hinted: Bools
    #: The node's part in the model, or −1 if none explains it.
    parts: Ints
    #: The group of new rows that it has been proposed for, or −1.
    newcomers: Ints
    #: Its normalised residual.
    levels: Floats
    #: Whether a name or an edit holds its part, and whether that also rules out a split.
    held: Bools
    closed: Bools
    #: Whether the rows are in the order of time, and how much each resembles the next.
    timed: bool
    correlation: float

    @classmethod
    def of(cls, rows: Rows, sample: Sample, model: Fitted, given: Constraints) -> Self:
        parts, steering = sample.at_nodes(rows.labels), model.steering
        newcomers = sample.at_nodes(given.newcomers.at(rows.positions))
        redrawn = set(given.hints.names * given.provisional)
        loose = {c for c, name in steering.names.items() if name in redrawn} - steering.edited
        held = np.append(steering.holds(model.cluster_ids), False)[parts] & (newcomers < 0)
        points = list(sample.views.values())[-1][sample.inverse]
        return cls(
            model=model,
            sample=sample,
            weights=rows.weights,
            hinted=np.isin(rows.positions, given.hints.positions),
            parts=parts,
            newcomers=newcomers,
            levels=Scores.of(model, sample.raw, None).level[sample.nodes],
            held=held,
            closed=held & ~np.isin(model.ids_of_parts[parts], list(loose)),
            timed=given.timed,
            correlation=given.timed * timeline.autocorrelation(points, rows.positions),
        )

    def overlaps(self, groups: Ints) -> Floats:
        """The nodes that each group shares with each part. Those that look new count for little."""
        k, proposed = len(self.model.cluster_ids), self.newcomers >= 0
        old, new = (
            overlaps(groups, np.where(counted, self.parts, -1), k)
            for counted in (~proposed, proposed)
        )
        return np.asarray(old + new / len(groups) ** 0.5)

    def cores(self, groups: Ints) -> Bools:
        """The nodes of each part's largest group."""
        table = self.overlaps(groups)
        return np.isin(groups, table.argmax(axis=0)[table.any(axis=0)])

    def ages(self, groups: Ints) -> timeline.Ages:
        """When the rows of these groups of nodes came. Rows without an order all count as old."""
        return timeline.Ages.of(self.sample.at_rows(groups), groups.max() + 1, timed=self.timed)
