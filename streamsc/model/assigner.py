"""A projection and a coder, packed for the kernels and spread over the cores."""

import functools
from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.coders.packed import PackedCoder, identity
from streamsc.coders.tables import SPARSE, Tables
from streamsc.preprocess.projection import Projection, warped
from streamsc.preprocess.sparse_rows import SparseProjector
from streamsc.simd import LANES
from streamsc.threads import for_blocks, thread_count

# Multiplications in one thread's turn: at most about 5 ms, and at least enough to repay its start.
_BLOCK_WORK, _LEAST_WORK = 200_000_000, 20_000_000
# What reading a row and picking its cluster cost, counted in multiplications.
_ROW_WORK = 2_000
# The same for reading one value, and for warping it.
_VALUE_WORK, _WARP_WORK = 30, 400
# Values projected at a time outside the kernel, which is 16 MB.
_BLOCK_VALUES = 1 << 21
# Rows in one turn of the `src` coder, which takes milliseconds for each.
_SPARSE_ROWS = 64
_NO_DISTANCES = np.zeros((0, 0), np.float32)


class Assigner:
    """Gives rows the index of their cluster, a residual and a margin. Safe from any thread."""

    def __init__(
        self,
        tables: Tables,
        plain: bool,
        m: int,
        projection: Projection | None = None,
        groups: Ints | None = None,
    ) -> None:
        """Without a projection, rows are taken to be projected already.

        A margin is the lead over the best cluster with another value in `groups`.
        """
        owners = np.arange(len(tables.bounds) - 1) if tables.owners is None else tables.owners
        self._groups = groups = owners if groups is None else groups[owners]
        #: Each component's cluster, then the −1 that an invalid row's index of −1 picks.
        self._owners = None if tables.owners is None else np.append(owners, -1).astype(np.int32)
        self._tables, self._projection, self._m = tables, projection, m
        self._plain, self._raw = plain, None
        self._block = self._least = _SPARSE_ROWS
        if tables.form == SPARSE:
            return
        work = _ROW_WORK + tables.weights.size
        if projection is None:
            self._raw = self._projected
        elif len(projection.shift) == projection.width:
            frame = np.stack([projection.shift, projection.gain], dtype=np.float64)
            rotation = None if projection.basis is None else projection.rotation
            self._raw = PackedCoder(tables, plain, groups, frame, projection.lifted, rotation)
            each = _VALUE_WORK + _WARP_WORK * (projection.warp is not None)
            work = _ROW_WORK + self._raw.work + each * projection.width
        self._block, self._least = _BLOCK_WORK // work + 1, _LEAST_WORK // work + 1

    def __call__(self, rows: Matrix, n_threads: int | None = None) -> tuple[Ints, Floats, Floats]:
        """See `PackedCoder` for the results."""
        index, residual, margin = self._run(rows, n_threads, _NO_DISTANCES)
        return index if self._owners is None else self._owners.take(index), residual, margin

    def nearest(self, row: Matrix) -> int:
        """The cluster index of one row, by the shortest way."""
        if self._raw is None or type(row) is not np.ndarray:
            return int(self(row, 1)[0][0])
        index, unused = np.empty(1, np.int32), np.empty(1, np.float32)
        self._assign_raw(row, index, unused, unused, _NO_DISTANCES)
        return index.item() if self._owners is None else self._owners.item(index.item())

    def distances(self, rows: Matrix, n_threads: int | None = None) -> Floats:
        """The distance of each row from each cluster, the least of which decides."""
        distances = np.full((rows.shape[0], len(self._tables.bounds) - 1), np.nan, np.float32)
        self._run(rows, n_threads, distances)
        return distances if self._owners is None else nearest_parts(distances, self._owners[:-1])

    def _run(
        self, rows: Matrix, n_threads: int | None, distances: Floats
    ) -> tuple[Ints, Floats, Floats]:
        n = rows.shape[0]
        results = np.empty(n, np.int32), np.empty(n, np.float32), np.empty(n, np.float32)
        direct = self._raw is not None and type(rows) is np.ndarray
        if direct and n < 2 * self._least:
            self._assign_raw(rows, *results, distances)
            return results

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            assign = self._assign_raw if direct else self._project_and_assign
            assign(
                rows if stop - start == n else rows[part],
                *(result[part] for result in (*results, distances)),
            )

        block = self._block if direct else min(self._block, _BLOCK_VALUES // self._m + 1)
        block = min(block, max(-(-n // thread_count(n_threads)), self._least))
        for_blocks(work, n, -(-block // LANES) * LANES, n_threads)
        return results

    def _assign_raw(self, rows: Floats, *results: Any) -> None:
        assert self._raw is not None
        if self._projection is not None and self._projection.columns is not None:
            rows = rows.take(self._projection.columns, axis=1)
        if self._projection is not None and self._projection.warp is not None:
            rows = warped(rows, self._projection.warp)
        self._raw(rows, *results)

    @functools.cached_property
    def _projected(self) -> PackedCoder:
        return PackedCoder(self._tables, self._plain, self._groups, identity(self._m))

    @functools.cached_property
    def _sparse(self) -> SparseProjector | None:
        projection = self._projection
        if projection is None or self._tables.form == SPARSE:
            return None
        return SparseProjector(projection) if SparseProjector.suits(projection) else None

    def _project_and_assign(self, rows: Matrix, *results: Any) -> None:
        if is_sparse(rows) and self._sparse is not None:
            rows = self._sparse(rows)
        elif self._projection is not None:
            rows = self._projection.apply(rows)
        if self._tables.form == SPARSE:
            from streamsc.coders.sparse import assign_sparse

            assign_sparse(self._tables, self._groups, rows, *results)
        else:
            self._projected(rows, *results)


def nearest_parts(distances: Floats, of_parts: Ints) -> Floats:
    """From a column for each part to one for each group of parts, with the least of its values."""
    order = np.argsort(of_parts, kind="stable")
    starts = np.unique(of_parts[order], return_index=True)[1]
    return np.minimum.reduceat(distances[:, order], starts, axis=1)
