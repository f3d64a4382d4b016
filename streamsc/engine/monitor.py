"""Watching calibrated residuals for a rise, and the clusters' shares for another."""

from typing import Any

import numpy as np

from streamsc import checks
from streamsc.arrays import Floats, Ints

# Rows averaged into one reading, whose standard deviation is then about 0.06.
GROUP = 32
# The rise that is ignored, and the evidence beyond it that makes an alarm. By Page's formula a
# steady stream gives a false one about once in a hundred million rows.
SLACK, THRESHOLD = 0.06, 0.7
# The expected level counts as this many readings.
PRIOR_READINGS = 64
# The detector starts afresh after this many, so that its mean cannot follow a slow rise, and so
# that its readings are all that a checkpoint needs of it.
LIFETIME = 512
# Readings that are kept to tell when a slow rise began.
REMEMBERED = 8 * LIFETIME
# A cluster has swollen if its share has risen by this factor, and by so many standard deviations.
SWOLLEN, CLEARLY = 1.2, 5.0


class _PageHinkley:
    """The cumulative excess of readings over their running mean, since it was last zero."""

    def __init__(self, level: float) -> None:
        self._count, self._total, self._excess = PRIOR_READINGS, PRIOR_READINGS * level, 0.0

    def fires(self, readings: list[float]) -> bool:
        count, total, excess = self._count, self._total, self._excess
        for reading in readings:
            count, total = count + 1, total + reading
            excess += reading - total / count - SLACK
            if excess > THRESHOLD:
                return True
            excess *= excess > 0
        self._count, self._total, self._excess = count, total, excess
        return False


class Monitor:
    """The Page-Hinkley test for a rise, started at the level that held-out rows showed."""

    def __init__(self, level: float = 0.0, usual: Floats | None = None) -> None:
        #: The mean normalised residual and the parts' counts that are to be expected.
        self.level, self.usual = level, np.zeros(1) if usual is None else usual
        self._readings: list[float] = []
        self._starts: list[int] = []
        #: The first reading that the present detector has had.
        self._first = 0
        self._detector: _PageHinkley | None = None

    def update(self, values: Floats, numbers: Ints) -> tuple[int, int] | None:
        """Take in a block's normalised residuals.

        On an alarm, return the rows at which the rise became plain, and at which it began.
        """
        if len(values) < GROUP // 2:
            return None
        groups = max(1, len(values) // GROUP)
        size = len(values) // groups
        readings = values[: groups * size].reshape(groups, size).mean(axis=1).tolist()
        if len(self._readings) - self._first >= LIFETIME:
            self._readings, self._starts = self._readings[-REMEMBERED:], self._starts[-REMEMBERED:]
            self._first, self._detector = len(self._readings), None
        detector = self._detector or self._replayed()
        self._starts += numbers[: groups * size : size].tolist()
        self._readings += readings
        return self._raise_alarm() if detector.fires(readings) else None

    def has_swollen(self, counts: Floats, sampled: int) -> bool:
        """Whether some part has a clearly larger share than it had.

        A new class that resembles an old one hardly raises residuals, but it does swell a cluster.
        The usual shares are known from their own rows, and at most from a sample of so many.
        """
        known, total = float(self.usual.sum()), float(counts.sum())
        seen = counts * (scale := min(min(sampled, known) / max(total, 1), 1))
        expected = (self.usual + 1) * (total * scale / max(known, 1))  # None so far is not never.
        larger = seen > SWOLLEN * expected
        # Square roots of counts have a standard deviation of one half, however small they are.
        return bool(larger.any() and (larger & (seen**0.5 - expected**0.5 > CLEARLY / 2)).any())

    def to_tree(self) -> dict[str, Any]:
        readings, starts = np.array(self._readings, float), np.array(self._starts, np.int64)
        expected = {"level": self.level, "usual": self.usual}
        return expected | {"readings": readings, "starts": starts, "first": self._first}

    def restore(self, tree: dict[str, Any], k: int) -> None:
        self.level, self.usual = (
            float(tree["level"]),
            checks.array(tree, "usual", "f8", (k + 1,), 0),
        )
        self._readings = checks.array(tree, "readings", "f8", (None,)).tolist()
        self._starts = checks.array(tree, "starts", "i8", (len(self._readings),)).tolist()
        self._first = checks.whole(tree, "first", 0, len(self._readings))

    def _replayed(self) -> _PageHinkley:
        self._detector = _PageHinkley(self.level)
        self._detector.fires(self._readings[self._first :])
        return self._detector

    def _raise_alarm(self) -> tuple[int, int] | None:
        """Find the onset, and take the new level as normal until a new model brings its own."""
        readings, starts = np.array(self._readings), self._starts
        self._readings, self._starts, self._first, self._detector = [], [], 0, None
        excess = np.cumsum((readings - self.level - SLACK)[::-1])[::-1]
        first = int(excess.argmax())
        # The detector also fires when unusually good rows give way to usual ones.
        if excess[first] < THRESHOLD / 2:
            return None
        self.level = float(readings[first:].mean())
        return starts[first], starts[_beginning(readings, first)]


def _beginning(readings: Floats, step: int) -> int:
    """Where a straight rise began, if one fits the readings better than a step at `step` does."""
    n, offsets = len(readings), readings - readings.mean()
    lengths = n - np.arange(n, dtype=float)
    sums = np.cumsum(offsets[::-1])
    # The squares that a ramp from each reading on explains; its values are 1, 2, 3 ...
    ramp = lengths * (lengths + 1) * ((2 * lengths + 1) / 6 - lengths * (lengths + 1) / (4 * n))
    explained = np.cumsum(sums)[::-1].clip(0) ** 2 / np.maximum(ramp, 1e-9)
    by_step = sums[n - step - 1] ** 2 / max(lengths[step] * step / n, 1e-9)
    return min(int(explained.argmax()), step) if explained.max() > by_step else step
