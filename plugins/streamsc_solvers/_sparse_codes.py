"""What the solvers with sparse codes share: coding in blocks of rows, and the affinity."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from streamsc.plugin import Floats, Ints, Matrix, for_blocks

# Enough rows for BLAS to run at full speed, and few enough for their scores to stay in cache.
BLOCK_ROWS = 128
# Numbers that one block may hold: 32 MB a thread, whatever the sample's size.
BLOCK_NUMBERS = 1 << 22


def code_in_blocks(code: Callable[[Ints], tuple[Ints, Floats]], p: int, per_row: int) -> Matrix:
    """Gather C, (p, p), from `code(rows)`, which holds about `per_row` numbers for each row.

    It returns columns and weights of one shape, a line for each row. Zero weights are dropped.
    """
    parts = {}

    def work(start: int, stop: int) -> None:
        columns, weights = code(np.arange(start, stop))
        used = weights != 0
        ends = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
        parts[start] = sparse.csr_array((weights[used], columns[used], ends), (stop - start, p))

    for_blocks(work, p, max(1, min(BLOCK_ROWS, BLOCK_NUMBERS // per_row)))
    C = sparse.vstack([parts[start] for start in sorted(parts)], format="csr")
    C.sort_indices()
    return C


def peak_scaled_affinity(C: Matrix) -> Matrix:
    """|C| + |C|ᵀ after dividing each code by its largest magnitude, so that rows count alike."""
    weights = abs(sparse.csr_array(C))
    weights.eliminate_zeros()
    peaks = weights.max(axis=1).toarray().ravel()
    weights.data /= np.repeat(peaks, np.diff(weights.indptr))
    return weights + weights.T
