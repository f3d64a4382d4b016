"""Finite values near the largest float64 are fitted without an overflow."""

import numpy as np
import pytest
from scipy import sparse

import streamsc
from streamsc.preprocess.projection import warped

pytestmark = pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning", "error::RuntimeWarning")


def test_sparse_rows_are_warped_as_dense_ones_are():
    rows, warp = np.array([[0, 3], [1e300, -1e300]]), np.array([[0, 0], [1e-10, 1e-20]])
    np.testing.assert_allclose(warped(sparse.csr_array(rows), warp).toarray(), warped(rows, warp))


def test_a_huge_value_among_tiny_counts():
    rows = sparse.csr_array(1e-10 * np.random.default_rng(0).poisson(0.05, (100, 600)))
    rows.data[:2] = 1e300
    assert (streamsc.fit(rows, 2).predict(rows) >= 0).all()


def test_huge_values_in_a_table():
    rows = np.random.default_rng(0).normal(size=(150, 4))
    rows[:2, 0] = 1.7e308
    assert (streamsc.fit(rows, 2).predict(rows) >= 0).all()
