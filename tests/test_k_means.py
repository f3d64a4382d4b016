"""The package's own k-means against the textbook's."""

import numpy as np
import pytest

from streamsc import k_means
from synthetic import accuracy


def lloyd(points, labels, rounds):
    for _ in range(rounds):
        means = np.array([points[labels == j].mean(axis=0) for j in np.unique(labels)])
        labels = np.square(points[:, None] - means).sum(axis=2).argmin(axis=1)
    return labels


@pytest.mark.parametrize("rounds", [1, 2, 5])
def test_rounds_equal_lloyds_in_any_blocks(rounds, monkeypatch):
    monkeypatch.setattr(k_means, "_BLOCK_VALUES", 1)
    points = 1e6 + np.random.default_rng(0).normal(size=(300, 4))
    labels = 7 * points[:, :3].argmax(axis=1)
    labels[:30] = 2
    assert (k_means.improved(points, labels, rounds) == lloyd(points, labels, rounds)).all()


@pytest.mark.parametrize("budget", [k_means.AFFORDABLE, 1], ids=["k-means++", "pivots"])
def test_either_start_finds_clear_groups_of_uneven_sizes(budget, monkeypatch):
    monkeypatch.setattr(k_means, "AFFORDABLE", budget)
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(6), [200, 100, 50, 20, 10, 5])
    points = np.eye(6)[truth] + 0.02 * rng.normal(size=(len(truth), 6))
    assert accuracy(truth, k_means.k_means(points, 6, rng, 4)) == 1


def test_a_centre_without_points_moves_to_the_farthest():
    points = np.array([[0], [1], [2], [20]], np.float32)
    assert k_means._lloyd(points, np.array([[1], [99]], np.float32), 5).tolist() == [0, 0, 0, 1]


def test_small_groups_mix_no_distant_points_and_bear_copies():
    rng, truth = np.random.default_rng(0), np.arange(200) % 4
    points = np.eye(4)[truth]
    labels = k_means.small_groups(points, 20, rng, 8)
    assert len(set(zip(labels, truth, strict=True))) == len(set(labels)) > 4
    assert (points == np.eye(4)[truth]).all()
    assert not k_means.small_groups(np.ones((9, 2)), 3, rng, 8).any()
