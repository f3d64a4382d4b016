import numpy as np
import pytest
from scipy import sparse

from streamsc.graph.cut import LONE_EDGE, cut_graph, triangle_weighted
from streamsc.graph.layout import node_embedding
from streamsc.graph.neighbours import nearest_directions
from streamsc.graph.spectrum import smallest_eigenpairs
from streamsc.preprocess.projection import unit_rows
from synthetic import accuracy


def blocks(sizes, between=0.0):
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    chance = np.where(labels[:, None] == labels, 0.3, between)
    upper = np.triu(rng.random(chance.shape) < chance, 1) * 1.0
    return upper + upper.T, labels


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("between", [0, 0.01])
def test_eigenvalues_equal_a_full_decomposition(layout, between):
    graph, _ = blocks([40] * 12, between)
    scale = graph.sum(axis=1) ** -0.5
    laplacian = np.eye(480) - graph * scale * scale[:, None]
    values, vectors = smallest_eigenpairs(layout(graph), 13, 1e-4)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(laplacian)[:13], atol=2e-3)
    np.testing.assert_allclose(
        laplacian @ vectors[:, :12], vectors[:, :12] * values[:12], atol=1e-4
    )


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("between", [0, 0.005])
def test_isolated_rows_take_no_cluster(layout, between):
    graph, truth = blocks([30, 60, 90, 120], between)
    graph = np.pad(graph, (0, 5))
    labels = cut_graph(layout(graph), np.eye(305), 4, np.random.default_rng(0))
    assert accuracy(truth, labels[:300]) == 1
    assert (labels[300:] == -1).all()


def test_spare_pieces_join_those_that_span_the_same():
    graph, pieces = blocks([80, 70, 30, 40])
    labels = cut_graph(graph, np.eye(2)[pieces // 2], 2, np.random.default_rng(0))
    assert accuracy(pieces // 2, labels) == 1


def test_layout_draws_clusters_together_from_noise():
    graph, truth = blocks([50, 50], 0.002)
    rng = np.random.default_rng(0)
    points = node_embedding(sparse.csr_array(graph), rng.normal(size=(100, 2)), 3, rng)[:, :, -1]
    centres = np.array([points[truth == j].mean(axis=0) for j in (0, 1)])
    assert (np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1) == truth).all()


@pytest.mark.parametrize(("p", "count"), [(600, 7), (203, 45), (61, 60), (64, 47), (55, 1)])
@pytest.mark.parametrize("values", [None, 2])
def test_neighbours_equal_a_full_sort(p, count, values):
    rng = np.random.default_rng(0)
    rows = rng.integers(values, size=(p, 3)) * 1.0 if values else rng.normal(size=(p, 9))
    rows = unit_rows(rows)
    cosines = np.abs(rows @ rows.T) - 2 * np.eye(p)
    columns, _ = nearest_directions(rows, count, first=50)
    expected = np.sort(cosines[50:])[:, : -count - 1 : -1]
    np.testing.assert_allclose(np.take_along_axis(cosines[50:], columns, 1), expected, atol=1e-6)
    assert all(len(set(own)) == count for own in columns.tolist())


def test_triangles_equal_the_matrix_product():
    graph = blocks([30, 50], 0.02)[0] * np.random.default_rng(0).random((80, 80))
    graph += graph.T
    support = np.sqrt(graph @ graph * graph)
    expected = support * graph.sum() / support.sum() + LONE_EDGE * graph
    np.testing.assert_allclose(triangle_weighted(sparse.csr_array(graph)).toarray(), expected)


def test_two_hundred_parts_are_cut_exactly():
    truth = np.repeat(range(200), 6)
    graph = (truth[:, None] == truth) + 0.01 * (np.eye(1200, k=7) + np.eye(1200, k=-7))
    labels = cut_graph(sparse.csr_array(graph), np.eye(1200), 200, np.random.default_rng(0))
    assert accuracy(truth, labels) == 1
