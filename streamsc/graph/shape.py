"""What a group's rows themselves say: how many directions they have, and if they are one cloud."""

import numpy as np

from streamsc.arrays import Floats

# Rows that are enough to judge a group by, and the leading directions that are compared.
ROWS, DIRECTIONS = 600, 8
# Rows that each direction needs on either side.
ROWS_PER_DIRECTION = 5
# Thinner directions than this share of the widest count as this thick, or curves would never end.
THINNEST = 0.01
# Halving an even line gains exactly the entropy of the split, and halving a Gaussian less.
DISTINCT = 1.2


def effective_dimension(rows: Floats) -> float:
    """The number of equal directions that would give this spectrum (its participation ratio)."""
    offsets = _some(rows) - _some(rows).mean(axis=0)
    products = offsets.T @ offsets if offsets.shape[1] < len(offsets) else offsets @ offsets.T
    squares = float((products**2).sum())
    return float(products.trace() ** 2 / squares) if squares > 0 else 1.0


def is_one_cloud(first: Floats, second: Floats) -> bool:
    """Whether a Gaussian for each side gains too little over one for both to pay for the split.

    The two sides of a subspace, of a blob or of an even patch are one cloud, however few links a
    graph of low dimension has between them.
    """
    share = len(first) / (len(first) + len(second))
    first, second = _some(first), _some(second)
    count = min(DIRECTIONS, first.shape[1], min(len(first), len(second)) // ROWS_PER_DIRECTION)
    if count < 1:
        return False
    weights = np.repeat([share / len(first), (1 - share) / len(second)], [len(first), len(second)])
    both = np.vstack([first, second])
    both -= weights @ both
    weighted = both * np.sqrt(weights)[:, None]
    axes = np.random.default_rng(0).standard_normal((both.shape[1], min(count + 4, both.shape[1])))
    for _ in range(2):
        axes = np.linalg.qr(weighted.T @ (weighted @ axes))[0]
    energy, turn = np.linalg.eigh((weighted @ axes).T @ (weighted @ axes))
    flat, floor = both @ (axes @ turn[:, -count:]), THINNEST * energy[-1] + 1e-300

    def volume(side: Floats) -> float:
        spread = np.atleast_2d(np.cov(side.T)) + floor * np.eye(count)
        # The last term is what so many parameters would gain on noise.
        return float(np.linalg.slogdet(spread)[1]) + count * (count + 3) / 2 / len(side)

    parts = share * volume(flat[: len(first)]) + (1 - share) * volume(flat[len(first) :])
    gain = (np.log(energy[-count:].clip(0) + floor).sum() - parts) / 2
    return bool(gain < -DISTINCT * (share * np.log(share) + (1 - share) * np.log(1 - share)))


def _some(rows: Floats) -> Floats:
    return rows[:: len(rows) // ROWS + 1]
