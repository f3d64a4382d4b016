"""From the projected space back to the input's columns."""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.model.fitted import Fitted
from streamsc.preprocess.projection import Projection, unit_rows, unwarped
from streamsc.threads import map_threads

# The values kept of each row that is redrawn as a sparse one.
SPARSE_VALUES = 200
# Rows that are redrawn at a time, since a sparse sample's columns are many.
_BLOCK_ROWS = 128
# A row wholly outside the basis has no length to go by.
_LEAST_KEPT = 1e-3


def input_directions(projection: Projection, directions: Floats) -> Floats:
    """Projected directions in the units of the input's columns."""
    flat = _ungained(projection, projection.restore(directions))
    # Near its centre, a warp only divides by the knee.
    return _widened(projection, flat if projection.warp is None else flat * projection.warp[1])


def sample_rows(fitted: Fitted, which: Ints) -> Matrix:
    """Some rows of the sample, redrawn in the input's units. Records are kept as they came."""
    if fitted.encoder:
        return fitted.encoder.records[which]
    return _widened(fitted.projection, redrawn(fitted, which))


def stand_ins(fitted: Fitted) -> Floats:
    """The whole sample, redrawn to be fitted again.

    Where the coder counts what lies outside the basis, noise of that length takes its place.
    Without it, the next fit would set limits that every real row exceeds.
    """
    projection, rows = fitted.projection, fitted.unscaled(slice(None))
    flat = projection.restore(rows)
    if fitted.kept is not None and projection.basis is not None:
        noise = np.random.default_rng(0).standard_normal(flat.shape) * (projection.gain > 0)
        outside = unit_rows(noise - noise @ projection.basis.T @ projection.basis)
        lost = np.sqrt(1 / np.maximum(fitted.kept, _LEAST_KEPT) ** 2 - 1)
        flat = flat + outside * (lost * np.linalg.norm(rows, axis=1))[:, None]
    flat = projection.shift + _ungained(projection, flat)
    return _widened(projection, unwarped(flat, projection.warp))


def moments(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each cluster's means and standard deviations, in the columns that the projection covers.

    Gross outliers are left out.
    """
    clusters = fitted.clusters
    labels = np.where(fitted.calibration.inliers(fitted.labels), clusters.labels, -1)

    def of_cluster(index: int) -> tuple[Floats, Floats]:
        rows = np.flatnonzero((labels if index in labels else clusters.labels) == index)
        origin = redrawn(fitted, rows[:1])[0]
        sums, squares = np.zeros((2, len(origin)))
        for some in np.array_split(rows, len(rows) // _BLOCK_ROWS + 1):
            offsets = (redrawn(fitted, some) - origin).clip(-1e150, 1e150)
            sums += offsets.sum(axis=0) / len(rows)
            squares += np.einsum("ij,ij->j", offsets, offsets) / len(rows)
        return origin + sums, np.sqrt((squares - sums**2).clip(0))

    means, spreads = zip(*map_threads(of_cluster, range(len(clusters.ids))), strict=True)
    return np.array(means), np.array(spreads)


def sparse_sample_rows(fitted: Fitted) -> Matrix:
    """The largest values of all `sample_rows`, without ever holding all columns."""
    from scipy import sparse

    projection, rows = fitted.projection, np.arange(len(fitted.sample))
    columns, gain, parts = projection.covered, projection.gain, []
    count = min(SPARSE_VALUES, len(columns))
    for some in np.array_split(rows, len(rows) // _BLOCK_ROWS + 1):
        dense = redrawn(fitted, some)
        dense = dense if projection.warp is None else dense.clip(0)  # Counts are never negative.
        top = np.sort(np.argpartition(-np.abs(dense * gain), count - 1, axis=1)[:, :count])
        entries = np.take_along_axis(dense, top, 1).ravel(), columns[top].ravel()
        ends = np.arange(len(some) + 1) * count
        parts.append(sparse.csr_array((*entries, ends), (len(some), projection.width)))
    return sparse.vstack(parts, "csr")


def redrawn(fitted: Fitted, which: Ints, places: Ints | slice = slice(None)) -> Floats:
    """`sample_rows` in the covered columns alone, or at some places among those."""
    projection = fitted.projection
    flat = fitted.unscaled(which)[:, : projection.dimension - projection.lifted]
    flat = flat[:, places] if projection.basis is None else flat @ projection.basis[:, places]
    gain, warp = projection.gain[places], projection.warp
    flat = projection.shift[places] + flat / np.where(gain > 0, gain, np.inf)
    return unwarped(flat, None if warp is None else warp[:, places])


def _ungained(projection: Projection, flat: Floats) -> Floats:
    return flat / np.where(projection.gain > 0, projection.gain, np.inf)


def _widened(projection: Projection, flat: Floats) -> Floats:
    if projection.columns is None:
        return flat
    whole = np.zeros((len(flat), projection.width))
    whole[:, projection.columns] = flat
    return whole
