import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks import paper, rivals
from benchmarks.methods import rival_methods
from benchmarks.rivals import steps
from synthetic import accuracy

SETUP = paper.Setup(p=90, components=None, lam={}, lsc=(5, 5), sec=(1e-3, 8))


@pytest.fixture(scope="module")
def blobs():
    return make_blobs(600, centers=10 * np.eye(3, 6), random_state=0)


@pytest.mark.parametrize("name", rival_methods(None, 3, SETUP))
def test_clusters_easy_blobs(name, blobs):
    X, y = blobs
    assert accuracy(y, rival_methods(X, 3, SETUP)[name](0)) == 1


@pytest.mark.parametrize("method", [rivals.nystrom, rivals.nystrom_orthogonal])
def test_nystrom_with_every_column_is_spectral_clustering(method):
    X, _ = make_blobs(150, centers=3, cluster_std=3, random_state=0)
    kernel = rbf_kernel(X, gamma=0.5 / steps.kernel_width(X) ** 2)
    scale = kernel.sum(axis=1) ** -0.5
    vectors = np.linalg.eigh(scale[:, None] * kernel * scale)[1][:, -3:]
    assert accuracy(steps.cut(vectors, 3, 0), method(X, 3, len(X), 0)) == 1
