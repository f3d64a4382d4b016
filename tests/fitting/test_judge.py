"""The judge's measurements, its forests and the cuts that follow, each against a plain twin."""

import itertools

import numpy as np
import pytest

import streamsc
from streamsc.fitting import graphs, judge
from streamsc.fitting.hearing import Hearing
from streamsc.fitting.sample import Sample
from streamsc.graph import separation
from streamsc.graph.cuts import THRESHOLD, Verdicts
from streamsc.graph.dendrogram import Dendrogram
from streamsc.graph.measurements import with_count
from streamsc.preprocess.projection import unit_rows
from streamsc.settings import Settings
from streamsc.simd import padded
from synthetic import accuracy, draw, random_bases, topics


def random_dendrogram(n, rows, rng):
    """The dendrogram, and for each merge the masks of the rows on its two sides."""
    pieces, merges, sides = rng.permutation(np.arange(rows) % n), [], []
    groups = {i: pieces == i for i in range(n)}
    while len(groups) > 1:
        a, b = rng.permutation(list(groups))[:2]
        merges.append((a, b))
        sides.append((groups[a], groups[b]))
        groups[b] = groups[b] | groups.pop(a)
    return Dendrogram(pieces, np.bincount(pieces).astype(float), np.array(merges)), sides


def hearing(X, k=None):
    sample = Sample.prepare(X, settings := Settings())
    embedded = graphs.build(graphs.recipes(sample, settings)[0], sample, settings, k, 1)[1]
    return sample, Hearing.of(embedded, k, 1.5)


def test_sums_over_sides_equal_those_over_masks():
    rng = np.random.default_rng(0)
    tree, sides = random_dendrogram(15, 60, rng)
    values, (first, second), weights = (
        rng.random(60),
        rng.integers(60, size=(2, 300)),
        rng.random(300),
    )
    sums = tree.sides(np.bincount(tree.pieces, values))
    across, within = tree.split_sums(tree.meetings(first, second), weights)
    for step, (a, b) in enumerate(sides):
        assert sums[step] == pytest.approx([values @ a, values @ b])
        assert across[step] == pytest.approx(
            weights @ (a[first] & b[second] | b[first] & a[second])
        )
        assert within[step] == pytest.approx([weights @ (s[first] & s[second]) for s in (a, b)])


def test_the_axis_between_two_groups_leaves_each_row_out_of_its_mean():
    rows = np.random.default_rng(0).normal(size=(50, 30)).astype("f4")
    sides = rows[:20], rows[20:]
    means = np.array([[side.mean(axis=0) for side in sides]])
    found = separation.along_the_axis(padded(rows), np.arange(50), np.array([[0, 20, 50]]), means)[
        0
    ]
    for i, side in enumerate(sides):
        others = (side.sum(axis=0) - side) / (len(side) - 1)
        along = np.einsum("ij,ij->i", side - side.mean(axis=0), means[0, 1 - i] - others)
        assert found[i] == pytest.approx(
            np.mean(along**2) / np.sum(np.diff(means[0].T) ** 2) ** 2, 1e-4
        )


@pytest.mark.parametrize(("gap", "deep"), [(8, True), (0, False)])
def test_a_valley_shows_between_two_blobs_and_not_between_the_halves_of_one(gap, deep):
    values = np.sort(np.random.default_rng(0).normal(size=800) + gap * (np.arange(800) % 2))
    rows = values[:, None].astype("f4")
    means = rows.reshape(1, 2, 400, 1).mean(axis=2)
    depth = separation.along_the_axis(
        padded(rows), np.arange(800), np.array([[0, 400, 800]]), means
    )[0, 2]
    assert depth > 3 if deep else depth < 0.3


def test_spans_equal_those_of_numpy():
    rows = unit_rows(np.random.default_rng(0).normal(size=(20, 6))).astype("f4")
    found = separation.compare_spans(padded(rows), np.arange(20), np.array([[0, 10, 20]]))[0]
    cosines = (rows @ rows.T).astype(float)
    sines = 1 - cosines**2
    means = [sines[:10, :10].sum() / 90, sines[10:, 10:].sum() / 90, sines[:10, 10:].mean()]
    assert found[:3] == pytest.approx(means, 1e-4)

    def rate(members, noise):
        matrix = np.eye(10) + cosines[np.ix_(members, members)] / noise
        return (np.linalg.slogdet(matrix)[1] - np.log(matrix[0, 0])) / 9

    first = np.arange(10)
    mixed = [first + 10 * ((first + turn) % 2) for turn in (0, 1)]
    for resolution, rates in zip(separation.RESOLUTIONS, found[3:].reshape(2, 3), strict=True):
        each = [rate(m, resolution * sines.sum() / 380) for m in (first, first + 10, *mixed)]
        assert rates == pytest.approx([*each[:2], np.mean(each[2:])], 1e-3)


def test_an_edge_to_an_opposite_row_is_short():
    rows = np.array([[1, 0], [0, 1], [-1, 0]], "f4")
    lengths = separation.edge_lengths(padded(rows), np.array([0, 0]), np.array([1, 2]))
    assert lengths == pytest.approx([2**0.5, 0])


@pytest.mark.parametrize("seed", range(5))
def test_the_best_cut_equals_a_search_of_all_cuts(seed):
    rng = np.random.default_rng(seed)
    tree, sides = random_dendrogram(9, 40, rng)
    together = rng.random(8) * np.linspace(1.2, 0.6, 8)
    worth = (THRESHOLD - together) * [min(a.mean(), b.mean()) for a, b in sides]
    masks = (np.array(mask) for mask in itertools.product([False, True], repeat=8))
    cuts = [mask for mask in masks if np.append(mask, True)[tree.parents][mask].all()]
    verdicts, best = Verdicts(tree, together), max(cuts, key=lambda mask: worth @ mask)
    assert verdicts.best().tolist() == best.tolist()
    assert verdicts.tree(0)[0].levels[0] == best.sum() + 1
    for count in range(1, 10):
        undone = verdicts.with_count(count, 0)
        assert undone.sum() == count - 1
        assert any((undone == cut).all() for cut in cuts)


@pytest.mark.parametrize(
    ("doubtful", "count", "close"), [(0.5, 3, [2]), (0.6, 2, [3]), (0.9, 2, [])]
)
def test_a_close_call_is_a_large_merge_near_the_threshold(doubtful, count, close):
    tree = Dendrogram(np.arange(3), np.full(3, 10.0), np.array([[0, 1], [1, 2]]))
    found, others = Verdicts(tree, np.array([doubtful, 0.01])).tree(0)
    assert (found.levels[0], others) == (count, close)


def test_the_forests_equal_a_walk_down_each_tree():
    heard = hearing(topics(np.arange(60) % 3))[1]
    forest, measured = judge.current().pairs, with_count(heard.measurements, None)
    for step in (0, 30, 58):
        row, total = np.array([measured[name][step] for name in forest.names], "f4"), 0.0
        for t in range(len(forest.leaves)):
            node = 0
            while node >= 0:
                value, threshold = row[forest.features[t, node]], forest.thresholds[t, node]
                second = forest.missing[t, node] if np.isnan(value) else value > threshold
                node = forest.children[t, node, int(second)]
            total += float(forest.leaves[t, -node - 1])
        assert forest(measured)[step] == pytest.approx(total)


def test_the_judge_is_small_plain_data_that_reads_every_measurement():
    assert judge.FILE.stat().st_size < 800_000
    heard, loaded = hearing(topics(np.arange(60) % 3))[1], judge.Judge.load(judge.FILE)
    assert set(loaded.pairs.names) == set(loaded.string_pairs.names)
    assert set(loaded.pairs.names) == set(with_count(heard.measurements, None))
    described = heard.describe(heard.labels)
    assert set(loaded.partitions.names) == set(judge.compared([described], described))


@pytest.mark.parametrize("k", [None, 5])
def test_the_judge_is_sure_of_plain_clusters_in_any_units(k):
    y = np.arange(500) % 5
    sample, heard = hearing(X := topics(y), k)
    together, large = heard.verdicts.together, heard.verdicts.stakes > 0.03
    assert accuracy(y, sample.at_rows(heard.labels)) == 1
    assert together[heard.undone].max() < 0.3
    assert together[large & ~heard.undone].min() > 0.7
    sample, heard = hearing(1e9 * X, k)
    assert accuracy(y, sample.at_rows(heard.labels)) == 1


def test_a_graph_that_falls_into_k_like_parts_is_cut_there():
    """The linkage joins an arc of one of these circles to another circle first."""
    rng = np.random.default_rng(0)
    y = rng.integers(np.repeat([3, 4], 1500))
    X = draw(random_bases(4, 12, 2, rng), y, rng)[:600]
    assert accuracy(y[:600], streamsc.fit(X, 3, sample_size=300, seed=4).predict(X)) == 1


@pytest.mark.parametrize("width", [192, 384])
def test_whitening_finds_no_clusters_in_one_wide_cloud(width):
    X = topics(np.zeros(600, int), width)
    with pytest.warns(streamsc.StreamscWarning, match="no clusters"):
        assert streamsc.fit(X).choices["local"]
