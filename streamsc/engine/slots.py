"""Numbered places for rows, dense or sparse, that are overwritten in place."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamsc import checks
from streamsc.arrays import Ints, Matrix, is_sparse

_NO_ENTRIES = np.zeros(0, np.int64), np.zeros(0)


class Slots:
    """Rows in float64, each with its position in the stream, or −1 where a slot is empty."""

    def __init__(self, capacity: int, width: int, sparse: bool) -> None:
        self.width, self.sparse = width, sparse
        self.numbers = np.full(capacity, -1, np.int64)
        self._rows: Any = [_NO_ENTRIES] * capacity if sparse else np.zeros((capacity, width))

    def __len__(self) -> int:
        return len(self.numbers)

    def put(self, places: Ints | slice, rows: Matrix, numbers: Ints | int) -> None:
        self.numbers[places] = numbers
        if not self.sparse:
            self._rows[places] = rows if isinstance(rows, np.ndarray) else rows.toarray()
            return
        from scipy.sparse import csr_array

        rows = rows if is_sparse(rows) else csr_array(rows)
        for i, place in enumerate(self._each(places)):
            entries = slice(rows.indptr[i], rows.indptr[i + 1])
            self._rows[place] = rows.indices[entries].astype(np.int64), rows.data[entries] * 1.0

    def take(self, places: Ints | slice) -> Matrix:
        """The rows, which for a slice may be a view."""
        if not self.sparse:
            return self._rows[places]
        from scipy.sparse import csr_array

        rows = [self._rows[place] for place in self._each(places)]
        indices, values = (np.concatenate(part) for part in zip(_NO_ENTRIES, *rows, strict=True))
        ends = np.cumsum([0, *(len(row[0]) for row in rows)])
        return csr_array((values, indices, ends), shape=(len(rows), self.width))

    def _each(self, places: Ints | slice) -> Iterable[int]:
        return range(len(self))[places] if isinstance(places, slice) else places.tolist()

    def to_tree(self) -> dict[str, Any]:
        rows = self.take(np.flatnonzero(self.numbers != -1))
        return {"numbers": self.numbers, "rows": rows_to_tree(rows)}

    def restore(self, tree: dict[str, Any]) -> None:
        numbers = checks.array(tree, "numbers", "i8", (len(self),))
        places, rows = np.flatnonzero(numbers != -1), rows_from_tree(tree["rows"], self.width)
        checks.require(rows.shape[0] == len(places), "rows")
        self.put(places, rows, numbers[places])


def rows_to_tree(rows: Matrix) -> dict[str, Any]:
    if is_sparse(rows):
        return {"values": rows.data, "indices": rows.indices, "ends": rows.indptr}
    return {"values": rows}


def rows_from_tree(tree: dict[str, Any], width: int) -> Matrix:
    values = tree["values"]
    checks.require(values.dtype == np.float64, "values")
    if "indices" not in tree:
        checks.require(values.shape[1:] == (width,), "values")
        return values
    from scipy.sparse import csr_array

    rows = csr_array((values, tree["indices"], tree["ends"]), (len(tree["ends"]) - 1, width))
    rows.check_format(full_check=True)
    return rows
