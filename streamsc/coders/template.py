"""The `template` coder: a log line goes to the nearest mean, and its residual is the distance.

A template's lines are often all the same, so its limit is fixed, and not taken from their spread.
"""

import numpy as np

from streamsc.arrays import Floats, Ints, sums_by
from streamsc.coders.gaussian import Gaussian, compile_gaussians
from streamsc.coders.tables import Tables

TEMPLATE = "template"
#: Lines are of one template if their cosine is at least this, and so their distance at most that.
ALIKE = 0.8
LIMIT = (2 - 2 * ALIKE) ** 0.5


def compile_templates(rows: Floats, labels: Ints, k: int) -> Tables:
    sums = sums_by(labels, rows, k=k)
    means = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-30)
    noise = 1 / rows.shape[1]
    return compile_gaussians([Gaussian(mean, rows[:0], np.zeros(0), noise) for mean in means])


def with_template(tables: Tables, row: Floats) -> Tables:
    """The tables with one more mean, and the others' numbers just as they were."""
    k, m = len(tables.weights), len(row)
    precisions, volumes, origin = np.split(tables.terms, [k, 2 * k])
    mean = row - origin
    weights = np.vstack([tables.weights, m * np.append(-2 * mean, mean @ mean)], dtype=np.float32)
    terms = np.concatenate([precisions, [m], volumes, [0], origin]).astype(np.float32)
    return Tables(tables.form, weights, np.append(tables.bounds, k + 1), terms)
