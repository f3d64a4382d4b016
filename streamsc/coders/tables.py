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
    k, m = len(tables.bounds) - 1, len(basis)
    # Not BLAS, whose rounding may depend on its threads.
    weights = np.einsum("ij,jk", tables.weights[:, :m], basis)
    return _for_wider_rows(tables, weights, np.einsum("j,jk", tables.terms[2 * k :], basis))


def with_residual_column(tables: Tables) -> Tables:
    """Gaussian tables for rows with one more column, which stands for all that a basis left out."""
    weights, origin = tables.weights.copy(), tables.terms[2 * (len(tables.bounds) - 1) :]
    weights[:, -1] = 0
    return _for_wider_rows(tables, weights, np.append(origin, 0))


def _for_wider_rows(tables: Tables, weights: Floats, origin: Floats) -> Tables:
    """The kernel divides costs by the number of inputs, which has grown."""
    k, growth = len(tables.bounds) - 1, len(origin) / (tables.weights.shape[1] - 1)
    # A cluster's first row enters the cost as it is, and its others squared.
    gains = np.full((len(weights), 1), growth**0.5)
    gains[tables.bounds[:-1]] = growth
    weights = gains * np.column_stack([weights, tables.weights[:, -1]])
    terms = np.concatenate([tables.terms[: 2 * k] * growth, origin])
    return Tables(GAUSSIAN, weights.astype("f4"), tables.bounds, terms.astype("f4"))
