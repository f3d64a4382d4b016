"""The columns that set each cluster apart."""

from typing import Any

import numpy as np

from streamsc.arrays import Floats
from streamsc.io.features.spec import FeatureSpec
from streamsc.model import restoring
from streamsc.model.fitted import Fitted

# Features named for each cluster.
DEFINING = 5
# A feature is high or low when its mean is off the sample's by this part of its magnitude.
ONE_SIDED = 0.25
# A smaller excess in a feature's share is rounding.
_NOTHING = 1e-9


def defining_features(
    fitted: Fitted, features: FeatureSpec, bases: list[Floats]
) -> list[list[dict[str, Any]]]:
    """For each cluster, the features whose share of its energy most exceeds that in the sample.

    In the affine view they are those whose mean or spread stands out most.
    Only the columns that the model uses are held, and for one cluster at a time.
    """
    columns, used = fitted.projection.columns, fitted.projection
    labels, (centres, spreads) = fitted.clusters.labels, restoring.moments(fitted)
    weights = np.bincount(labels) / len(labels)
    overall = weights @ centres
    whole = np.sqrt(weights @ (spreads**2 + (centres - overall).clip(-1e150, 1e150) ** 2)) + 1e-300

    def moments(index: int) -> tuple[Floats, Floats, Floats]:
        """Each column's mean, mean square and share of the energy, within the subspace."""
        along = fitted.sample[labels == index] @ bases[index].T
        axes = used.restore(bases[index])
        energy = (along**2).mean(axis=0) @ axes**2
        return along.mean(axis=0) @ axes, energy, energy / (energy.sum() or 1)

    usual_mean, usual_share = np.zeros((2, len(used.shift)))
    if len(bases) > 1:
        for index, weight in enumerate(weights):
            mean, _, share = moments(index)
            usual_mean += weight * mean
            usual_share += weight * share
    found = []
    for index in range(len(bases)):
        mean, energy, share = moments(index)
        excess, offset = share - usual_share, (mean - usual_mean) / np.sqrt(energy + 1e-300)
        if fitted.projection.lifted and len(bases) > 1:  # A cluster in the middle has no energy.
            offset = (centres[index] - overall) / whole
            excess = np.maximum(np.abs(offset), spreads[index] / whole - 1) * (used.gain > 0)
        top = np.argsort(-excess, kind="stable")[:DEFINING]
        top = top[excess[top] > _NOTHING]
        found.append(
            [
                {
                    "name": features.name_of(position),
                    "position": position,
                    "share": float(share[i]),
                    "mean": float(centres[index, i]),
                    "overall_mean": float(overall[i]),
                    "tendency": _tendency(float(offset[i])),
                }
                for i, position in zip(
                    top, (top if columns is None else columns[top]).tolist(), strict=True
                )
            ]
        )
    return found


def _tendency(offset: float) -> str:
    return "varies" if abs(offset) < ONE_SIDED else "high" if offset > 0 else "low"
