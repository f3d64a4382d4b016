"""k-means for the many small problems of a fit, in which scikit-learn's set-up costs the most."""

import numpy as np
from scipy import linalg

from streamsc.arrays import Floats, Ints, sums_by

# Noise, as a share of their spread, that tells equal points apart in single precision.
JITTER = 0.005
# A start of k-means++ costs the square of the count, and all of them share this budget.
AFFORDABLE = 1 << 15
# Lloyd's algorithm ends when the centres move by this share of a column's variance, or at so many
# rounds.
TOLERANCE, MOST_ROUNDS = 1e-4, 100
# Distances that are held at a time, which fit in the processor's cache.
_BLOCK_VALUES = 1 << 16


def k_means(points: Floats, k: int, rng: np.random.Generator, restarts: int) -> Ints:
    """The labels of the best of some runs from k-means++."""
    centred = _centred(points)
    starts = [_plus_plus(centred, k, rng) for _ in range(min(restarts, AFFORDABLE // k**2))]
    if restarts * k**2 > AFFORDABLE:
        # In a spectral embedding, the most nearly orthogonal points are a good start.
        starts.append(centred[linalg.qr(points.astype("f4").T, mode="r", pivoting=True)[1][:k]])
    runs = [_lloyd(centred, centres, MOST_ROUNDS) for centres in starts]
    return max(runs, key=lambda labels: _explained(centred, labels))


def small_groups(points: Floats, k: int, rng: np.random.Generator, rounds: int) -> Ints:
    """The labels after a few rounds from random points, for groups that need not be optimal."""
    centred = _centred(points)
    centred += JITTER * centred.std() * rng.standard_normal(centred.shape, np.float32)
    return _lloyd(centred, centred[rng.permutation(len(centred))[:k]], rounds)


def improved(points: Floats, labels: Ints, rounds: int) -> Ints:
    """The labels after a few rounds from their own means."""
    centred = _centred(points)
    return _lloyd(centred, _means(centred, np.unique(labels, return_inverse=True)[1]), rounds - 1)


def _centred(points: Floats) -> Floats:
    return np.ascontiguousarray(points - points.mean(axis=0), np.float32)


def _means(points: Floats, labels: Ints) -> Floats:
    return np.asarray(sums_by(labels, points) / np.bincount(labels).clip(1)[:, None], np.float32)


def _explained(points: Floats, labels: Ints) -> float:
    return float(np.bincount(labels) @ np.square(_means(points, labels)).sum(axis=1))


def _plus_plus(points: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Greedy k-means++: each centre is the best of a few, drawn by their squared distances."""
    squares, chosen = np.einsum("ij,ij->i", points, points), []
    nearest, drawn = np.full(len(points), np.inf, np.float32), rng.integers(len(points), size=1)
    for _ in range(k):
        apart = squares - 2 * points[drawn] @ points.T + squares[drawn, None]
        best = np.minimum(apart, nearest, out=apart).sum(axis=1).argmin()
        chosen.append(drawn[best])
        running = (nearest := np.maximum(apart[best], 0)).cumsum(dtype=float)
        drawn = np.searchsorted(running[:-1], running[-1] * rng.random(2 + int(np.log(k))))
    return points[chosen]


def _lloyd(points: Floats, centres: Floats, rounds: int) -> Ints:
    """A centre that loses all its points moves to one of those that are farthest from theirs."""
    k, lifted = len(centres), np.column_stack([points, np.ones(len(points), np.float32)])
    labels, settled = _nearest(lifted, centres), TOLERANCE * points.var(axis=0).mean()
    for _ in range(rounds):
        sizes, before = np.bincount(labels, minlength=k), centres
        centres = sums_by(labels, points, k=k) / sizes.clip(1).astype(np.float32)[:, None]
        if len(empty := np.flatnonzero(sizes == 0)):
            misses = np.square(points - centres[labels]).sum(axis=1)
            centres[empty] = points[np.argpartition(-misses, len(empty))[: len(empty)]]
        labels = _nearest(lifted, centres)
        if np.square(centres - before).sum() <= settled:
            break
    return labels


def _nearest(lifted: Floats, centres: Floats) -> Ints:
    """The nearest centre to each point, which has a 1 appended."""
    table = np.vstack([centres.T, -np.einsum("ij,ij->i", centres, centres) / 2])
    step = _BLOCK_VALUES // len(centres) + 64
    blocks = (lifted[start : start + step] for start in range(0, len(lifted), step))
    return np.concatenate([(block @ table).argmax(axis=1) for block in blocks])
