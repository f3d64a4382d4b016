"""Where the rows of a cluster went when it was merged away."""

import dataclasses

import numpy as np

from streamsc.arrays import Ints
from streamsc.model.fitted import Fitted


def succeeding(before: Fitted, after: Fitted, then: Ints) -> Fitted:
    """The later model with its `successors`. `then` are its sample rows' earlier clusters."""
    now, present = after.clusters.ids[after.clusters.labels], set(after.clusters.ids.tolist())
    gone = [cluster for cluster in before.clusters.ids.tolist() if cluster not in present]
    heirs = {c: heir for c in gone if (heir := majority(now[then == c], 0)) is not None}
    older = {c: heirs.get(heir, heir) for c, heir in before.successors.items() if c not in present}
    return dataclasses.replace(after, successors=older | heirs)


def commonest(ids: Ints) -> int:
    return int(np.bincount(ids + 1, minlength=1).argmax()) - 1


def majority(ids: Ints, share: float = 0.5) -> int | None:
    """The commonest id, if at least this share have it."""
    best = commonest(ids)
    return best if best >= 0 and np.mean(ids == best) >= share else None
