"""A RowBuffer against a plain array of float64."""

import pickle

import numpy as np

from streamsc.summary.buffer import RowBuffer


def test_rows_are_held_in_float32_until_others_come_and_lose_no_bit():
    rng, plain = np.random.default_rng(0), np.zeros((40, 3))
    buffer = RowBuffer(40, plain[:0], 0)
    for places, given, held in (
        ([0, 1], "f4", "f4"),
        ([], "f8", "f4"),
        ([9, 2], "f4", "f4"),
        ([1, 3], "f8", "f8"),
        ([39], "f4", "f8"),
    ):
        places = np.array(places, int)
        plain[places] = rows = rng.normal(size=(len(places), 3)).astype(given)
        buffer.reserve(places)
        buffer.put(places, rows, places)
        for one in buffer, pickle.loads(pickle.dumps(buffer)):
            assert one.as_held(buffer.filled).dtype == held
            np.testing.assert_array_equal(one.take(one.filled), plain[buffer.filled], strict=True)
