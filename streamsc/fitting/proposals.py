"""Other partitions than a tree's cut, for the judge to prefer or not."""

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, sums_by
from streamsc.fitting.hearing import Hearing
from streamsc.graph.cut import cut_graph, without_strays
from streamsc.k_means import improved, k_means
from streamsc.model.tree import groups_after
from streamsc.preprocess.columns import CATEGORIES
from streamsc.preprocess.projection import unit_rows

KINDS = COMPONENTS, SPECTRAL, LINKAGE, LAYOUT, K_MEANS, MIXTURE, SILHOUETTE = (
    "the graph's components",
    "the spectrum",
    "the tree's last merges",
    "k-means on the layout",
    "k-means and a mixture",
    "the tree and a mixture",
    "the mixture with the best silhouette",
)

# Mixtures are tried up to this many clusters times columns. Beyond it they cost more than the tree,
# and the graph's cut is nearly always the better.
MIXTURE_SIZE = 2048
# Restarts of k-means, rounds of EM, and the share of its variance that is spread evenly.
RESTARTS, ROUNDS, SHRINKAGE = 2, 8, 0.1
# The counts that are tried for categories, and the rows by which they are compared.
COUNTS, COMPARED = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24), 800


def proposals(heard: Hearing, k: int, rng: np.random.Generator) -> dict[str, Ints]:
    """Partitions with labels from 0 up, by their kinds.

    All have k clusters but, where the user gave no count, the components and the best silhouette.
    """
    embedded, found = heard.embedded, {} if heard.is_sealed else _with_count(heard, k, rng)
    kept, components = without_strays(embedded.graph, k)
    if 1 < (count := components.max() + 1) < len(kept) / 2 and heard.k in (None, count):
        labels = np.full(len(heard.labels), -1)
        labels[kept] = components
        found[COMPONENTS] = with_neighbours(labels, embedded.directions)
    # Classes of categories overlap without any gap that a graph could show.
    if heard.k is None and embedded.preparation == CATEGORIES and len(heard.labels) > 20:
        found[SILHOUETTE] = _best_mixture(embedded.points, rng)
    return {kind: labels for kind, labels in found.items() if heard.agreement(labels) < 1}


def _with_count(heard: Hearing, k: int, rng: np.random.Generator) -> dict[str, Ints]:
    embedded, tree, labels, points = (
        heard.embedded,
        heard.dendrogram,
        heard.labels,
        heard.embedded.points,
    )
    if not 1 < k < min(len(labels) / 2, len(tree.masses)):
        return {}
    found = {LINKAGE: groups_after(tree.merges, len(tree.masses) - k)[tree.pieces]}
    found[LAYOUT] = improved(embedded.layout, found[LINKAGE], ROUNDS)
    if not embedded.local:
        found[SPECTRAL] = spectral_cut(embedded.graph, embedded.directions, k, rng)
    elif k <= embedded.spectrum[1].shape[1]:  # The layout has paid for these.
        found[SPECTRAL] = k_means(unit_rows(embedded.spectrum[1][:, :k]), k, rng, RESTARTS)
    if k * points.shape[1] <= MIXTURE_SIZE:
        found[K_MEANS] = tied_mixture(points, k_means(points, k, rng, RESTARTS))
        found[MIXTURE] = tied_mixture(points, labels)
    found = {kind: np.unique(other, return_inverse=True)[1] for kind, other in found.items()}
    return {kind: other for kind, other in found.items() if other.max() + 1 == k}


def _best_mixture(points: Floats, rng: np.random.Generator) -> Ints:
    from sklearn.metrics import pairwise_distances, silhouette_score

    apart = pairwise_distances(some := points[:COMPARED])

    def worth(k: int) -> float:
        labels = tied_mixture(some, k_means(some, k, rng, RESTARTS))
        return (
            float(silhouette_score(apart, labels, metric="precomputed")) if np.ptp(labels) else -1
        )

    k = max((k for k in COUNTS if 10 * k <= len(points)), key=worth)
    labels = tied_mixture(points, k_means(points, k, rng, 2 * RESTARTS))
    return np.unique(labels, return_inverse=True)[1]


def spectral_cut(graph: Matrix, rows: Floats, k: int, rng: np.random.Generator) -> Ints:
    return with_neighbours(cut_graph(graph, rows, k, rng), rows)


def tied_mixture(points: Floats, labels: Ints) -> Ints:
    """The labels after a few rounds of hard EM on Gaussians that share one covariance."""
    points = points - points.mean(axis=0)
    total, width = points.T @ points, points.shape[1]
    for _ in range(ROUNDS):
        _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        means = sums_by(labels, points) / sizes[:, None]
        within = (total - (means.T * sizes) @ means) / len(points)
        ridge = SHRINKAGE * max(within.trace(), 1e-9 * total.trace() / len(points), 1e-300) / width
        axes = np.linalg.solve(within + ridge * np.eye(width), means.T)
        labels = (points @ axes - (means * axes.T).sum(axis=1) / 2 + np.log(sizes)).argmax(axis=1)
    return labels


def with_neighbours(labels: Ints, rows: Floats) -> Ints:
    """The labels, with each −1 replaced by that of the nearest labelled row."""
    known, labels = np.flatnonzero(labels >= 0), labels.copy()
    if not len(known):
        return np.zeros_like(labels)
    placed, unknown = rows[known], np.flatnonzero(labels < 0)
    for some in np.array_split(unknown, len(unknown) // 256 + 1):
        labels[some] = labels[known[np.abs(rows[some] @ placed.T).argmax(axis=1)]]
    return labels
