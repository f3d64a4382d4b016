"""A cluster's description as JSON values."""

import dataclasses
from typing import Any

import numpy as np

from streamsc.description.clusters import PROFILE, Describer
from streamsc.model.fitted import Fitted


def description_facts(describer: Describer, fitted: Fitted, index: int) -> dict[str, Any]:
    """`features` are the traits or, in a bag of words that has none, the columns of the terms."""
    said = describer(index)
    profile = [dataclasses.asdict(trait) | {"statement": trait.statement} for trait in said.profile]
    named = [(trait.column, trait.tendency, trait.share) for trait in said.profile]
    if not named and not fitted.encoder:
        named = [(term, "high", 0.0) for term in said.terms[:PROFILE] if term in describer.places]
    weights, means = np.bincount(fitted.clusters.labels) / len(fitted.labels), describer.moments[0]
    features = []
    for name, tendency, share in named:
        column = means[:, describer.numeric == describer.places[name]]
        mean, overall = (column[index, 0], weights @ column[:, 0]) if column.size else (None, None)
        features.append(
            {"name": name, "position": describer.places[name], "tendency": tendency}
            | {"share": share, "mean": mean, "overall_mean": overall}
        )
    return {
        "description": said.words,
        "terms": said.terms,
        "template": said.template,
        "profile": profile,
        "examples": said.examples,
        "features": features,
    }
