"""When to refit: on an alarm, and on a timer that lengthens while the stream stays as it is."""

import dataclasses
import math

from streamsc.settings import Settings
from streamsc.summary.summary import MEMORY

# Rows for the first model, and at least so many for each cluster.
FIRST_ROWS, ROWS_PER_CLUSTER = 256, 20
# The next refit comes when the rows since the stream last changed have grown by this factor.
GROWTH = 3
# A sample that fills is fitted after even steps, in each of which it grows by at most this factor.
LONGEST_STEP = 5.5
# The rows after the onset of a drift that a refit waits for.
AFTER_DRIFT = 384
# The wait once a refit has seen the stream as it still is. Another would find only chance gains.
REST = 1 << 21
# New groups are looked for in every block of the first so many rows after a change. From then on
# the wait grows with the square of the rows, up to twice as many. Failures pause for no longer.
LIVELY = 16_384
# Hints for known names wait for the next refit, unless their number has grown by this factor.
MORE_HINTS = 1.2


@dataclasses.dataclass
class RefitScheduler:
    """Positions in the stream, unless they say otherwise."""

    #: The last refit that gave a model, the rows of its sample, and whether one has been full.
    fitted_at: int = 0
    fitted_rows: int = 0
    mature: bool = False
    #: Where the stream last changed, and where a drift began that awaits its refit, or −1.
    changed_at: int = 0
    onset: int = -1
    #: The timers.
    refit_at: int = REST
    looked_at: int = 0
    scheduled_at: int = 0
    paused_until: int = 0
    #: The number of hints so far, and the number beyond which they call for a refit.
    hints: int = 0
    hints_wanted: int = 0

    def due(self, row: int, held: int, size: int, settings: Settings, *, silent: bool) -> str:
        """The reason to refit now that a sample of this size holds so many rows, or ""."""
        first = min(max(FIRST_ROWS, ROWS_PER_CLUSTER * (settings.n_clusters or 0)), size)
        # A few invalid rows should not cost a block.
        wanted = _next_step(self.fitted_rows, size) if self.fitted_rows else 0.9 * first
        outgrown = held >= size > self.fitted_rows * (1 + self.mature / 2)
        watching = self.fitted_rows and settings.refresh != "never" and self.onset < 0
        period = settings.refresh if isinstance(settings.refresh, int) else row + 1
        reasons = {
            "drift": 0 <= self.onset <= row - AFTER_DRIFT,
            "growth": outgrown or held >= wanted,
            "schedule": self.fitted_rows and row >= self.scheduled_at + period,
            "hints": self.fitted_rows and self.hints > self.hints_wanted,
            "review": watching and row >= self.refit_at,
            "silence": watching and silent,
        }
        return next((r for r, holds in reasons.items() if holds and row >= self.paused_until), "")

    def look_is_due(self, row: int, settings: Settings) -> bool:
        calm = (row - self.changed_at) / LIVELY
        # A group that is too small for a birth would be found again by every look.
        wait = max(min(FIRST_ROWS * int(calm**2), 2 * LIVELY), settings.min_cluster_size or 0)
        return row >= max(self.looked_at + wait, self.paused_until)

    def alarm(self, onset: int) -> bool:
        """Note a rise of the residuals. False if one is already being awaited."""
        if self.onset >= 0:
            return False
        self.onset = self.changed_at = onset
        return True

    def disturb(self, row: int, size: int) -> None:
        """Note a change that does not call for a refit at once."""
        self.changed_at, self.refit_at = row, min(self.refit_at, row + size // MEMORY)

    def begin(self, reason: str, row: int, settings: Settings) -> None:
        self.onset, self.hints_wanted = -1, int(MORE_HINTS * self.hints)
        self.refit_at = row  # Unless this refit succeeds, a review makes up for it.
        if isinstance(settings.refresh, int) and reason == "schedule":
            self.scheduled_at = row - row % settings.refresh

    def succeed(self, row: int, rows: int, size: int, *, unsettled: bool) -> None:
        """Note a new model. `unsettled` says that its clusters may change further."""
        self.fitted_at, self.fitted_rows, self.mature = row, rows, self.mature or rows >= size
        steady = row - self.changed_at
        informed = steady >= min(row, MEMORY * size) and not unsettled
        self.refit_at = row + (REST if informed else max((GROWTH - 1) * steady, 2 * FIRST_ROWS))

    def pause(self, row: int) -> None:
        """After a refit that failed, wait as long again as there has been none that did not."""
        self.paused_until = row + min(row - self.fitted_at, LIVELY)


def _next_step(rows: int, size: int) -> float:
    """The rows for the next fit of a sample that is still filling, if one comes before the last."""
    steps = math.ceil(math.log(size / rows, LONGEST_STEP))
    return rows * (size / rows) ** (1 / steps) if steps > 1 else math.inf
