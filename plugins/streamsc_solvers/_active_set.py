"""Kernels of an exact active-set method for  ½‖y − cD‖² + penalty ‖c‖₁ + ½ ridge ‖c‖².

With the signs of the active atoms fixed the problem is a linear system, kept as a Cholesky factor.
An atom enters when its correlation with the residual exceeds the penalty, and leaves when its
weight reaches zero. Unlike coordinate descent, this does not slow down on near-parallel atoms.
"""

import math

import numpy as np

from streamsc.plugin import Bools, Floats, Ints, kernel

# Atoms shortlisted from each scan of the dictionary. More save scans but slow every step.
SHORTLIST = 20
# A correlation counts as above the penalty only beyond this margin, so that ties cannot cycle.
RELATIVE_MARGIN = 1e-6


@kernel
def _dot(A: Floats, i: int, B: Floats, j: int, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += A[i, t] * B[j, t]
    return total


@kernel
def _shortlist(scores: Floats, limit: float, atoms: Ints, heights: Floats) -> int:
    """Fill `atoms` with those whose scores are furthest above the limit, and count them."""
    n = 0
    for atom in range(len(scores)):
        height = abs(scores[atom])
        if height > limit:
            n = min(n + 1, SHORTLIST)
            slot = n - 1
            while slot > 0 and heights[slot - 1] < height:
                heights[slot], atoms[slot] = heights[slot - 1], atoms[slot - 1]
                slot -= 1
            heights[slot], atoms[slot] = height, atom
            if n == SHORTLIST:
                limit = heights[n - 1]
    return n


@kernel
def _append(L: Floats, n: int, D: Floats, active: Ints, ridge: float) -> None:
    """Extend the factor of the first n active atoms by the next one."""
    atom, m = active[n], D.shape[1]
    for a in range(n):
        L[n, a] = (_dot(D, active[a], D, atom, m) - _dot(L, a, L, n, a)) / L[a, a]
    # A dependent atom gets a tiny pivot, hence a long step that ends when another atom leaves.
    L[n, n] = math.sqrt(max(_dot(D, atom, D, atom, m) - _dot(L, n, L, n, n), 0.0) + ridge)


@kernel
def _remove(L: Floats, n: int, gone: int) -> None:
    """Delete one of the factor's n rows, and rotate it back to a triangle."""
    for a in range(gone, n - 1):
        for b in range(a + 2):
            L[a, b] = L[a + 1, b]
    for a in range(gone, n - 1):
        length = math.sqrt(L[a, a] ** 2 + L[a, a + 1] ** 2)
        cos, sin = L[a, a] / length, L[a, a + 1] / length
        for b in range(a, n - 1):
            left, right = L[b, a], L[b, a + 1]
            L[b, a], L[b, a + 1] = cos * left + sin * right, cos * right - sin * left


@kernel
def _settle(L: Floats, n: int, active: Ints, weights: Floats, state: Floats) -> int:
    """Move to the optimum over the active atoms, dropping any that would change sign.

    The rows of `state` are the signs, the right-hand side and scratch. Returns the new count.
    """
    while True:
        for a in range(n):
            state[2, a] = (state[1, a] - _dot(L, a, state, 2, a)) / L[a, a]
        for a in range(n - 1, -1, -1):
            goal = state[2, a] = state[2, a] / L[a, a]
            for b in range(a):
                state[2, b] -= goal * L[a, b]
        step, gone = 1.0, -1
        for a in range(n):
            if state[2, a] * state[0, a] < 0:
                reach = weights[a] / (weights[a] - state[2, a])
                if reach <= step:
                    step, gone = reach, a
        for a in range(n):
            weights[a] += step * (state[2, a] - weights[a])
        if gone < 0:
            return n
        _remove(L, n, gone)
        n -= 1
        for a in range(gone, n):
            active[a], weights[a] = active[a + 1], weights[a + 1]
            state[0, a], state[1, a] = state[0, a + 1], state[1, a + 1]
        weights[n] = 0.0


@kernel
def improve(
    D: Floats,
    rows: Ints,
    pending: Ints,
    scores: Floats,
    penalties: Floats,
    ridges: Floats,
    rounding: float,
    supports: Ints,
    codes: Floats,
    sizes: Ints,
    residuals: Floats,
    optimal: Bools,
) -> None:
    """One round for each pending code: solve exactly over its atoms and the worst violators.

    Code i writes D[rows[i]] by the other atoms. `scores` holds, for each pending code, the
    residual's correlation with every atom. The last five arguments are updated in place.
    """
    capacity, m = supports.shape[1], D.shape[1]
    L, state = np.empty((capacity, capacity)), np.empty((3, capacity))
    listed, heights = np.empty(SHORTLIST, np.int64), np.empty(SHORTLIST)
    for line in range(len(pending)):
        i = pending[line]
        row, penalty, n, active, weights = rows[i], penalties[i], sizes[i], supports[i], codes[i]
        limit = penalty * (1 + RELATIVE_MARGIN) + rounding
        scores[line, row] = 0.0
        for a in range(n):
            scores[line, active[a]] = 0.0
        n_listed = _shortlist(scores[line], limit, listed, heights)
        optimal[i] = n_listed == 0
        if n_listed == 0:
            continue
        for a in range(n):
            _append(L, a, D, active, ridges[i])
            state[0, a] = math.copysign(1.0, weights[a])
            state[1, a] = _dot(D, active[a], D, row, m) - penalty * state[0, a]
        while n < capacity:
            best, best_score = -1, limit
            for slot in range(n_listed):
                score = _dot(D, listed[slot], residuals, i, m)
                if abs(score) > abs(best_score):
                    best, best_score = slot, score
            if best < 0:
                break
            n_listed -= 1
            active[n], listed[best] = listed[best], listed[n_listed]
            _append(L, n, D, active, ridges[i])
            state[0, n] = math.copysign(1.0, best_score)
            state[1, n] = _dot(D, active[n], D, row, m) - penalty * state[0, n]
            n = _settle(L, n + 1, active, weights, state)
            for t in range(m):
                residuals[i, t] = D[row, t]
            for a in range(n):
                atom, weight = active[a], weights[a]
                for t in range(m):
                    residuals[i, t] -= weight * D[atom, t]
        sizes[i] = n
