"""The randomised singular value decomposition of Halko, Martinsson and Tropp.

scikit-learn has one, but takes longer to import than most samples take to fit.
"""

import numpy as np

from streamsc.arrays import Floats, Matrix

# Directions that are sought beyond those wanted, and the rounds of subspace iteration.
SPARE, ROUNDS = 10, 4


def leading_axes(rows: Matrix, count: int) -> tuple[Floats, Floats]:
    """The largest singular values of dense or sparse rows, and their right vectors as rows."""
    from scipy import linalg

    tall = rows if rows.shape[0] >= rows.shape[1] else rows.T
    span = np.random.RandomState(0).normal(size=(tall.shape[1], count + SPARE)).astype(rows.dtype)
    for side in [tall, tall.T] * ROUNDS:  # LU keeps the columns apart, and costs less than QR.
        span = linalg.lu(side @ span, permute_l=True, check_finite=False)[0]
    span = linalg.qr(tall @ span, mode="economic", check_finite=False)[0]
    left, values, right = linalg.svd(span.T @ tall, full_matrices=False)
    return values[:count], right[:count] if tall is rows else (span @ left[:, :count]).T
