"""Recognising from a sample what its columns hold, and preparing them for that."""

import dataclasses

import numpy as np

from streamsc import limits
from streamsc.arrays import Bools, Floats, Matrix, is_sparse
from streamsc.preprocess.projection import warped

AS_GIVEN, STANDARDISED = "as given", "standardised"
MIXED_UNITS, HEAVY_TAILS, COUNTS = "mixed units", "heavy tails", "counts"
#: What an Encoder has made of strings.
CATEGORIES, TEXT, LOG_LINES = "categories", "text", "log lines"

# Rows that a judgement is based on.
ROWS = 2000
# Counts have this many columns at least, and this share of zeros or else a long tail: the 99th
# percentile of what is not zero is so many times the median.
COUNT_COLUMNS, COUNT_ZEROS, COUNT_TAIL = 100, 0.88, 10
# Indicators have at most this many columns, and the variance of a row's number of ones is under
# this share of its mean. For words it is about the mean or more.
INDICATOR_COLUMNS, EVEN = 5000, 0.2
# Units are mixed if the widest column spans this many times as much as this share of them.
MIXED, SMALL_COLUMNS = 15, 0.2
# A spectrum has this many bands, and nearly all span within this factor of their neighbour's.
BANDS, SMOOTH = 32, 2.0
# A heavy tail has its 99th percentile this many times as far out as its 90th (1.8 if normal).
HEAVY = 3.0
# A column with this few values, all within this share of each other, is constant but for rounding.
ROUNDED_VALUES, ROUNDING = 32, 2e-6
# A warp is straight for this many robust standard deviations.
KNEE = 1.0
# The distance between the quartiles of a normal, in standard deviations.
NORMAL_QUARTILES = 1.35
# No column spans more than this many of the others' standard deviations, nor a yes/no column this.
WIDEST, YES_NO = 6.0, 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class Preparation:
    """`warp` is that of a Projection. A gain of None leaves the columns' sizes as they are."""

    name: str
    warp: Floats | None = None
    gain: Floats | None = None


@np.errstate(over="ignore", invalid="ignore")  # A sum of huge values may be infinite.
def recognise(rows: Matrix) -> str:
    """What the columns hold. Pixels, spectra and embeddings are `AS_GIVEN`."""
    rows = rows[:: rows.shape[0] // ROWS + 1]
    if _are_counts(rows):
        return _of_indicators(rows) or COUNTS
    if is_sparse(rows) or are_normalised(rows):
        return AS_GIVEN
    rows = rows[:, varying(rows)]
    if not rows.size:
        return AS_GIVEN
    low, quarter, median, upper, high, top, highest = np.quantile(
        rows, [0.005, 0.25, 0.5, 0.75, 0.9, 0.99, 0.995], axis=0
    )
    spans = np.where(highest > low, highest - low, np.ptp(rows, axis=0))
    small = MIXED * spans < spans.max()
    if small.mean() >= SMALL_COLUMNS and not _is_spectrum(spans) and not _are_noise(rows, small):
        return MIXED_UNITS
    heavy = (upper > quarter) & (top - median > HEAVY * (high - median))
    return HEAVY_TAILS if heavy.mean() > 0.5 and low.min() >= 0 else AS_GIVEN


def prepare(rows: Matrix, kind: str) -> Preparation:
    if kind == COUNTS:
        return _weighted_counts(rows)
    if kind in (AS_GIVEN, CATEGORIES, TEXT, LOG_LINES):
        return Preparation(kind)
    low, centre, high = np.quantile(rows, [0.25, 0.5, 0.75], axis=0)
    offsets = np.abs(rows - centre)
    # Where most rows share one value, the others give the scale.
    usual = np.array(
        [np.median(column[column > 0]) if column.any() else 0.0 for column in offsets.T]
    )
    knee, live = KNEE * np.where(high > low, (high - low) / NORMAL_QUARTILES, usual), varying(rows)
    warp = np.stack([centre, np.where(live, knee, np.where(centre == 0, 1, np.abs(centre)))])
    bent = warped(rows, warp)
    spread = np.maximum(
        bent.std(axis=0),
        np.ptp(bent, axis=0)
        / np.where(is_yes_no(rows), YES_NO, np.where(high > low, np.inf, WIDEST)),
    )
    return Preparation(kind, warp, 1 / np.where(live, spread, 1))


def varying(rows: Floats) -> Bools:
    """Which columns vary by more than rounding."""
    spans, sizes = np.ptp(rows, axis=0), np.abs(rows).max(axis=0)
    live = spans > 1e-13 * sizes
    for j in np.flatnonzero(
        live & ((spans < ROUNDING * sizes) | (spans < 1e-13 * sizes.max(initial=0)))
    ):
        live[j] = len(np.unique(rows[:, j])) > ROUNDED_VALUES
    return np.asarray(live)


def is_yes_no(rows: Floats) -> Bools:
    """Which columns have just two values."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    return np.asarray(((rows == low) | (rows == high)).all(axis=0) & (low < high))


def _are_counts(rows: Matrix) -> bool:
    n, width = rows.shape
    if width == limits.MAX_SPARSE_WIDTH:  # The input has not said its width.
        width = len(np.unique(rows.indices))
    values = rows.data if is_sparse(rows) else rows
    if width < COUNT_COLUMNS or not values.size or values.min() < 0 or values.max() == 0:
        return False
    values = values[values > 0]
    median, top = np.quantile(values, [0.5, 0.99])
    if len(values) < (1 - COUNT_ZEROS) * n * width:
        return bool(values.mean() >= 0.95 * median)  # Strokes of a pen are mostly at full strength.
    whole = (values == np.round(values)).all()
    return bool(whole and top >= COUNT_TAIL * median and len(values) < 0.9 * n * width)


def _of_indicators(rows: Matrix) -> str | None:
    """The kind of a table whose categories someone has made indicators, or None for any other.

    Each of its rows has about as many ones as the next, where documents differ in length.
    """
    if is_sparse(rows) and rows.shape[1] > INDICATOR_COLUMNS:
        return None
    rows = rows.toarray() if is_sparse(rows) else rows
    binary = ((rows == 0) | (rows == 1)).all(axis=0)
    ones = rows[:, binary].sum(axis=1)
    if binary.mean() < 0.5 or ones.var() >= EVEN * ones.mean():
        return None
    return AS_GIVEN if binary.all() else MIXED_UNITS


def are_normalised(rows: Matrix) -> bool:
    """Whether all rows have one length or one sum, which only columns of one unit are given."""
    sizes = abs(rows)
    sizes = sizes / (sizes.max() or 1)
    totals = (np.asarray(powers.sum(axis=1)).ravel() for powers in (sizes, sizes * sizes))
    return (
        rows.shape[0] > 2
        and any(
            np.ptp(np.quantile(total, [0.1, 0.9])) < 1e-4 * np.median(total) for total in totals
        )
        and float(sizes.std(axis=0).max() if not is_sparse(rows) else 1) > 1e-3
    )


def _is_spectrum(spans: Floats) -> bool:
    if len(spans) < BANDS:
        return False
    steps = np.exp(np.abs(np.diff(np.log(spans))))
    return bool(np.quantile(steps, 0.9) < SMOOTH and steps.max() < MIXED)


def _are_noise(rows: Floats, small: Bools) -> bool:
    """Whether the small columns are each normal and unrelated to any other, as mere noise is."""
    scores = (rows - rows.mean(axis=0)) / np.ptp(rows, axis=0)
    scores /= scores.std(axis=0)
    suspects, chance = scores[:, small], 5 / np.sqrt(len(rows))
    related = np.abs(suspects.T @ scores / len(rows)) > chance
    skew, tails = (suspects**3).mean(axis=0) / 6**0.5, ((suspects**4).mean(axis=0) - 3) / 24**0.5
    odd = (related.sum(axis=1) > 1) | (np.abs(skew) > chance) | (np.abs(tails) > chance)
    return bool(chance < 0.3 and not odd.any())


def _weighted_counts(rows: Matrix) -> Preparation:
    """Logarithms of the counts, times their inverse document frequency."""
    if are_normalised(rows):  # Someone has weighted them already.
        return Preparation(COUNTS)
    values = rows.data if is_sparse(rows) else rows
    unit = np.quantile(values[values > 0], 0.25)
    present = np.maximum(np.asarray((rows > 0).sum(axis=0)).ravel(), 1)
    warp = np.stack([np.zeros(len(present)), np.full(len(present), unit)])
    return Preparation(COUNTS, warp, np.log1p(rows.shape[0] / present))
