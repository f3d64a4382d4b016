"""Missing cells in a sample: filling them before a fit, and telling numbers that stand for them."""

import re

import numpy as np

from streamsc.arrays import Floats, Matrix, finite_rows, is_sparse, usable_rows
from streamsc.preprocess import columns
from streamsc.preprocess.encoder import with_numbers
from streamsc.preprocess.imputer import Imputer, damped, tamed
from streamsc.preprocess.patches import NARROW, Patches
from streamsc.preprocess.projection import warped
from streamsc.preprocess.svd import leading_axes
from streamsc.preprocess.views import AUTO_COMPONENTS, EXACT_WIDTH
from streamsc.records import Records

# Rounds in which the patches of a narrow sample and its estimates improve each other.
ROUNDS = 8
# A value is suspect if it comes this often, and lies beyond all others by this many times their
# range, or by their range if it is a usual code. The others must have so many different values.
REPEATS, FAR, VARIED = 3, 20, 10
_USUAL_CODE = re.compile(r"-?9{3,}(\.9*)?|-99|-32768|32767|65535|-?2147483647|-2147483648")


def completed(rows: Matrix) -> Matrix:
    """The rows with their missing cells estimated from the covariance of those that are there."""
    if finite_rows(rows).all():
        return rows
    if isinstance(rows, Records):
        estimates, enough = rows.numbers.copy(), usable_rows(rows.numbers, fills=True)
        estimates[enough] = completed(estimates[enough])
        return with_numbers(rows, estimates, _medians(estimates))
    if is_sparse(rows):
        return Imputer(None, None, *np.zeros((3, 0)))(rows)
    known = np.isfinite(rows)
    middle = _medians(rows)
    rough = np.where(known, rows, middle)
    ready = columns.prepare(rough, columns.recognise(rough))
    flat = rough if ready.warp is None else warped(rough, ready.warp)
    gain = np.ones(len(middle)) if ready.gain is None else ready.gain
    centre, offsets = tamed(flat * gain)
    unit, present = np.abs(offsets).max() or 1, known.astype(float)
    mean = (offsets * present).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    offsets = (offsets - mean) * present / unit
    if len(middle) <= EXACT_WIDTH:
        variances, axes = np.linalg.eigh(offsets.T @ offsets / np.maximum(present.T @ present, 1))
        # Each pair of columns has rows of its own, and negative eigenvalues show the error of that.
        noise = -2 * variances[0]
    else:
        offsets /= np.maximum(present.mean(axis=0), 0.1) * len(rows) ** 0.5
        singular, axes = leading_axes(offsets, min(AUTO_COMPONENTS, len(rows)))
        variances, axes, noise = singular**2 - singular[-1] ** 2, axes.T, singular[-1] ** 2
    law = damped(variances, axes, noise)
    whole = Imputer(None, ready.warp, (centre + mean) / gain, gain, law)(rows)
    rng = np.random.default_rng(0)
    for _ in range(ROUNDS if len(middle) <= NARROW else 0):
        centre, offsets = tamed((whole if ready.warp is None else warped(whole, ready.warp)) * gain)
        whole = Imputer(None, ready.warp, centre / gain, gain, Patches.of(offsets, rng))(rows, 1)
    return whole


def _medians(rows: Floats) -> Floats:
    known = (column[np.isfinite(column)] for column in rows.T)
    return np.array([np.median(column) if len(column) else 0.0 for column in known])


def stand_ins(rows: Matrix) -> dict[float, list[int]]:
    """Values that look like a code for "no data", each with the columns in which it does."""
    found: dict[float, list[int]] = {}
    if is_sparse(rows):
        return found
    for sign in (1, -1):
        signed = sign * rows
        ends = signed.min(axis=0)
        at_end = signed == ends
        with np.errstate(over="ignore", invalid="ignore"):
            nearest = signed.min(axis=0, where=~at_end, initial=np.inf)
            gaps, spans = nearest - ends, signed.max(axis=0) - nearest
        for j in np.flatnonzero((gaps > spans) & (at_end.mean(axis=0) < 0.5)).tolist():
            value = float(sign * ends[j])
            coded = bool(_USUAL_CODE.fullmatch(f"{value:.10g}"))
            often = coded or np.count_nonzero(at_end[:, ends == ends[j]]) >= REPEATS
            if (
                often
                and (coded or gaps[j] > FAR * spans[j])
                and len(np.unique(rows[:, j])) > VARIED
            ):
                found.setdefault(value, []).append(j)
    return found
