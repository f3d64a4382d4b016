"""How much each column of a table says about the others, by mutual information."""

import numpy as np
from scipy import sparse
from scipy.special import entr, rel_entr

from streamsc.arrays import Floats, Ints, membership

# The bins of equal size into which a number is cut.
BINS = 6
# Mutual information counts beyond what chance gives, plus so many standard deviations (a G-test).
SURE = 4.0
# A column of less weight than this gets none.
FAINT = 0.1


def binned(numbers: Floats) -> Ints:
    edges = np.quantile(numbers, np.arange(1, BINS) / BINS, axis=0, method="lower")
    return np.asarray((numbers > edges[:, None]).sum(axis=0) + (numbers >= edges[:, None]).sum(0))


def explained(codes: Ints) -> Floats:
    """The share of each column's entropy (by row) that each other one explains (by column)."""
    n, parts = len(codes), [membership(np.unique(c, return_inverse=True)[1]) for c in codes.T]
    sizes, member = np.array([part.shape[0] for part in parts]), sparse.vstack(parts, "csr")
    owners, shares = np.repeat(np.arange(len(sizes)), sizes), member.sum(axis=1) / n
    joint = (member @ member.T / n).tocoo()
    information = np.zeros((len(sizes), len(sizes)))
    terms = rel_entr(joint.data, shares[joint.row] * shares[joint.col])
    np.add.at(information, (owners[joint.row], owners[joint.col]), terms)
    np.fill_diagonal(information, 0)
    freedom = np.outer(sizes - 1, sizes - 1)
    # A large table with few rows in each cell errs upwards by up to a third of its freedom.
    chance = freedom * (1 + np.minimum(freedom / n, 1 / 3)) + SURE * np.sqrt(2 * freedom) + SURE
    entropy = np.bincount(owners, entr(shares)) + 1e-9
    return np.asarray((information - chance / (2 * n)).clip(0) / entropy[:, None])


def weights_of(shares: Floats, usual: float = 0) -> Floats:
    """From 0 for a column that is unrelated, to 1 from the `usual` share or the upper quartile."""
    usual = usual or float(np.quantile(shares[shares > 0], 0.75) if shares.any() else 1)
    weights = np.sqrt(np.minimum(shares / usual, 1))
    return np.asarray(weights * (weights >= FAINT))
