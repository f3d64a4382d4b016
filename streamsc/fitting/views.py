"""Fitting the projections under which a sample is worth looking at."""

from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.errors import SettingError
from streamsc.model.projection import Projection, unit_rows, used_columns
from streamsc.settings import Settings
from streamsc.threads import map_threads

# Components kept by default: room for dozens of subspaces, while assigning stays cheap.
AUTO_COMPONENTS = 256
# Up to this many columns an exact eigendecomposition is quicker than a randomised one.
EXACT_WIDTH = 1100
# The most columns of a sparse sample that may be made dense, and the most components that a share
# of the energy may select from one.
DENSE_WIDTH = 2048
# In means and variances, a row counts as at most this many typical distances from the centre.
FARTHEST = 10.0
# The lift, in root-mean-square distances from the mean. At 2, angles are close to distances.
LIFT = 2.0


def fit_views(rows: Matrix, settings: Settings, order: Ints | None = None) -> dict[str, Projection]:
    """The projection that `center` asks for or, for "auto", a linear and an affine one.

    `order` rearranges dense columns first, so that rounding does not depend on how they arrived.
    """
    width = rows.shape[1]
    columns: Ints | None = None
    if is_sparse(rows) and width <= AUTO_COMPONENTS:
        rows = rows.toarray()
    if is_sparse(rows):
        columns = np.union1d(rows.indices, [0]).astype(np.int64)
        rows = used_columns(rows, columns)
    elif order is not None:
        columns, rows = order, used_columns(rows, order)
    tame, magnitude = _tamed(rows)
    mean = np.asarray(tame.mean(axis=0)).ravel()
    variance = _variances(tame, mean)
    gain = np.ones_like(mean)
    if settings.scale:
        varying = variance > 1e-24 * mean**2
        gain[varying] = variance[varying] ** -0.5
        gain[~varying] = 1 / np.where(mean == 0, 1, np.abs(mean))[~varying]
    tame = _by_columns(tame, gain)
    spread = float(np.sqrt(variance @ gain**2)) or 1.0
    shift, zero = mean * magnitude, np.zeros_like(mean)
    size = settings.n_components

    def view(shift: Floats, basis: Floats | None, lifted: bool) -> Projection:
        return Projection(width, shift, gain / (LIFT * spread * magnitude), basis, lifted, columns)

    if settings.center != "auto":
        around_mean = _principal_axes(tame, mean * gain, size)
        # Uncentred rows on the centred basis are what the paper's programs use.
        if settings.center:
            return {"centred": view(shift, around_mean, False)}
        return {"linear": view(zero, around_mean, False)}
    clouds = (_directions(tame), zero), (tame, mean * gain)
    around_zero, around_mean = map_threads(lambda cloud: _principal_axes(*cloud, size), clouds)
    return {"linear": view(zero, around_zero, False), "affine": view(shift, around_mean, True)}


def column_energy(rows: Matrix) -> Floats:
    """Each column's share of the variance, with wild rows tamed."""
    tame, _ = _tamed(rows)
    variance = _variances(tame, np.asarray(tame.mean(axis=0)).ravel())
    return np.asarray(variance / (variance.sum() or 1))


def _tamed(rows: Matrix) -> tuple[Matrix, float]:
    """The rows in units of a typical distance, with wild ones pulled in, and that unit."""
    if is_sparse(rows):
        centre, offsets = None, rows
        distance = abs(rows).max(axis=1).toarray().ravel()
    else:
        centre = np.median(rows[:: max(1, len(rows) // 255)], axis=0)
        offsets = rows - centre
        distance = np.abs(offsets).max(axis=1)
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
    return np.asarray(rows.var(axis=0))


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
        from sklearn.utils.extmath import randomized_svd

        # One more direction than is wanted leaves room for the mean.
        frame = randomized_svd(rows, min(count + 1, p, width), n_iter=4, random_state=0)[2]
        total = float(_variances(rows, origin).sum()) * p if is_sparse(rows) else 0.0
        flat = rows @ frame.T - frame @ origin
    else:
        total, flat = 0.0, rows - origin
    energy, axes = np.linalg.eigh(flat.T @ flat)
    energy, axes = np.maximum(energy[::-1], 0), axes.T[::-1]
    if share:
        count = int(np.searchsorted(np.cumsum(energy), share * max(total, energy.sum()))) + 1
    axes = axes[:count]
    return np.ascontiguousarray(axes if frame is None else axes @ frame)
