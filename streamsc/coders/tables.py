"""The layout in which coders hand their numbers to the kernels."""

import dataclasses

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.simd import LANES

# Table rows in a panel: six vectors of running sums fill the registers of AVX2 and NEON.
PANEL = 6

# The forms that tables take.
GAUSSIAN, PAIRWISE, FACTORED, SPARSE = range(4)


@dataclasses.dataclass(frozen=True, eq=False)
class Tables:
    """A compiled coder. The function that compiles each form describes its arrays."""

    form: int
    #: The matrix that every row is multiplied by, (outputs, inputs).
    weights: Floats
    #: Cluster j owns the positions from bounds[j] to bounds[j + 1].
    bounds: Ints
    terms: Floats
    #: If some clusters have several Gaussians, those count as clusters above, and this ascending
    #: array has the cluster of each.
    owners: Ints | None = None


def pack(matrix: Floats) -> Floats:
    """Interleave a matrix's rows in panels, (n / PANEL, inputs, PANEL), to be read in one sweep."""
    outputs, inputs = matrix.shape
    panels = -(-outputs // PANEL)
    padded = np.zeros((panels * PANEL, inputs), np.float32)
    padded[:outputs] = matrix
    # A whole vector may be read from the last position, so there is room behind the end.
    packed = np.zeros(padded.size + LANES, np.float32)[: padded.size].reshape(panels, inputs, PANEL)
    packed[:] = padded.reshape(panels, PANEL, inputs).transpose(0, 2, 1)
    return packed


def bounds_of(sizes: list[int]) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def unrotated(tables: Tables, basis: Floats) -> Tables:
    """Gaussian tables for rows that have not been multiplied by the orthonormal rows of `basis`.

    What lies outside the basis then adds to the distance from every cluster.
    """
    k, (m, width) = len(tables.bounds) - 1, basis.shape
    # The kernel divides costs by the number of inputs, which grows from m to the width. A cluster's
    # first row enters the cost as it is, and its others squared.
    gains = np.full((len(tables.weights), 1), (width / m) ** 0.5)
    gains[tables.bounds[:-1]] = width / m
    # Not BLAS, whose rounding may depend on its threads.
    weights = np.column_stack(
        [np.einsum("ij,jk", tables.weights[:, :m], basis), tables.weights[:, m]]
    )
    origin = np.einsum("j,jk", tables.terms[2 * k :], basis)
    terms = np.concatenate([tables.terms[: 2 * k] * (width / m), origin])
    return Tables(GAUSSIAN, (gains * weights).astype("f4"), tables.bounds, terms.astype("f4"))
