"""Answers beyond a row's cluster: probabilities, runners-up and centres."""

from collections.abc import Hashable, Iterable

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Matrix, membership
from streamsc.errors import SettingError
from streamsc.io.features.spec import FeatureSpec
from streamsc.model.fitted import Assignment, Fitted
from streamsc.model.restoring import moments
from streamsc.settings import is_whole

# Probabilities that are worked out at a time, which is 16 MB.
_BLOCK_VALUES = 1 << 21


def probabilities(fitted: Fitted, parts: Iterable[Matrix], n_threads: int | None) -> Floats:
    """A column for each cluster, and NaN for an invalid row."""
    from streamsc.fitting.probabilities import probabilities as of_block

    found = [of_block(fitted, some, n_threads) for some in _blocks(fitted, parts)]
    return np.concatenate([np.empty((0, len(fitted.clusters.ids))), *found])


def check_top(top: int | None) -> None:
    if top is not None and not (is_whole(top) and top <= limits.MAX_CLUSTERS):
        raise SettingError(f"top={top!r} is not possible; give a whole number from 1 up, or None")


def assigned(fitted: Fitted, rows: Matrix, top: int | None, n_threads: int | None) -> Assignment:
    """The results with the `top` likeliest clusters. Where there are fewer, the rest are −1."""
    results = fitted.assign(rows, n_threads)
    if top is None:
        return results
    shape = rows.shape[0], top
    ids, top_shares = np.full(shape, -1, np.int32), np.zeros(shape, "f4")
    known, done = fitted.clusters.ids, 0
    for some in _blocks(fitted, [rows]):
        shares, block = probabilities(fitted, [some], n_threads), slice(done, done + some.shape[0])
        # The row's own cluster comes first even in a tie.
        is_assigned = known == results.cluster[block, None]
        order = np.argsort(-shares - is_assigned, kind="stable")[:, :top]
        ids[block, : len(known)] = known[order]
        top_shares[block, : len(known)] = np.take_along_axis(shares, order, 1)
        done = block.stop
    ids[results.cluster < 0] = -1
    return results._replace(ranked=(ids, top_shares))


def centres(fitted: Fitted, features: FeatureSpec) -> dict[int, dict[Hashable, float]]:
    """As river's clusterers give them. Columns that a sparse sample never used are left out."""
    if fitted.encoder:  # Only the numbers have a mean.
        numbers, labels = fitted.encoder.records.numbers, fitted.clusters.labels
        keys = list(features.numeric.keys) if numbers.shape[1] else []
        means = (membership(labels) @ numbers / np.bincount(labels)[:, None]).tolist()
        return _by_cluster(fitted, keys, means)
    columns = fitted.projection.covered
    order = np.argsort(columns)
    keys = [features.key_of(position) for position in columns[order].tolist()]
    return _by_cluster(fitted, keys, moments(fitted)[0][:, order].tolist())


def _by_cluster(
    fitted: Fitted, keys: list[Hashable], means: list[list[float]]
) -> dict[int, dict[Hashable, float]]:
    return {
        cluster: dict(zip(keys, mean, strict=True))
        for cluster, mean in zip(fitted.clusters.ids.tolist(), means, strict=True)
    }


def _blocks(fitted: Fitted, parts: Iterable[Matrix]) -> Iterable[Matrix]:
    step = _BLOCK_VALUES // len(fitted.cluster_ids)
    return (rows[i : i + step] for rows in parts for i in range(0, rows.shape[0], step))
