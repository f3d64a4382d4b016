"""Telling which rows of a block are worth learning from."""

import functools

import numpy as np

from streamsc.arrays import Bools, Ints, Matrix, is_sparse
from streamsc.engine.uniform import random_keys
from streamsc.jit import kernel

_EXPONENT = np.uint64(0x7FF0000000000000)
_MAGNITUDE = np.uint64(0x7FFFFFFFFFFFFFFF)


def informative(rows: Matrix) -> Bools:
    """Which float64 rows are finite, not all zero, and no repeat of an earlier row of the block.

    A stuck sensor or a padded batch would otherwise fill the sample and raise false alarms.
    """
    if is_sparse(rows):
        weighted = rows.data * (2 + np.cos(rows.indices))
        rows = np.bincount(rows.tocoo().row, weighted, rows.shape[0])[:, None]
    bits = np.ascontiguousarray(rows, np.float64).view(np.uint64)
    return _first_of_each(bits, _salts(bits.shape[1]))


@functools.lru_cache(8)
def _salts(width: int) -> Ints:
    return random_keys(0, np.arange(width))


@kernel
def _first_of_each(bits: Ints, salts: Ints) -> Bools:
    n, width = bits.shape
    wanted, size = np.zeros(n, np.bool_), np.uint64(4 * n + 1)
    marks = np.zeros(4 * n + 1, np.uint64)
    for i in range(n):
        mark, present, broken = np.uint64(0), np.uint64(0), np.uint64(0)
        for c in range(width):
            value = bits[i, c]
            present |= value
            # Only an exponent of all ones carries into the sign bit.
            broken |= (value & _EXPONENT) + np.uint64(1 << 52)
            salted = value ^ salts[c]
            mark += (salted >> np.uint64(32)) * (salted & np.uint64(0xFFFFFFFF)) + value
        if broken > _MAGNITUDE or not present & _MAGNITUDE:
            continue
        mark = mark * np.uint64(0xBF58476D1CE4E5B9) | np.uint64(1)
        place = ((mark >> np.uint64(32)) * size) >> np.uint64(32)
        while marks[place] and marks[place] != mark:
            place = (place + np.uint64(1)) % size
        wanted[i] = not marks[place]
        marks[place] = mark
    return wanted
