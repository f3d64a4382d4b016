"""A stream's sample: an equal share for every cluster, each of which forgets at its own pace."""

from typing import Any

import numpy as np

from streamsc import checks
from streamsc.arrays import Ints, Matrix
from streamsc.engine.slots import Slots
from streamsc.engine.uniform import random_keys
from streamsc.jit import kernel

# A row enters with a probability of at least one in this many. So a cluster with s slots is
# sampled uniformly for its first MEMORY × s rows, and from then on a row's chance to remain falls
# by a factor of e with every MEMORY × s later rows of its cluster.
MEMORY = 4


class Reservoir:
    """A cluster below its share takes slots from the largest; a silent one keeps its rows."""

    def __init__(self, capacity: int, width: int, sparse: bool, seed: int) -> None:
        self.slots, self._seed = Slots(capacity, width, sparse), seed
        #: The cluster index of each slot, or −1 where it is empty.
        self.owners = np.full(capacity, -1, np.int64)
        self._offered = np.zeros(1, np.int64)

    @property
    def filled(self) -> Ints:
        return np.flatnonzero(self.owners >= 0)

    def offer(self, rows: Matrix, numbers: Ints, owners: Ints) -> None:
        """Consider each row whose owner is not −1."""
        keys = random_keys(self._seed, numbers)
        winners = _draw(owners.astype(np.int64), keys, self.owners, self._offered)
        places = np.flatnonzero(winners >= 0)
        self.slots.put(places, rows[winners[places]], numbers[winners[places]])

    def reset(self, k: int, capacity: int) -> None:
        """Become so many empty slots, and expect owners from 0 to k − 1."""
        self.slots = Slots(capacity, self.slots.width, self.slots.sparse)
        self.owners, self._offered = np.full(capacity, -1, np.int64), np.zeros(k, np.int64)

    def reown(self, owners: Ints, offered: Ints) -> None:
        """Give the filled slots new owners, which have been offered so many rows."""
        self.owners[self.filled], self._offered = owners, offered.astype(np.int64)

    def stand_for(self, sizes: Ints) -> None:
        """Take each cluster's rows to have been drawn from so many."""
        self._offered = np.maximum(self._offered, sizes)

    def to_tree(self) -> dict[str, Any]:
        return {"slots": self.slots.to_tree(), "owners": self.owners, "offered": self._offered}

    def restore(self, tree: dict[str, Any], k: int) -> None:
        self.slots.restore(tree["slots"])
        self.owners = checks.array(tree, "owners", "i8", self.owners.shape, -1, k - 1).copy()
        self._offered = checks.array(tree, "offered", "i8", (k,), low=0).copy()
        checks.require((np.diff((self.owners < 0).astype(int)) >= 0).all(), "owners")


@kernel
def _draw(arrivals: Ints, keys: Ints, owners: Ints, offered: Ints) -> Ints:
    """Update `owners` and `offered`, and return the arrival that now holds each slot, or −1."""
    capacity = len(owners)
    winners, held, filled = np.zeros(capacity, np.int64), np.zeros(len(offered), np.int64), 0
    for slot in range(capacity):
        winners[slot] = -1
        if owners[slot] >= 0:
            held[owners[slot]] += 1
            filled += 1
    largest = held.argmax()
    for i in range(len(arrivals)):
        cluster, state = arrivals[i], np.uint64(keys[i])
        if cluster < 0:
            continue
        offered[cluster] += 1
        slot = filled
        if filled < capacity:
            filled += 1
        else:
            loser = largest
            if held[cluster] + 1 >= held[largest]:
                loser = cluster
                chance = max(held[cluster] / offered[cluster], 1 / MEMORY)
                if not held[cluster] or (state >> np.uint64(11)) * 2.0**-53 >= chance:
                    continue
            while slot == capacity or owners[slot] != loser:
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                slot = int(np.int64(state >> np.uint64(32)) * capacity >> 32)
            held[loser] -= 1
        changed = owners[slot] != cluster
        held[cluster] += 1
        owners[slot], winners[slot] = cluster, i
        if changed:
            largest = held.argmax()
    return winners
