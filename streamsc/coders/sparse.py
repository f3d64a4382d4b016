"""The `src` coder: the sparsest code within a tolerance, by homotopy.

See eq. 4 to 6 in docs/equations.md.
"""

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.coders.tables import SPARSE, Tables, bounds_of
from streamsc.jit import helper, kernel

# ε of eq. 4, for rows of unit length: above the noise of most data, below its structure.
TOLERANCE = 0.05
# A sample row this close to the span of those in use would only make the system singular.
_DEPENDENT = 1e-10


def compile_sparse(rows: Floats, labels: Ints, k: int) -> Tables:
    """`weights` is the sample sorted by cluster, and `terms` holds ε."""
    bounds = bounds_of(np.bincount(labels, minlength=k).tolist())
    return Tables(SPARSE, rows[np.argsort(labels, kind="stable")], bounds, np.array([TOLERANCE]))


def assign_sparse(
    tables: Tables,
    groups: Ints,
    rows: Floats,
    index: Ints,
    residual: Floats,
    margin: Floats,
    distances: Floats,
) -> None:
    """Fill in the results for projected rows, by the conventions of a `PackedCoder`."""
    owner = np.repeat(np.arange(len(tables.bounds) - 1), np.diff(tables.bounds))
    misses = np.full((len(rows), len(tables.bounds)), np.inf)
    valid = np.isfinite(rows[:, 0])
    _class_residuals(tables.weights, owner, np.nan_to_num(rows), float(tables.terms[0]), misses)
    if distances.size:
        distances[valid] = misses[valid, :-1]
    winner, best, groups = misses.argmin(axis=1), misses.min(axis=1), np.append(groups, -1)
    second = np.where(groups == groups[winner, None], np.inf, misses).min(axis=1)
    index[:] = np.where(valid, winner, -1)
    residual[:] = np.where(valid, best, np.nan)
    lead = np.where(rows.any(axis=1), 1 - best / np.maximum(second, 1e-30), -1)
    margin[:] = np.where(valid, lead, np.nan)


@kernel("f8[:,:] i8[:] f8[:,:] f8 -> f8[:,:]", allocates=True)
def _class_residuals(
    atoms: Floats, owner: Ints, rows: Floats, tolerance: float, misses: Floats
) -> None:
    k, m = misses.shape[1] - 1, rows.shape[1]
    room = min(len(atoms), m) + 1
    active, code, lower = np.zeros(room, np.int64), np.zeros(room), np.zeros((room, room))
    fits = np.zeros((k, m))
    for i in range(len(rows)):
        size = _homotopy(atoms, rows[i], tolerance, active, code, lower)
        for j in range(k):
            for c in range(m):
                fits[j, c] = rows[i, c]
        for a in range(size):
            for c in range(m):
                fits[owner[active[a]], c] -= code[a] * atoms[active[a], c]
        for j in range(k):
            misses[i, j] = np.sqrt(_dot(fits[j], fits[j], m))


@helper
def _homotopy(
    atoms: Floats, row: Floats, tolerance: float, active: Ints, code: Floats, lower: Floats
) -> int:
    """Follow the lasso's path until the residual is down to the tolerance. Returns its size."""
    p, m = atoms.shape
    rest, heading = row.copy(), np.zeros(m)
    correlation, slope, direction = np.zeros(p), np.zeros(p), np.zeros(len(code))
    barred = np.zeros(p, np.bool_)
    level, entering, size = 0.0, 0, 0
    for j in range(p):
        correlation[j] = _dot(atoms[j], row, m)
        if abs(correlation[j]) > level:
            level, entering = abs(correlation[j]), j
    for _ in range(8 * len(code)):
        if level < 1e-9:
            break
        if entering >= 0:
            active[size], code[size], barred[entering] = entering, 0.0, True
            if size + 1 < len(code) and _extend(atoms, active, size, lower):
                size += 1
        for a in range(size):
            sign = 1.0 if correlation[active[a]] > 0 else -1.0
            direction[a] = (sign - _dot(lower[a], direction, a)) / lower[a, a]
        for c in range(m):
            heading[c] = 0.0
        for a in range(size - 1, -1, -1):
            direction[a] /= lower[a, a]
            for b in range(a):
                direction[b] -= lower[a, b] * direction[a]
            for c in range(m):
                heading[c] += direction[a] * atoms[active[a], c]

        # The path bends where a row joins the code or leaves it, and ends at the tolerance.
        step, entering, leaving = level, -1, -1
        for j in range(p):
            slope[j] = _dot(atoms[j], heading, m)
            for sign in (1.0, -1.0):
                closing = 1 - sign * slope[j]
                if not barred[j] and closing > 1e-9:
                    reach = max(level - sign * correlation[j], 0.0) / closing
                    if reach < step:
                        step, entering = reach, j
        for a in range(size):
            if code[a] * direction[a] < 0 and -code[a] / direction[a] < step:
                step, entering, leaving = -code[a] / direction[a], -1, a
        speed, gain = _dot(heading, heading, m), _dot(rest, heading, m)
        slack = gain**2 - speed * (_dot(rest, rest, m) - tolerance**2)
        arrived = slack >= 0 and gain - np.sqrt(slack) <= step * speed
        if arrived:
            step = (gain - np.sqrt(slack)) / speed
        for a in range(size):
            code[a] += step * direction[a]
        if arrived:
            break
        level -= step
        for c in range(m):
            rest[c] -= step * heading[c]
        for j in range(p):
            correlation[j] -= step * slope[j]
        if leaving >= 0:
            barred[active[leaving]] = False
            size -= 1
            for a in range(leaving, size):
                active[a], code[a] = active[a + 1], code[a + 1]
                _extend(atoms, active, a, lower)
    return size


@helper
def _extend(atoms: Floats, active: Ints, a: int, lower: Floats) -> bool:
    """Compute row a of the Cholesky factor of the active rows' Gram matrix, if it has one."""
    atom = atoms[active[a]]
    for b in range(a):
        overlap = _dot(atom, atoms[active[b]], len(atom))
        lower[a, b] = (overlap - _dot(lower[a], lower[b], b)) / lower[b, b]
    rest = _dot(atom, atom, len(atom)) - _dot(lower[a], lower[a], a)
    lower[a, a] = np.sqrt(max(rest, _DEPENDENT))
    return rest > _DEPENDENT


@helper
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total
