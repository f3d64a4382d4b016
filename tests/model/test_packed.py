"""The second turn of rows whose squared length float32 cannot hold."""

import numpy as np
import pytest

from streamsc.coders.means import compile_means
from streamsc.coders.packed import PackedCoder, identity
from streamsc.preprocess.projection import unit_rows


def assigned(coder, rows):
    n = len(rows)
    results = np.empty(n, "i4"), np.empty(n, "f4"), np.empty(n, "f4"), np.empty((n, 3), "f4")
    coder(rows, *results)
    return np.column_stack(results)


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("lifted", [False, True])
@pytest.mark.parametrize(("dtype", "size"), [("f4", 1e30), ("f8", 1e30), ("f8", 1e300)])
def test_long_and_short_rows_get_what_their_directions_get(dtype, size, lifted, rotated):
    rng, m = np.random.default_rng(0), 4 if rotated else 6 + lifted
    tables = compile_means(unit_rows(rng.normal(size=(30, m))), np.arange(30) % 3, 3)
    rotation = np.linalg.qr(rng.normal(size=(6 + lifted, m)))[0].T if rotated else None
    frame = np.stack([lifted * rng.normal(size=6), rng.uniform(0.5, 2, 6)])
    rows = (rng.normal(size=(39, 6)) * np.tile([1, size, 1 / size], 13)[:, None]).astype(dtype)
    rows[4, 0], rows[20, 5] = np.inf, np.nan
    found = assigned(PackedCoder(tables, False, np.arange(3), frame, lifted, rotation), rows)

    valid = np.isfinite(rows).all(axis=1)
    flat = np.hstack([(rows[valid] - frame[0]) * frame[1], np.ones((valid.sum(), int(lifted)))])
    directions = unit_rows(flat @ rotation.T if rotated else flat)
    expected = assigned(PackedCoder(tables, False, np.arange(3), identity(m)), directions)
    np.testing.assert_allclose(found[valid], expected, atol=1e-4)
    np.testing.assert_array_equal(found[~valid], [[-1] + [np.nan] * 5] * 2)
