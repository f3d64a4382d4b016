"""Renaming, merging and splitting by hand. Each gives a new model, or an error."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Matrix
from streamsc.errors import SettingError
from streamsc.model.fitted import Fitted
from streamsc.model.lineage import succeeding
from streamsc.model.steering import Steering
from streamsc.words import is_name


def renamed(fitted: Fitted, names: Mapping[Any, str | None]) -> Fitted:
    """None takes a name away."""
    if not isinstance(names, Mapping):
        raise SettingError(f"rename needs a dictionary such as {{0: 'refunds'}}, not {names!r}")
    given = {_cluster(fitted, cluster): name for cluster, name in names.items()}
    owners: dict[str, int] = {}
    for cluster, name in (fitted.steering.names | given).items():
        if name is not None and not is_name(name):
            raise SettingError(f"{name!r} cannot be the name of cluster {cluster}; give some text")
        if name is not None and (other := owners.setdefault(str(name), cluster)) != cluster:
            raise SettingError(
                f"clusters {other} and {cluster} would both be named {name!r}; give each a name "
                "of its own, or merge them"
            )
    heads = {part: cluster for cluster in given for part in _parts(fitted, cluster)}
    return _steered(fitted, fitted, heads, {cluster: name for name, cluster in owners.items()})


def merged(fitted: Fitted, clusters: Sequence[Any]) -> Fitted:
    """The first id lives on, with the first name that any of them has."""
    ids = [_cluster(fitted, cluster) for cluster in clusters]
    if len(ids) < 2 or len(set(ids)) < len(ids):
        raise SettingError(f"a merge needs two or more different clusters, but got {ids}")
    names = fitted.steering.names
    if named := [cluster for cluster in ids if cluster in names]:
        names = names | {ids[0]: names[named[0]]}
    heads = {part: ids[0] for cluster in ids for part in _parts(fitted, cluster)}
    return _steered(fitted, fitted, heads, names)


def split(fitted: Fitted, cluster: Any, into: Any, n_threads: int | None) -> Fitted:
    """The largest piece keeps the id and the name. A merge of so many parts is just undone."""
    from streamsc.fitting.recut import divided

    cluster, room = _cluster(fitted, cluster), limits.MAX_CLUSTERS - len(fitted.cluster_ids) + 1
    if not isinstance(into, numbers.Integral) or not 2 <= int(into) <= room:
        raise SettingError(f"into={into!r} is not possible; give a whole number from 2 to {room:,}")
    parts, after = _parts(fitted, cluster), fitted
    if len(parts) == into and np.intersect1d(parts, fitted.clusters.ids).tolist() == [cluster]:
        return _steered(fitted, fitted, {part: part for part in parts}, fitted.steering.names)
    if len(parts) != into:
        after = divided(fitted, fitted.clusters.index(cluster), int(into), n_threads)
        parts = np.setdiff1d(after.cluster_ids, fitted.cluster_ids).tolist()
    sizes = dict(zip(after.cluster_ids.tolist(), np.bincount(after.labels).tolist(), strict=True))
    largest, *others = sorted(parts, key=lambda part: -sizes[part])
    heads = {largest: cluster} | {part: fitted.next_id + i for i, part in enumerate(others)}
    return _steered(fitted, after, heads, fitted.steering.names)


def named_after(fitted: Fitted, row: Matrix, name: str) -> Fitted:
    """The model with this name for the row's cluster, if the row fits and neither is taken."""
    found, old = fitted.bare.assign(row, 1), fitted.steering
    cluster = int(old.of(found.cluster)[0])
    if found.outlier[0] or cluster < 0 or cluster in old.names or name in old.names.values():
        return fitted
    heads = old.heads | dict.fromkeys(_parts(fitted, cluster), cluster)
    return dataclasses.replace(
        fitted, steering=Steering(heads, old.names | {cluster: name}, old.edited)
    )


def heirs_of_names(before: Fitted, after: Fitted) -> dict[str, str | None]:
    """What the rows of each earlier name are called after an edit."""
    heirs = {}
    for cluster, name in before.steering.names.items():
        if cluster not in after.clusters.ids:
            cluster = after.steering.heads[_parts(before, cluster)[0]]
        heirs[name] = after.steering.names.get(cluster)
    return heirs


def _cluster(fitted: Fitted, cluster: Any) -> int:
    return int(fitted.clusters.ids[fitted.index(cluster)])


def _parts(fitted: Fitted, cluster: int) -> list[int]:
    return list(fitted.cluster_ids[fitted.steering.of(fitted.cluster_ids) == cluster].tolist())


def _steered(before: Fitted, after: Fitted, heads: dict[int, int], names: dict[int, str]) -> Fitted:
    old = before.steering
    steering = Steering(old.heads | heads, names, old.edited | set(heads.values()))
    record = after.record | {"next_id": before.next_id}
    after = dataclasses.replace(after, steering=steering.over(after.cluster_ids), record=record)
    return succeeding(before, after, before.clusters.ids[before.clusters.labels])
