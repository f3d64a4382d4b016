"""Numbered places for rows, dense, sparse or with strings, that are overwritten in place."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamsc.arrays import Ints, Matrix, Names, constant_rows, is_sparse

EMPTY = -1
_NO_ENTRIES = np.zeros(0, np.int64), np.zeros(0)


class RowBuffer:
    """Rows, each with its position in the input, or EMPTY.

    Dense rows are held in float32 until others come, and are taken out in float64.
    """

    def __init__(self, capacity: int, like: Matrix, room: int) -> None:
        """Memory is taken for the first `room` places, and by `reserve` for the others."""
        self.like, self.sparse = like, is_sparse(like)
        self.positions = np.full(capacity, EMPTY, np.int64)
        self._captions: Names | None = None
        self._is_single = type(like) is np.ndarray
        self._rows: Any = [_NO_ENTRIES] * capacity if self.sparse else self._blank(room)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the filled places travel to another process, and in float32 if that is exact."""
        rows = self.as_held(places := self.filled)
        with np.errstate(over="ignore"):
            if type(rows) is np.ndarray and np.array_equal(short := rows.astype("f4"), rows):
                rows = short
        content = places, rows, self.positions[places], self.captions(places)
        return RowBuffer, (len(self), self.like, 0), content

    def __setstate__(self, content: tuple[Ints, Matrix, Ints, Names | None]) -> None:
        self.reserve(content[0])
        self.put(*content)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def filled(self) -> Ints:
        """The places that hold a row, in the input's order."""
        places = np.flatnonzero(self.positions != EMPTY)
        return places[np.argsort(self.positions[places])]

    def reserve(self, places: Ints) -> None:
        if (wanted := places.max(initial=-1) + 1) > len(self._rows):
            rows, self._rows = self._rows, self._blank(min(4 * wanted, len(self)))
            self._rows[: len(rows)] = rows

    def put(
        self,
        places: Ints | slice,
        rows: Matrix,
        positions: Ints | int,
        captions: Names | None = None,
    ) -> None:
        self.positions[places] = positions
        if captions is not None and self._captions is None:
            self._captions = np.full(len(self), None)
        if self._captions is not None:
            self._captions[places] = captions
        if self._is_single and rows.shape[0] and rows.dtype != np.float32:
            self._rows, self._is_single = self._rows.astype(np.float64), False
        if not self.sparse:
            self._rows[places] = rows.toarray() if hasattr(rows, "toarray") else rows
            return
        from scipy.sparse import csr_array

        rows = rows if is_sparse(rows) else csr_array(rows)
        for i, place in enumerate(self._each(places)):
            entries = slice(rows.indptr[i], rows.indptr[i + 1])
            self._rows[place] = rows.indices[entries].astype(np.int64), rows.data[entries] * 1.0

    def take(self, places: Ints | slice) -> Matrix:
        rows = self.as_held(places)
        return rows.astype(np.float64) if self._is_single else rows

    def as_held(self, places: Ints | slice) -> Matrix:
        """The rows in float32 or float64. For a slice they may be a view."""
        if not self.sparse:
            return self._rows[places]
        from scipy.sparse import csr_array

        rows = [self._rows[place] for place in self._each(places)]
        indices, values = (np.concatenate(part) for part in zip(_NO_ENTRIES, *rows, strict=True))
        ends = np.cumsum([0, *(len(row[0]) for row in rows)])
        return csr_array((values, indices, ends), shape=(len(rows), self.like.shape[1]))

    def captions(self, places: Ints | slice) -> Names | None:
        return None if self._captions is None else self._captions[places].copy()

    def _blank(self, n: int) -> Matrix:
        if self._is_single:
            return np.zeros((n, self.like.shape[1]), np.float32)
        return constant_rows(n, self.like, 0.0)

    def _each(self, places: Ints | slice) -> Iterable[int]:
        return range(len(self))[places] if isinstance(places, slice) else places.tolist()
