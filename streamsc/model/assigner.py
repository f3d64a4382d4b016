"""A projection and a coder, packed for the kernels and spread over the cores."""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix
from streamsc.coders.kernels import assign_rows
from streamsc.coders.tables import LANES, SPARSE, Tables, pack
from streamsc.model.projection import Projection
from streamsc.threads import for_blocks

# Multiplications in one thread's turn: about 5 ms, far above the cost of starting the thread.
_BLOCK_WORK = 200_000_000
# What reading a row and picking its cluster cost, counted in multiplications.
_ROW_WORK = 2_000
# Values projected at a time outside the kernel, which is 16 MB.
_BLOCK_VALUES = 1 << 21
# Rows in one turn of the `src` coder, which takes milliseconds for each.
_SPARSE_ROWS = 64


class Assigner:
    """Gives rows the index of their cluster, a residual and a margin. Safe from any thread."""

    def __init__(self, tables: Tables, plain: bool, m: int, projection: Projection | None = None):
        """Without a projection, rows are taken to be projected already."""
        self._tables, self._projection, self._m = tables, projection, m
        if tables.form == SPARSE:
            return
        coder = pack(tables.weights), np.array(tables.bounds), np.array(tables.terms)
        frame, nothing = np.stack([np.zeros(m), np.ones(m)]), pack(np.zeros((0, m)))
        self._projected = (frame, nothing, np.array([tables.form, m, 0, plain]), *coder)
        self._raw = self._projected if projection is None else None
        work = _ROW_WORK + tables.weights.size
        if projection is not None and projection.columns is None:
            basis = nothing if projection.basis is None else pack(_with_lift(projection))
            shape = np.array([tables.form, m, projection.lifted, plain])
            self._raw = (np.stack([projection.shift, projection.gain]), basis, shape, *coder)
            work += basis.size
        self._block = max(_BLOCK_WORK // work // LANES, 1) * LANES

    def __call__(self, rows: Matrix, n_threads: int | None = None) -> tuple[Ints, Floats, Floats]:
        """See `kernels.assign_rows` for the results."""
        n = rows.shape[0]
        index = np.empty(n, np.int32)
        residual, margin = np.empty(n, np.float32), np.empty(n, np.float32)
        direct = self._tables.form != SPARSE and type(rows) is np.ndarray and self._raw
        if direct and n <= self._block:
            assign_rows(_frozen(rows), *direct, index, residual, margin)
            return index, residual, margin

        def work(start: int, stop: int) -> None:
            part = rows[start:stop]
            results = index[start:stop], residual[start:stop], margin[start:stop]
            if direct:
                assign_rows(_frozen(part), *direct, *results)
                return
            part = part if self._projection is None else self._projection.apply(part)
            if self._tables.form == SPARSE:
                from streamsc.coders.sparse import assign_sparse

                assign_sparse(self._tables, part, *results)
            else:
                assign_rows(_frozen(part), *self._projected, *results)

        block = _SPARSE_ROWS if self._tables.form == SPARSE else self._block
        for_blocks(
            work, n, block if direct else min(block, _BLOCK_VALUES // self._m + 1), n_threads
        )
        return index, residual, margin


def _frozen(rows: Floats) -> Floats:
    """A read-only view, as Arrow's arrays are, so that one compiled version serves all."""
    view = np.ascontiguousarray(rows).view()
    view.setflags(write=False)
    return view


def _with_lift(projection: Projection) -> Floats:
    assert projection.basis is not None
    components, width = projection.basis.shape
    matrix = np.zeros((components + projection.lifted, width + projection.lifted))
    matrix[-1, -1] = 1
    matrix[:components, :width] = projection.basis
    return matrix
