"""A projection and a coder's tables as the arguments of a kernel."""

import functools
from typing import Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders import kernels
from streamsc.coders.tables import GAUSSIAN, Tables, pack

_FLOAT32 = np.dtype(np.float32)


class PackedCoder:
    """Assigns dense rows. Safe from any thread. It is never pickled, but packed anew.

    `frame` has each column's shift and gain. A row is then `lifted` by a constant 1 or not, and
    multiplied by `rotation` unless that is None. A margin is the lead over the best cluster with
    another value in `groups`.
    """

    def __init__(
        self,
        tables: Tables,
        plain: bool,
        groups: Ints,
        frame: Floats,
        lifted: bool = False,
        rotation: Floats | None = None,
    ) -> None:
        width = frame.shape[1]
        m = width + lifted if rotation is None else len(rotation)
        basis = pack(np.zeros((0, m)) if rotation is None else rotation)
        layout = np.array([tables.form, m, lifted, plain, False, *groups], np.int64)
        panels, bounds = pack(tables.weights), np.array(tables.bounds, np.int64)
        self._arguments = frame, basis, layout, panels, bounds, np.array(tables.terms, np.float32)
        self._memory = kernels.memory_needed(width + lifted, basis, panels, len(groups))
        #: The multiplications for one row.
        self.work = basis.size + panels.size

    def __call__(self, rows: Floats, *results: Any) -> None:
        """Fill in the index, residual, margin and distances of `kernels.assign_rows`.

        An invalid row gets the index −1, and NaN otherwise.
        """
        singles = np.ascontiguousarray(rows).view(_FLOAT32)
        if self._kernel(singles, *self._arguments, np.empty(self._memory, _FLOAT32), *results):
            self._assign_unsafe(rows, *results)

    @functools.cached_property
    def _kernel(self) -> Any:
        gaussian = self._arguments[2][kernels.FORM] == GAUSSIAN
        return (kernels.assign_by_gaussians if gaussian else kernels.assign_by_ridge_code).compiled

    def _assign_unsafe(self, rows: Floats, index: Ints, *others: Floats) -> None:
        """Give a second turn to the rows that the kernel passed over, by way of logarithms."""
        frame, basis, layout, *coder = self._arguments
        unsafe = np.flatnonzero(index < 0)
        results = index, *(result for result in others if result.size)
        for result in results[1:]:
            result[unsafe] = np.nan
        if not len(valid := unsafe[np.isfinite(rows[unsafe]).all(axis=1)]):
            return
        with np.errstate(divide="ignore"):
            halves = rows[valid].astype(np.float64) / 2 - frame[0] / 2  # These cannot overflow.
            logs, signs = np.log(np.abs(halves)) + np.log(2) + np.log(frame[1]), np.sign(halves)
        if layout[kernels.LIFTED]:
            lift = np.ones((len(valid), 1))
            logs, signs = np.hstack([logs, 0 * lift]), np.hstack([signs, lift])
        rescaled = signs * np.exp(logs - logs.max(axis=1, keepdims=True, initial=-1e4))
        layout, frame = layout.copy(), identity(rescaled.shape[1])
        layout[[kernels.LIFTED, kernels.RESCALED]] = False, True
        again = [result[valid] if result.size else result for result in (index, *others)]
        memory = np.empty(self._memory, _FLOAT32)
        self._kernel(rescaled.astype(_FLOAT32, "C"), frame, basis, layout, *coder, memory, *again)
        for result, values in zip(results, again, strict=False):
            result[valid] = values


def identity(width: int) -> Floats:
    """The frame that leaves rows as they are."""
    return np.stack([np.zeros(width), np.ones(width)])
