"""From the projected space back to the input's columns."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.model.fitted import Fitted
from streamsc.model.projection import Projection, unwarped

# The values kept of each row that is redrawn as a sparse one.
SPARSE_VALUES = 200
# Rows that are redrawn at a time, since a sparse sample's columns are many.
_BLOCK_ROWS = 128


def input_directions(projection: Projection, directions: Floats) -> Floats:
    """Projected directions in the units of the input's columns."""
    flat = over_used_columns(projection).restore(directions)
    flat = flat / np.where(projection.gain > 0, projection.gain, np.inf)
    # Near its centre, a warp only divides by the knee.
    return _widened(projection, flat if projection.warp is None else flat * projection.warp[1])


def sample_rows(fitted: Fitted, which: Ints, projection: Projection | None = None) -> Floats:
    """Some rows of the sample, redrawn in the input's units."""
    projection = projection or fitted.projection
    flat = over_used_columns(projection).restore(fitted.unscaled(which))
    flat = projection.shift + flat / np.where(projection.gain > 0, projection.gain, np.inf)
    return _widened(projection, unwarped(flat, projection.warp))


def moments(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each cluster's means and standard deviations, in the columns that the projection covers.

    Gross outliers are left out.
    """
    used, clusters = over_used_columns(fitted.projection), fitted.clusters
    labels = np.where(fitted.calibration.tame(fitted.labels), clusters.labels, -1)
    means, spreads = np.zeros((2, len(clusters.ids), used.width))
    for index in range(len(means)):
        own = np.flatnonzero((labels if index in labels else clusters.labels) == index)
        origin = sample_rows(fitted, own[:1], used)[0]
        for some in np.array_split(own, len(own) // _BLOCK_ROWS + 1):
            offsets = sample_rows(fitted, some, used) - origin
            means[index] += offsets.sum(axis=0) / len(own)
            spreads[index] += np.square(offsets.clip(-1e150, 1e150)).sum(axis=0) / len(own)
        spreads[index] = np.sqrt((spreads[index] - means[index].clip(-1e150, 1e150) ** 2).clip(0))
        means[index] += origin
    return means, spreads


def over_used_columns(projection: Projection) -> Projection:
    return dataclasses.replace(projection, width=len(projection.shift), columns=None)


def _widened(projection: Projection, flat: Floats) -> Floats:
    if projection.columns is None:
        return flat
    whole = np.zeros((len(flat), projection.width))
    whole[:, projection.columns] = flat
    return whole


def sparse_sample_rows(fitted: Fitted) -> Matrix:
    """The largest values of all `sample_rows`, without ever holding all columns."""
    from scipy import sparse

    projection, rows = fitted.projection, np.arange(len(fitted.sample))
    used, parts = over_used_columns(projection), []
    columns = np.arange(projection.width) if projection.columns is None else projection.columns
    count = min(SPARSE_VALUES, len(columns))
    for some in np.array_split(rows, len(rows) // _BLOCK_ROWS + 1):
        dense = sample_rows(fitted, some, used)
        dense = dense if projection.warp is None else dense.clip(0)  # Counts are never negative.
        top = np.sort(np.argpartition(-np.abs(dense * used.gain), count - 1, axis=1)[:, :count])
        entries = np.take_along_axis(dense, top, 1).ravel(), columns[top].ravel()
        ends = np.arange(len(some) + 1) * count
        parts.append(sparse.csr_array((*entries, ends), (len(some), projection.width)))
    return sparse.vstack(parts, "csr")
