"""The peers of a batch fit, each after the usual preparation for its kind of data.

Their results are kept in `peers.json`, since they take an hour. Delete it to measure them again.
"""

import json
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import StandardScaler, normalize

from benchmarks.datasets import KINDS, ordinary
from benchmarks.measure import strict_accuracy

CACHE = Path(__file__).with_name("peers.json")
TOLD_K = ("k-means", "UMAP + k-means")
NOT_TOLD = ("UMAP + HDBSCAN", "Leiden", "EVoC")
# The sizes that tutorials use: LSA, single-cell PCA, and BERTopic's UMAP and HDBSCAN.
TOPICS, CELL_COMPONENTS, UMAP_DIMENSION, NEIGHBOURS, SMALLEST = 100, 50, 5, 15, 10


def prepared(X, kind: str) -> np.ndarray:
    if kind == "mixed units":
        return StandardScaler().fit_transform(X)
    if kind == "words":
        weighted = TfidfTransformer(sublinear_tf=True).fit_transform(sparse.csr_matrix(X))
        return normalize(TruncatedSVD(TOPICS, random_state=0).fit_transform(weighted))
    if kind == "cells":
        X = X.toarray() if sparse.issparse(X) else X
        logs = np.log1p(1e4 * normalize(X, "l1"))
        return PCA(CELL_COMPONENTS, random_state=0).fit_transform(logs)
    return X


def leiden(X, seed: int) -> np.ndarray:
    import igraph
    import leidenalg

    edges = kneighbors_graph(X, NEIGHBOURS)
    edges = sparse.triu(edges + edges.T).tocoo()
    graph = igraph.Graph(len(X), np.column_stack([edges.row, edges.col]).tolist())
    kind = leidenalg.ModularityVertexPartition
    return np.array(leidenalg.find_partition(graph, kind, seed=seed).membership)


def partitions(X, k: int, seed: int) -> dict[str, np.ndarray]:
    from evoc import EVoC
    from umap import UMAP

    k_means = KMeans(k, n_init=10, random_state=seed).fit_predict
    layout = UMAP(NEIGHBOURS, UMAP_DIMENSION, min_dist=0, random_state=seed).fit_transform(X)
    return {
        "k-means": k_means(X),
        "UMAP + k-means": k_means(layout),
        "UMAP + HDBSCAN": HDBSCAN(SMALLEST, copy=True).fit_predict(layout),
        "Leiden": leiden(X, seed),
        "EVoC": EVoC(random_state=seed).fit_predict(X.astype(np.float32)),
    }


def scores(data: Path, name: str, seed: int) -> dict[str, float]:
    """Each peer's accuracy in per cent on one of the ordinary sets."""
    kept = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    if (key := f"{name} {seed}") not in kept:
        X, y = ordinary(data, name, seed)
        found = partitions(prepared(X, KINDS[name]), len(np.unique(y)), seed)
        kept[key] = {peer: round(strict_accuracy(y, ids), 2) for peer, ids in found.items()}
        lines = (f" {json.dumps(key)}: {json.dumps(kept[key])}" for key in sorted(kept))
        CACHE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return kept[key]
