"""What people have said about a model's clusters: their names, and which belong together.

A fit finds *parts*, each with one coder and one id. Users see *clusters*. The two are the same
unless a merge or a hint has put several parts into one cluster.
"""

import dataclasses

import numpy as np

from streamsc.arrays import Bools, Ints


@dataclasses.dataclass(frozen=True)
class Steering:
    #: The cluster of each part that an edit or a hint has settled. A refit keeps these parts.
    heads: dict[int, int] = dataclasses.field(default_factory=dict)
    names: dict[int, str] = dataclasses.field(default_factory=dict)
    #: The clusters that were renamed, merged or split by hand.
    edited: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.heads)

    def of(self, parts: Ints) -> Ints:
        """The cluster of each part. −1 stays −1."""
        return renumbered(parts, self.heads)

    def holds(self, parts: Ints) -> Bools:
        return np.isin(parts, list(self.heads))

    def over(self, parts: Ints) -> "Steering":
        """The same, without what concerns other parts than these."""
        present = set(parts.tolist())
        heads = {part: head for part, head in self.heads.items() if part in present}
        ids = set(heads.values())
        names = {cluster: self.names[cluster] for cluster in sorted(ids & self.names.keys())}
        return Steering(heads, names, self.edited & ids)


def renumbered(ids: Ints, new: dict[int, int]) -> Ints:
    """The ids, with those that are in `new` replaced."""
    if not new:
        return ids
    known, places = np.unique(ids, return_inverse=True)
    return np.array([new.get(i, i) for i in known.tolist()], ids.dtype)[places]
