"""What there is to say about a model, as JSON values. Every view of it starts from these."""

from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.description.clusters import Describer
from streamsc.fitting.sketch import eigenvalues
from streamsc.io.features.spec import FeatureSpec
from streamsc.model.fitted import Fitted
from streamsc.model.geometry import cluster_basis
from streamsc.preprocess.columns import LOG_LINES
from streamsc.report import wording
from streamsc.report.profiles import description_facts
from streamsc.report.subject import Subject

# Typical rows and outliers named for each cluster.
TYPICAL_ROWS, WORST_ROWS = 6, 3
# Well separated: nearly all held-out rows return, and the spectrum jumps by this factor after k.
# Slices of one even cloud keep their rows too, and jump by up to 4 (a line cut in two).
CLEAR_KEPT, CLEAR_GAP = 0.95, 5.0
# Below this share of held-out rows returning, clusters overlap.
FAIR_KEPT = 0.8
# Eigenvalues below this come from single edges, so a ratio between them means nothing.
EIGENVALUE_FLOOR = 1e-4


def describe(subject: Subject) -> dict[str, Any]:
    """The facts of a model or a checkpoint, and a summary of them in plain words."""
    model = subject.model
    facts = {
        "model": None if model is None else model_facts(model.fitted, model.features),
        "stream": subject.stream,
    }
    return {"summary": wording.summary(facts["model"], facts["stream"]), **facts}


def model_facts(fitted: Fitted, features: FeatureSpec) -> dict[str, Any]:
    k = len(fitted.clusters.ids)
    bases = [cluster_basis(fitted, index) for index in range(k)]
    describer = Describer(fitted, features.name_of)
    is_log = fitted.encoder is not None and fitted.encoder.preparation == LOG_LINES
    nearest, spectrum = _nearest(fitted, bases), np.zeros(0) if is_log else eigenvalues(fitted)
    return {
        "n_clusters": k,
        "n_features": len(fitted.projection.shift) if features.is_endless else features.width,
        "sample_size": len(fitted.sample),
        "projected_dimension": fitted.projection.dimension,
        "separation": _log_separation(fitted) if is_log else _separation(fitted, spectrum),
        "warnings": [str(warning) for warning in fitted.record["warnings"]],
        "choices": {key: value for key, value in fitted.record.items() if key != "warnings"},
        "eigenvalues": spectrum.tolist(),
        "clusters": [
            _cluster(fitted, index, describer.typical_rows(index))
            | {"dimension": len(basis), "nearest": nearest[index]}
            | description_facts(describer, fitted, index)
            for index, basis in enumerate(bases)
        ],
    }


def _separation(fitted: Fitted, spectrum: Floats) -> dict[str, Any]:
    clusters, sketch = fitted.clusters, fitted.sketch
    k, kept = len(clusters.ids), clusters.agreement
    values = spectrum.clip(0) + EIGENVALUE_FLOOR
    gap = float(values[k] / values[k - 1]) if 1 < k < len(values) else None
    inside = clusters.labels[sketch.neighbours] == clusters.labels[:, None]
    total = sketch.weights.sum(dtype=float)
    # Each cluster is one tight burst of rows, and so one node: the spectrum ends before any gap.
    are_bursts = len(values) <= k and np.bincount(clusters.labels).min() > 1
    if k == 1:
        verdict = "single"
    elif kept < FAIR_KEPT:
        verdict = "overlapping"
    elif kept >= CLEAR_KEPT and (are_bursts or (gap or 0) >= CLEAR_GAP):
        verdict = "well separated"
    else:
        verdict = "touching"
    return {
        "verdict": verdict,
        "kept": kept,
        "links_inside": float(sketch.weights[inside].sum(dtype=float) / total) if total else None,
        "eigengap": gap,
    }


def _log_separation(fitted: Fitted) -> dict[str, Any]:
    """Log lines are not cut from a graph, so its links and spectrum say nothing about them."""
    kept = fitted.clusters.agreement
    return {"verdict": wording.TEMPLATES, "kept": kept, "links_inside": None, "eigengap": None}


def _cluster(fitted: Fitted, index: int, typical: Ints) -> dict[str, Any]:
    clusters, scores = fitted.clusters, fitted.sample_scores
    members = np.flatnonzero(clusters.labels == index)
    members = members[np.argsort(scores[members], kind="stable")]
    outliers, main = members[scores[members] > 1], np.bincount(fitted.labels[members]).argmax()
    went = clusters.confusion[index].copy()
    counted, kept = max(int(went.sum()), 1), int(went[index])
    went[index] = 0
    rival = int(went.argmax())
    loses = {"cluster": int(clusters.ids[rival]), "share": int(went[rival]) / counted}
    return {
        "id": int(clusters.ids[index]),
        "name": fitted.steering.names.get(int(clusters.ids[index])),
        "parts": int(np.count_nonzero(clusters.of_parts == index)),
        "size": len(members),
        "share": float(fitted.shares[index]),
        "median_residual": float(fitted.calibration.typical[main]),
        "outlier_limit": float(fitted.limits[main]),
        "outlier_share": len(outliers) / len(members),
        "kept": kept / counted,
        "loses_most_to": loses if went.any() else None,
        "typical_sample_rows": typical[scores[typical] <= 1][:TYPICAL_ROWS].tolist(),
        "worst_sample_rows": outliers[::-1][:WORST_ROWS].tolist(),
    }


def _nearest(fitted: Fitted, bases: list[Floats]) -> list[dict[str, Any] | None]:
    """The cluster with which each is confused most or, if with none, that at the least angle.

    The angle's squared cosine is the alignment ⟨A, B⟩ / (‖A‖ ‖B‖) of the two clusters' second
    moments within their bases. For evenly filled subspaces of one dimension that is the mean
    squared cosine of their principal angles; for tight groups, that of their centres. Bases alone
    would not do: in few columns one often holds the other, however far apart the rows are.
    """
    sizes = np.array([len(basis) for basis in bases])
    # The root mean square of a cluster's rows along each of its directions.
    spreads = [
        np.sqrt(np.square(fitted.sample[fitted.clusters.labels == index] @ basis.T).mean(axis=0))
        for index, basis in enumerate(bases)
    ]
    scaled = [basis * spread[:, None] for basis, spread in zip(bases, spreads, strict=True)]
    norms = np.array([np.linalg.norm(spread**2) for spread in spreads])
    axes, owners = np.concatenate(scaled), np.repeat(np.arange(len(bases)), sizes)
    counts = fitted.clusters.confusion
    totals = counts.sum(axis=1)
    found: list[dict[str, Any] | None] = []
    for index, basis in enumerate(bases):
        others = np.flatnonzero((sizes > 0) & (np.arange(len(bases)) != index))
        if not len(basis) or not len(others):
            found.append(None)
            continue
        shared = np.bincount(owners, ((scaled[index] @ axes.T) ** 2).sum(axis=0), len(bases))
        overlap = (shared[others] / (norms[others] * norms[index])).clip(0, 1)
        confusion = (counts[index] + counts[:, index]) / np.maximum(totals[index] + totals, 1)
        best = np.lexsort((overlap, confusion[others]))[-1]
        cosine = float(np.linalg.norm(basis @ bases[others[best]].T, 2))
        found.append(
            {
                "cluster": int(fitted.clusters.ids[others[best]]),
                "angle": float(np.degrees(np.arccos(np.sqrt(overlap[best])))),
                "smallest_angle": float(np.degrees(np.arccos(min(cosine, 1)))),
                "confusion": float(confusion[others[best]]),
            }
        )
    return found
