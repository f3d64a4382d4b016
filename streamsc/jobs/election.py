"""Choosing a stream's features by a vote of its first files or messages, so that no stray decides.

Each file or message votes with its first rows for the features that it fits. The features can be
replaced until they lead all others by the votes of two full files.
"""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Sequence

import pyarrow as pa

from streamsc.arrays import usable_rows
from streamsc.feeds.contract import Delivery
from streamsc.feeds.ledger import digest
from streamsc.io.features import roles
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.peeking import peek_features
from streamsc.io.features.spec import FeatureSpec
from streamsc.jobs.faults import MOST_FROM_ONE, ROW_ERRORS, origin_of
from streamsc.settings import Settings

#: The lead at which features are final.
DECIDED = 2 * MOST_FROM_ONE
#: The votes of a job whose features are final. Those for the present features are under "".
FINAL = {"": DECIDED}
# Rows of a delivery that are tried with other features than its own, and candidates remembered.
_TRIED_ROWS, _CANDIDATES = 5, 8
# Features are a candidate if they are the choice of this share of the votes that the favourite has.
_LEAST_BACKING = 0.25
# A key that is absent from this share of the messages belongs to stray ones.
_ABSENT = 0.9


@dataclasses.dataclass(frozen=True)
class Ballot:
    """A delivery's rows, their votes, and the features they would choose or why they cannot."""

    batch: pa.RecordBatch
    weight: int
    of_messages: bool
    choice: FeatureSpec | Exception


class Election:
    """Counts the votes for each candidate set of features, which goes by a digest of its columns.

    `votes` go into the checkpoint. Another thread reads them, so they are replaced, never changed.
    """

    def __init__(self, settings: Settings, reserved: Sequence[str], votes: dict[str, int]) -> None:
        self._settings, self._reserved, self.votes = settings, reserved, votes

    @property
    def is_open(self) -> bool:
        others = [count for key, count in self.votes.items() if key]
        return self.votes.get("", 0) - max(others, default=0) < DECIDED

    def ballot(self, delivery: Delivery, *, needed: bool) -> Ballot | None:
        """None for a delivery without rows, and for one without votes unless it is `needed`."""
        if not (batch := delivery.batch):
            return None
        weight, of_messages = _weight(min(batch.num_rows, DECIDED), delivery.place_of)
        if not weight and not needed:
            return None
        try:
            return Ballot(batch, weight, of_messages, self.choose([batch], of_messages=of_messages))
        except ROW_ERRORS as error:
            return Ballot(batch, weight, of_messages, error)

    def choose(self, batches: list[pa.RecordBatch], *, of_messages: bool = False) -> FeatureSpec:
        """The features of these rows, whoever else there is."""
        settings, reserved = self._settings, list(self._reserved)
        if of_messages and settings.features is None and not settings.fills:
            present: collections.Counter[str] = collections.Counter()
            for batch in batches:
                for name, column in zip(batch.schema.names, batch.columns, strict=True):
                    present[name] += len(column) - column.null_count
            least = (1 - _ABSENT) * sum(batch.num_rows for batch in batches)
            reserved += [name for name in batches[0].schema.names if present[name] < least]
            reserved = list(dict.fromkeys(reserved))
        choice = settings.features, settings.exclude, reserved, settings.strings
        spec = peek_features(batches, *choice)[0]
        return spec.without(settings.no_data)

    def fits(self, ballot: Ballot, features: FeatureSpec) -> bool:
        """Whether the rows have these features, and not more than as many again."""
        if isinstance(ballot.choice, FeatureSpec):
            if ballot.choice == features:
                return True
            preferred = ballot.choice if features.kinds else ballot.choice.numeric
            if preferred.width > 2 * features.width:
                return False
        n_rows = ballot.batch.num_rows
        for row in range(0, n_rows, max(n_rows // _TRIED_ROWS, 1)):
            with contextlib.suppress(*ROW_ERRORS):
                [(_, rows)] = with_matrices([ballot.batch[row : row + 1]], features)
                if usable_rows(rows, fills=self._settings.fills).all():
                    return True
        return False

    def count(self, ballots: list[Ballot], present: FeatureSpec | None) -> FeatureSpec | None:
        """Add the ballots' votes, and give the features that lead. None if nobody has any."""
        backing: collections.Counter[FeatureSpec] = collections.Counter()
        for ballot in ballots:
            if isinstance(ballot.choice, FeatureSpec):
                backing[ballot.choice] += ballot.weight
        # Many inputs fit a few unnamed columns, which is no reason to prefer those.
        least = _LEAST_BACKING * max(backing.values(), default=0)
        candidates = {_key(present): present} if present else {}
        for spec, weight in backing.most_common(_CANDIDATES):
            if weight >= least:
                candidates.setdefault(_key(spec), spec)
        if not candidates:
            return None
        votes = collections.Counter(self.votes)
        if present:
            votes[_key(present)] = votes[""]
        del votes[""]
        voters = {key: [b for b in ballots if self.fits(b, c)] for key, c in candidates.items()}

        def standing(key: str) -> tuple[int, bool, int]:
            total = votes[key] + sum(ballot.weight for ballot in voters[key])
            return total, candidates[key] is present, sum(len(b.batch) for b in voters[key])

        winner = max(candidates, key=standing)
        lead, backers = standing(winner)[0], set(map(id, voters[winner]))
        for ballot in ballots:
            if id(ballot) not in backers and isinstance(ballot.choice, FeatureSpec):
                votes[_key(ballot.choice)] += ballot.weight
        del votes[winner]
        self.votes = dict(votes.most_common(_CANDIDATES)) | {"": lead}
        features, first = candidates[winner], voters[winner][0] if voters[winner] else None
        if features is not present and first and len(first.batch) < roles.ENOUGH_ROWS:
            # So that one bad cell in a few first rows cannot drop its column.
            alike = [
                ballot.batch
                for ballot in voters[winner]
                if first.of_messages or ballot.batch.schema.names == first.batch.schema.names
            ]
            with contextlib.suppress(*ROW_ERRORS):
                again = self.choose(alike, of_messages=first.of_messages)
                return again if set(again.columns) > set(features.columns) else features
        return features


def _weight(n_rows: int, place_of: Callable[[int], str] | None) -> tuple[int, bool]:
    """How many of a batch's rows are among the first of their file or message, and which it is."""
    if place_of is None:
        return min(n_rows, MOST_FROM_ONE), False
    if (first := origin_of(place_of(0))[1]) is not None:
        return max(min(n_rows, MOST_FROM_ONE - first), 0), False
    sizes = collections.Counter(map(place_of, range(n_rows)))
    return sum(min(size, MOST_FROM_ONE) for size in sizes.values()), True


def _key(spec: FeatureSpec) -> str:
    layout = spec.width, spec.columns, spec.lengths, spec.positions, *spec.kinds
    return str(digest(ascii(layout).encode()))
