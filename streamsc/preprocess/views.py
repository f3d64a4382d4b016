"""Fitting the projections under which a sample is worth looking at."""

from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.errors import SettingError
from streamsc.preprocess import columns
from streamsc.preprocess.imputer import FARTHEST
from streamsc.preprocess.projection import LIFT, Projection, unit_rows, used_columns, warped
from streamsc.preprocess.svd import leading_axes
from streamsc.settings import Settings
from streamsc.threads import map_threads

# Components kept by default: room for dozens of subspaces, while assigning stays cheap.
AUTO_COMPONENTS = 256
# Those kept of counts, whose weaker directions are single documents; fewer in a small sample.
TOPICS, ROWS_PER_TOPIC, FEWEST_TOPICS = 100, 10, 20
# Up to this many columns an exact eigendecomposition is quicker than a randomised one.
EXACT_WIDTH = 1100
# The most columns of a sparse sample that may be made dense, and the most components that a share
# of the energy may select from one.
DENSE_WIDTH = 2048
# Rows have one length within this factor, and point all ways if their mean is this short.
ONE_LENGTH, ALL_WAYS = 1.1, 0.6
# Lengths within this factor were normalised, so only directions count. Otherwise blobs are opposite
# if this share of some rows are as near to another group's mirror image as to so many neighbours.
NORMALISED, PROBES, NEIGHBOURS, MIRRORED = 1.002, 500, 10, 0.1


def fit_views(
    rows: Matrix, settings: Settings, order: Ints | None = None, kind: str | None = None
) -> tuple[dict[str, Projection], str]:
    """The projections that the settings ask for, and the name of the columns' preparation.

    `center="auto"` gives a linear and an affine view, but only the first for counts and rows on a
    sphere, and only the second for other warped columns. `order` rearranges dense columns first, so
    that rounding does not depend on how they arrived. `kind` is what they hold, if that is known.
    """
    width = rows.shape[1]
    used: Ints | None = None
    if is_sparse(rows) and width <= AUTO_COMPONENTS:
        rows = rows.toarray()
    if order is not None and not is_sparse(rows):
        used, rows = order, used_columns(rows, order)
    kind = kind or (columns.recognise(rows) if settings.prepares_columns else columns.AS_GIVEN)
    if is_sparse(rows) and kind == columns.MIXED_UNITS:
        rows = rows.toarray()
    if is_sparse(rows):
        used = np.union1d(rows.indices, [0]).astype(np.int64)
        rows = used_columns(rows, used)
    ready = columns.prepare(rows, kind)
    rows = rows if ready.warp is None else warped(rows, ready.warp)
    tame, magnitude = _tamed(rows)
    mean = np.asarray(tame.mean(axis=0)).ravel()
    variance = _variances(tame, mean)
    gain = np.ones_like(mean) if ready.gain is None else ready.gain
    if settings.scale is True and kind == columns.AS_GIVEN:
        kind, gain = columns.STANDARDISED, _standardising(rows, mean, variance, magnitude)
    tame = tame if (gain == 1).all() else _by_columns(tame, gain)
    spread = float(np.sqrt(variance @ gain**2)) or 1.0
    shift, zero = mean * magnitude, np.zeros_like(mean)
    size = settings.n_components

    def view(shift: Floats, basis: Floats | None, lifted: bool) -> Projection:
        scaled = gain / (LIFT * spread * magnitude)
        return Projection(width, shift, scaled, basis, lifted, used, ready.warp)

    if kind == columns.LOG_LINES:  # A new line must keep its angle to all that are known.
        return {"linear": view(zero, None, False)}, kind
    if settings.center != "auto":
        around_mean = _principal_axes(tame, mean * gain, size)
        # Uncentred rows on the centred basis are what the paper's programs use.
        if settings.center:
            return {"centred": view(shift, around_mean, False)}, kind
        return {"linear": view(zero, around_mean, False)}, kind
    if kind == columns.COUNTS and size == "auto":
        size = min(TOPICS, max(rows.shape[0] // ROWS_PER_TOPIC, FEWEST_TOPICS))
    # A document's length says nothing about its topic.
    is_worded = kind in (columns.COUNTS, columns.TEXT)
    if is_worded or (settings.searches and _is_on_sphere(tame)):
        return {"linear": view(zero, _principal_axes(_directions(tame), zero, size), False)}, kind
    if ready.warp is not None or kind == columns.CATEGORIES:  # Its origin is arbitrary.
        return {"affine": view(shift, _principal_axes(tame, mean * gain, size), True)}, kind
    clouds = (_directions(tame), zero), (tame, mean * gain)
    around_zero, around_mean = map_threads(lambda cloud: _principal_axes(*cloud, size), clouds)
    views = {"linear": view(zero, around_zero, False), "affine": view(shift, around_mean, True)}
    return views, kind


def _is_on_sphere(rows: Matrix) -> bool:
    """Whether the rows have one length and point all ways, and so need no lift."""
    if is_sparse(rows) or rows.shape[1] <= 2:
        return False
    low, high = np.quantile(np.sqrt(np.einsum("ij,ij->i", rows, rows)), [0.1, 0.9])
    if not (high < ONE_LENGTH * low and np.linalg.norm(rows.mean(axis=0)) < ALL_WAYS * low):
        return False
    return bool(high < NORMALISED * low) or not _has_opposite_blobs(rows[:PROBES])


def _has_opposite_blobs(rows: Floats) -> bool:
    """Whether unconnected groups mirror each other in the origin. The linear view would join them.

    A subspace mirrors itself too, but a path of neighbours leads from each row to its opposite.
    """
    from scipy.sparse.csgraph import connected_components

    cosines = (rows := unit_rows(rows)) @ rows.T
    near = cosines >= np.sort(cosines)[:, -min(NEIGHBOURS + 1, len(rows)), None]
    groups, opposite = connected_components(near, directed=False)[1], cosines.argmin(axis=1)
    is_close = -cosines.min(axis=1) >= cosines.min(axis=1, where=near, initial=1)
    return bool(np.mean(is_close & (groups != groups[opposite])) > MIRRORED)


def _standardising(rows: Matrix, mean: Floats, variance: Floats, magnitude: float) -> Floats:
    """One over each standard deviation, where rounding or a yes/no column would not rule by it."""
    live, spread = variance > 1e-24 * mean**2, np.sqrt(variance)
    if not is_sparse(rows):
        live &= columns.varying(rows)
        spread = np.where(
            columns.is_yes_no(rows), np.ptp(rows, axis=0) / magnitude / columns.YES_NO, spread
        )
    return np.asarray(1 / np.where(live, spread, np.where(mean == 0, 1, np.abs(mean))))


def _tamed(rows: Matrix) -> tuple[Matrix, float]:
    """The rows in units of a typical distance, with wild ones pulled in, and that unit."""
    if is_sparse(rows):
        centre, offsets = None, rows
        distance = abs(rows).max(axis=1).toarray().ravel()
    else:
        centre = np.median(rows[:: max(1, len(rows) // 255)], axis=0)
        offsets = rows - centre
        distance = np.maximum(offsets.max(axis=1), -offsets.min(axis=1))
    away = distance[distance > 0]
    unit = float(np.quantile(away, 0.75, method="lower")) if len(away) else 1.0
    factor = (FARTHEST / np.maximum(distance, FARTHEST * unit))[:, None]
    if centre is None:
        return offsets.multiply(factor).tocsr(), unit
    offsets *= factor
    offsets += centre / unit
    return offsets, unit


def _variances(rows: Matrix, mean: Floats) -> Floats:
    if is_sparse(rows):
        return np.asarray(np.ravel(rows.power(2).mean(axis=0)) - mean**2).clip(0)
    offsets = rows - mean
    return np.asarray(np.einsum("ij,ij->j", offsets, offsets) / len(rows))


def _by_columns(rows: Matrix, gain: Floats) -> Matrix:
    return rows.multiply(gain).tocsr() if is_sparse(rows) else rows * gain


def _directions(rows: Matrix) -> Matrix:
    if not is_sparse(rows):
        return unit_rows(rows)
    lengths = np.sqrt(rows.power(2).sum(axis=1))
    return rows.multiply(1 / np.where(lengths > 0, lengths, 1)[:, None]).tocsr()


def _principal_axes(rows: Matrix, origin: Floats, size: Any) -> Floats | None:
    """The leading axes of the rows around `origin`, or None where all columns are kept."""
    p, width = rows.shape
    if size is None and is_sparse(rows) and width > DENSE_WIDTH:
        raise SettingError(
            f"n_components=None would make {width:,} sparse columns dense; give a count or 'auto'"
        )
    share = size if isinstance(size, float) else None
    count = AUTO_COMPONENTS if size == "auto" else DENSE_WIDTH if share else size
    if count is None or (count >= width and not share):
        return None
    frame = None
    if is_sparse(rows) or width > EXACT_WIDTH:
        # One more direction than is wanted leaves room for the mean.
        wanted, single = min(count + 1, p, width), rows.astype(np.float32)
        frame = leading_axes(single, wanted)[1].astype(np.float64)
        total = float(_variances(rows, origin).sum()) * p if is_sparse(rows) else 0.0
        flat = rows @ frame.T - frame @ origin
    else:
        total, flat = 0.0, rows - origin if origin.any() else rows
    blocks = np.array_split(flat, 1 + (len(flat) > flat.shape[1]))
    energy, axes = np.linalg.eigh(np.sum(map_threads(lambda b: b.T @ b, blocks), axis=0))
    energy, axes = np.maximum(energy[::-1], 0), axes.T[::-1]
    if share:
        count = int(np.searchsorted(np.cumsum(energy), share * max(total, energy.sum()))) + 1
    axes = axes[:count]
    return np.ascontiguousarray(axes if frame is None else axes @ frame)
