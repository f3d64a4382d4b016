"""Thresholded ridge regression."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse

import streamsc
from streamsc.plugin import Floats, Matrix, for_blocks, nearest_directions, whitened
from streamsc_solvers import _checks

# Coefficients kept where nothing is known about the size of a cluster.
DEFAULT_KEEP = 12
# Values in one thread's turn.
BLOCK_VALUES = 1 << 18


@dataclasses.dataclass(frozen=True)
class TRR(streamsc.Solver):
    """Thresholded ridge regression: the largest few coefficients of each ridge code.

    A row's ridge code is its row of H = X (XᵀX + λI)⁻¹ Xᵀ. Each Hᵢⱼ is divided by √(Hᵢᵢ Hⱼⱼ), so
    that rows of high leverage do not appear in every code. A small λ whitens the data and finds
    subspaces that differ only in weak directions; a large one finds nearest neighbours.

    Parameters
    ----------
    lam
        The ridge term, in units of the mean eigenvalue of XᵀX. Infinity leaves plain cosines.
    keep
        Coefficients kept for each row. None follows the logarithm of a cluster's size.

    Examples
    --------
    >>> TRR(keep=1).represent(np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0]])).toarray()[0]
    array([ 0.,  0., -1.])
    """

    name = "trr"
    dense = False
    lam: float = 0.1
    keep: int | None = None

    def __post_init__(self) -> None:
        if self.lam != math.inf:
            _checks.number(self, "lam")
        if self.keep is not None:
            _checks.count(self, "keep")

    @classmethod
    def candidates(cls) -> Sequence[Self]:
        return [cls(lam=math.inf), cls(lam=0.2), cls(lam=0.02), cls(lam=0.0002)]

    def sized_for(self, rows_per_cluster: float) -> Self:
        keep = min(math.log2(rows_per_cluster) + 6, 0.75 * rows_per_cluster)
        return self if self.keep else dataclasses.replace(self, keep=max(2, int(keep)))

    def widened(self, times: float) -> Self:
        return dataclasses.replace(self, keep=int((self.keep or DEFAULT_KEEP) * times))

    @property
    def local(self) -> bool:
        return self.lam >= 1

    def represent(self, X: Floats) -> Matrix:
        p = len(X)
        keep = min(self.keep or DEFAULT_KEEP, p - 1)
        columns, cosines = nearest_directions(
            X if self.lam == math.inf else whitened(X, self.lam), keep
        )
        ends = np.arange(p + 1) * keep
        codes = sparse.csr_array((cosines.ravel(), columns.ravel(), ends), (p, p))
        # Each code is scaled to fit its row best, for which single precision is enough.
        single, scales = X.astype(np.float32), np.zeros(p)

        def scale(start: int, stop: int) -> None:
            fitted = codes[start:stop] @ single
            along, squares = (
                np.einsum("ij,ij->i", fitted, v) for v in (single[start:stop], fitted)
            )
            scales[start:stop] = np.abs(along) / np.maximum(squares, 1e-30)

        for_blocks(scale, p, BLOCK_VALUES // X.shape[1] + 1)
        codes.data = codes.data * np.repeat(scales, keep)
        return codes

    def affinity(self, C: Matrix) -> Matrix:
        """Weigh each coefficient by its excess over the smallest that was kept."""
        weights = abs(sparse.csr_array(C))
        weights.eliminate_zeros()
        if not weights.nnz:
            return weights
        counts = np.diff(weights.indptr)
        starts, counts = weights.indptr[:-1][counts > 0], counts[counts > 0]
        low = np.repeat(np.minimum.reduceat(weights.data, starts), counts)
        span = np.repeat(np.maximum.reduceat(weights.data, starts), counts) - low
        # Equal coefficients share alike; otherwise the smallest stands for the first one dropped.
        excess = weights.data - low + span / np.repeat(counts, counts) ** 2 + 1e-9 * low
        weights.data = excess / np.repeat(np.sqrt(np.add.reduceat(excess**2, starts)), counts)
        return weights + weights.T


@streamsc.hookimpl
def streamsc_register_solvers() -> list[type[streamsc.Solver]]:
    return [TRR]
