"""Deciding when to recluster."""

import dataclasses

from streamsc.engine.reservoir import MEMORY
from streamsc.engine.roster import FEWEST_PER_CLUSTER
from streamsc.settings import Settings

# Rows for the first model.
FIRST_ROWS = 256
# Until the sample is half full, it is fitted again each time that it has grown by this factor.
# After that, the fit of the full sample is too near for another to pay.
GROWTH = 3
# After a change, the next review comes once this share of the sample's size has arrived. Each that
# changes nothing multiplies the wait, up to so many rows.
SOON, BACK_OFF, LONGEST_WAIT = 0.25, 3, 1 << 21
# Where classes touch, some review always finds a change. So the wait is also at least this share of
# the rows since the stream itself last changed.
SETTLING = 0.25
# Rows after the onset of a drift at which to look. The first look refits; the later ones search
# for a new cluster that was still too small to see.
LOOKS = (384, 1024, 2048)
# Rows that count as recent when no drift has given an onset.
LATEST = 512
# Gross outliers are searched for a rare new cluster when STRAYS have come, or FEWEST_STRAYS have
# and STRAY_ROWS rows have passed.
STRAYS, FEWEST_STRAYS, STRAY_ROWS = 256, 24, 10_000
# Rows to wait after a failure, doubled with each further one up to the second figure.
PAUSE, LONGEST_PAUSE = 256, 16_384
# Alarms in a row, each right after a new model that gained nothing, before they too pause.
RELAPSES = 3
# Hints for known names wait for the next review, unless their number has grown by this factor.
MORE_HINTS = 1.2


@dataclasses.dataclass
class Agenda:
    """Counters, in rows of the stream unless they say otherwise."""

    #: When the present model's sample was drawn, and the size of that sample.
    fitted_at: int = 0
    fitted_rows: int = 0
    #: Whether a full sample has ever been fitted.
    mature: bool = False
    #: Where the present change began, or −1, and how many of LOOKS it has had.
    onset: int = -1
    looks: int = 0
    #: The number of gross outliers so far, and at the last search.
    strays: int = 0
    strays_searched: int = 0
    searched_at: int = 0
    scheduled_at: int = 0
    failures: int = 0
    relapses: int = 0
    paused_until: int = 0
    #: When the last review was, and how many in a row have changed nothing.
    reviewed_at: int = 0
    calm: int = 0
    #: When the residuals or a cluster's share last rose.
    disturbed_at: int = 0
    #: The hints so far, those at the last recluster that followed them, and if a name is new since.
    hints: int = 0
    hints_followed: int = 0
    new_name: bool = False
    told_of_losses: bool = False

    def due(self, row: int, held: int, capacity: int, settings: Settings, *, silent: bool) -> str:
        """The reason to recluster now that `held` sample rows exist, or the empty string."""
        if row < self.paused_until:
            return ""
        if not self.fitted_rows:
            k = settings.n_clusters
            first = max(FIRST_ROWS, FEWEST_PER_CLUSTER * (k or 0))
            # A few invalid rows should not cost a block, nor many repeated ones the model.
            enough = held >= 0.9 * min(first, capacity) or (held >= (k or 1) and row >= 4 * first)
            return "growth" if enough else ""
        if self.onset >= 0 and row >= self.onset + LOOKS[self.looks]:
            return "search" if self.looks else "drift"
        if self.onset >= 0 and not self.looks:
            return ""
        full = held >= capacity and not self.mature
        if full or GROWTH * self.fitted_rows <= min(held, capacity / 2):
            return "growth"
        if isinstance(settings.refresh, int) and row >= self.scheduled_at + settings.refresh:
            return "schedule"
        if self.new_name or self.hints > MORE_HINTS * self.hints_followed:
            return "hints"
        if settings.refresh == "never":
            return ""
        if self.review_is_due(row, held, settings):
            return "review"
        if not settings.count_may_change:
            return ""
        fresh = self.strays - self.strays_searched
        if fresh >= STRAYS or (fresh >= FEWEST_STRAYS and row >= self.searched_at + STRAY_ROWS):
            return "search"
        return "silence" if silent else ""

    def review_is_due(self, row: int, held: int, settings: Settings) -> bool:
        steady = self.reviewed_at - self.disturbed_at
        wait = max(SOON * held * BACK_OFF ** min(self.calm, 32), SETTLING * steady)
        # If the last review saw the stream as it still is, another could only find chance gains.
        # With a fixed count, one that changes anything takes all that there is to gain.
        informed = steady >= min(self.reviewed_at, MEMORY * held) > 0
        if informed and (self.calm or not settings.count_may_change):
            wait = LONGEST_WAIT
        return row >= self.reviewed_at + min(wait, LONGEST_WAIT)

    def disturb(self, row: int, calm: int = 0) -> None:
        self.disturbed_at, self.calm = row, min(self.calm, calm)

    def begin(self, reason: str, row: int, settings: Settings) -> None:
        self.strays_searched, self.searched_at = self.strays, row
        self.hints_followed, self.new_name = self.hints, False
        if isinstance(settings.refresh, int) and reason == "schedule":
            self.scheduled_at = row - row % settings.refresh
        if self.onset >= 0:
            self.looks = max(self.looks + 1, sum(self.onset + look <= row for look in LOOKS))
            if self.looks >= len(LOOKS) or not settings.count_may_change:
                self.onset, self.looks = -1, 0

    def alarm(self, onset: int) -> bool:
        """Note a rise of the residuals. False if it is the one that is already being awaited."""
        if self.onset >= 0 and not self.looks:
            return False
        self.onset, self.looks = onset, 0
        self.disturb(onset, calm=1)
        # An alarm right after every new model means that reclustering does not help.
        self.relapses = self.relapses + 1 if onset < self.fitted_at + LOOKS[0] else 0
        if self.relapses > RELAPSES:
            self.paused_until = onset + _pause(self.relapses - RELAPSES)
        return True

    def conclude(self, row: int, *, reviewed: bool, changed: bool) -> None:
        self.reviewed_at = row if reviewed else self.reviewed_at
        self.calm = 0 if changed else self.calm + reviewed

    def succeed(self, row: int, rows: int, capacity: int, helped: bool) -> None:
        self.relapses = 0 if helped else self.relapses
        self.fitted_at, self.fitted_rows, self.failures = row, rows, 0
        self.mature |= rows >= capacity

    def fail(self, row: int) -> None:
        self.paused_until = row + _pause(self.failures)
        self.failures += 1


def _pause(times: int) -> int:
    return min(PAUSE << min(times, 32), LONGEST_PAUSE)
