"""Estimating a row's missing cells from those that it has: a ridge regression of low rank."""

import dataclasses
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix, is_sparse, usable_rows
from streamsc.jit import helper, kernel
from streamsc.preprocess.patches import NARROW, Patches
from streamsc.preprocess.projection import Projection, unwarped, warped
from streamsc.threads import for_blocks

# The least noise that a cell is taken to have, as a share of a column's mean variance.
NOISE = 1e-4
# Conjugate gradients stop after so many steps, or when their error has shrunk by this factor.
STEPS, TOLERANCE = 60, 1e-4
# In the spread of a sample, a row counts as at most this many typical distances from the centre.
FARTHEST = 10.0
# Values in one thread's turn.
_BLOCK_VALUES = 1 << 16


@dataclasses.dataclass(frozen=True, eq=False)
class Imputer:
    """`columns`, `warp`, `shift` and `gain` are as in a Projection."""

    columns: Ints | None
    warp: Floats | None
    shift: Floats
    gain: Floats
    #: Patches, or A, (columns, rank), where I − A Aᵀ is proportional to the inverse covariance.
    law: Patches | Floats

    @classmethod
    def of_sample(cls, projection: Projection, rows: Floats) -> Self:
        """From projected rows at their own lengths, without the lift."""
        mean, offsets = tamed(rows)
        gain = np.where(projection.gain > 0, projection.gain, 1)
        if projection.basis is None and len(gain) <= NARROW:
            shift = projection.shift + mean / gain
            return cls(projection.columns, projection.warp, shift, gain, Patches.of(offsets))
        variances, axes = np.linalg.eigh(offsets.T @ offsets / len(rows))
        noise = 0.0
        if projection.basis is not None:
            mean, axes, noise = mean @ projection.basis, projection.basis.T @ axes, variances[0]
        shift, axes = projection.shift + mean / gain, damped(variances, axes, noise)
        return cls(projection.columns, projection.warp, shift, gain, axes)

    def __call__(self, rows: Matrix, n_threads: int | None = None) -> Matrix:
        """A copy in which rows that have enough left are whole. A sparse row's holes are zero."""
        usable = usable_rows(rows, fills=True)
        if is_sparse(rows):
            holes = ~np.isfinite(rows.data) & np.repeat(usable, np.diff(rows.indptr))
            return type(rows)(
                (np.where(holes, 0, rows.data), rows.indices, rows.indptr), rows.shape
            )
        rows = np.array(rows, np.float64)
        columns = np.arange(rows.shape[1]) if self.columns is None else self.columns
        holed = np.flatnonzero(usable & ~np.isfinite(rows).all(axis=1))

        def work(start: int, stop: int) -> None:
            whole = rows[holed[start:stop]]
            cells = whole.take(columns, axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                flat = (
                    (cells if self.warp is None else warped(cells, self.warp)) - self.shift
                ) * self.gain
                flat = np.where(np.isfinite(cells), flat.clip(-1e15, 1e15), np.nan)
                if isinstance(self.law, Patches):
                    self.law.complete(flat, ~np.isfinite(cells))
                else:
                    _complete(~np.isfinite(cells), self.law, flat)
                guess = unwarped(flat / self.gain + self.shift, self.warp)
            whole[:, columns] = np.where(np.isfinite(cells), cells, guess)
            rows[holed[start:stop]] = np.nan_to_num(whole, posinf=0, neginf=0)

        for_blocks(work, len(holed), _BLOCK_VALUES // rows.shape[1] + 1, n_threads)
        return rows


def tamed(rows: Floats) -> tuple[Floats, Floats]:
    """The rows' mean, and their offsets from it, with wild rows pulled in."""
    centre = np.median(rows[:: len(rows) // 255 + 1], axis=0)
    distances = np.abs(rows - centre).max(axis=1, keepdims=True, initial=0)
    reach = FARTHEST * np.quantile(distances, 0.75) or np.inf
    offsets = (rows - centre) / np.maximum(distances / reach, 1)
    return centre + offsets.mean(axis=0), offsets - offsets.mean(axis=0)


def damped(variances: Floats, axes: Floats, noise: float) -> Floats:
    """An Imputer's axes, from the eigenvalues and the eigenvectors of a covariance."""
    variances = variances.clip(0)
    noise = max(noise, NOISE * variances.sum() / len(axes), 1e-300)
    return np.ascontiguousarray(axes * np.sqrt(variances / (variances + noise)), np.float32)


@kernel("b1[:,:] f4[:,:] -> f8[:,:]", allocates=True)
def _complete(missing: Bools, axes: Floats, rows: Floats) -> None:
    """Give the missing cells the values that make xᵀ(I − A Aᵀ)x least."""
    width, rank = axes.shape
    code, holes = np.zeros(rank, np.float32), np.zeros(width, np.int64)
    rest, heading, image = np.zeros(width), np.zeros(width), np.zeros(width)
    for i in range(len(rows)):
        count, code[:] = 0, 0
        for j in range(width):
            if missing[i, j]:
                holes[count], rows[i, j] = j, 0
                count += 1
            else:
                _add(code, rows[i, j], axes[j])
        before = 0.0
        for h in range(count):
            rest[h] = heading[h] = _dot(code, axes[holes[h]])
            before += rest[h] ** 2
        enough = TOLERANCE**2 * before
        for _ in range(STEPS):
            code[:], curve, after = 0, 0.0, 0.0
            for h in range(count):
                _add(code, heading[h], axes[holes[h]])
            for h in range(count):
                image[h] = heading[h] - _dot(code, axes[holes[h]])
                curve += heading[h] * image[h]
            if before <= enough or curve <= 0:
                break
            for h in range(count):
                rows[i, holes[h]] += before / curve * heading[h]
                rest[h] -= before / curve * image[h]
                after += rest[h] ** 2
            for h in range(count):
                heading[h] = rest[h] + after / before * heading[h]
            before = after


@helper
def _add(total: Floats, factor: float, values: Floats) -> None:
    for r in range(len(total)):
        total[r] += np.float32(factor) * values[r]


@helper
def _dot(a: Floats, b: Floats) -> float:
    total = np.float32(0)
    for r in range(len(a)):
        total += a[r] * b[r]
    return float(total)
