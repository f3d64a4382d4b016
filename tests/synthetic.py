"""Seeded rows with known clusters, and the score against them."""

import dataclasses

import numpy as np
from scipy.optimize import linear_sum_assignment


def random_bases(k, width, dim, rng):
    return np.stack([np.linalg.qr(rng.standard_normal((width, dim)))[0].T for _ in range(k)])


def draw(bases, labels, rng, noise=0.02):
    """Rows of about unit length near the subspaces that `labels` name."""
    _, dim, width = bases.shape
    codes = rng.standard_normal((len(labels), dim))
    codes /= np.linalg.norm(codes, axis=1, keepdims=True)
    rows = noise / np.sqrt(width) * rng.standard_normal((len(labels), width))
    for j, basis in enumerate(bases):
        rows[labels == j] += codes[labels == j] @ basis
    return rows


def subspaces(n=600, k=3, width=20, dim=3, noise=0.02, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(n) % k)
    return draw(random_bases(k, width, dim, rng), labels, rng, noise), labels


def topics(labels, width=30, spread=0.6, seed=0, rng=None):
    """Unit rows around a random centre for each label. The centres follow from the seed alone."""
    centres = np.random.default_rng(seed).normal(size=(max(labels) + 1, width))
    rng = rng or np.random.default_rng([seed, 1])
    rows = centres[labels] + spread * rng.normal(size=(len(labels), width))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def accuracy(truth, found):
    """The share of rows that agree under the best one-to-one matching."""
    a, b = (np.unique(labels, return_inverse=True)[1] for labels in (truth, found))
    table = np.zeros((a.max() + 1, b.max() + 1))
    np.add.at(table, (a, b), 1)
    return table[linear_sum_assignment(-table)].sum() / len(a)


def with_ids(model, ids):
    """The same Model under other cluster ids."""
    fitted = dataclasses.replace(model._fitted, cluster_ids=ids)
    return type(model)(dataclasses.replace(model._labeller, fitted=fitted))
