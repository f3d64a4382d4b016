"""Noticing that nearly everything is rejected, which no bad record explains."""

import collections

from streamsc.errors import InputError, warn
from streamsc.feeds.contract import Reject
from streamsc.jobs.faults import MOST_FROM_ONE, origin_of
from streamsc.jobs.stream_job import Job

# The share that is too much: of all records once there are so many, or of the latest.
NEARLY_ALL, FEWEST_RECORDS, LATEST_RECORDS = 0.9, 100, 2000


class Health:
    """Raises an `InputError` when nearly all records are rejected.

    One bad file or message among several never stops a job. A job of several is stopped midway
    only if its next run would go on after the bad records, and otherwise at the input's end.
    """

    def __init__(self, job: Job, n_rows: int, n_rejects: int) -> None:
        self._job, self._rows, self._rejects = job, n_rows, n_rejects
        self._latest: collections.deque[bool] = collections.deque(maxlen=LATEST_RECORDS)
        self._reason, self._warned = "", False
        #: The file or message of the last reject, and how many it has had.
        self._origin, self._from_origin = "", 0

    def update(self, n_rows: int, rejects: list[Reject]) -> None:
        self._rows, self._rejects = self._rows + n_rows, self._rejects + len(rejects)
        n_bad = sum(map(self._counts, rejects)) if self._job.has_several else len(rejects)
        records = min(n_rows + n_bad, LATEST_RECORDS)
        bad = round(records * n_bad / (n_rows + n_bad or 1))
        self._latest += [True] * bad + [False] * (records - bad)
        if not rejects:
            return
        self._reason = rejects[-1].reason
        can_stop = not self._job.has_several or (self._job.feed and self._rows)
        if can_stop and sum(self._latest) > NEARLY_ALL * LATEST_RECORDS:
            raise InputError(self._words(f"of the latest {LATEST_RECORDS:,} records"))
        if self._rows + self._rejects < FEWEST_RECORDS:
            return
        if not self._job.has_several:
            self.conclude()
        elif not self._rows and not self._warned and self._job.endless:
            self._warned = True
            warn(self._words("records so far"))

    def conclude(self) -> None:
        """At the input's end."""
        total = self._rows + self._rejects
        is_ill = not self._rows if self._job.has_several else self._rejects > NEARLY_ALL * total
        if self._reason and is_ill:
            raise InputError(self._words(f"records ({self._rejects:,} of {total:,})"))

    def _counts(self, reject: Reject) -> bool:
        origin = origin_of(reject.place)[0]
        self._from_origin = 1 + self._from_origin * (origin == self._origin)
        self._origin = origin
        return self._from_origin <= MOST_FROM_ONE

    def _words(self, which: str) -> str:
        return (
            f"Nearly all {which} were rejected, so the input or a reading option must be wrong. "
            f"The last one: {self._reason}"
        )
