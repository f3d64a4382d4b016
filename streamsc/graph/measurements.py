"""What can be measured of a merge without labels. These are all that the judge knows.

Every measurement is free of the rows' units. In names, `small` and `large` are the two sides of a
merge by weight, and `both` is their union.
"""

import numpy as np
from scipy.special import entr

from streamsc.arrays import Floats, Ints, sums_by
from streamsc.graph import separation
from streamsc.graph.dendrogram import Dendrogram
from streamsc.graph.hierarchy import EmbeddedGraph
from streamsc.graph.shape import effective_dimension
from streamsc.preprocess import columns
from streamsc.simd import padded

Measurements = dict[str, Floats]

# The sizes of groups, in rows, at which the tree as a whole is described.
SCALES = {"fine": (0, 12), "middle": (12, 80), "coarse": (80, np.inf)}
SILHOUETTE_ROWS = 500


class Survey:
    """Measures any dendrogram over one graph, with the work that they share done once."""

    def __init__(self, embedded: EmbeddedGraph) -> None:
        self._weights, p = embedded.weights, len(embedded.weights)
        self._directions = padded(embedded.directions)
        self._spaces = {"rows": _centred(embedded.points), "layout": _centred(embedded.layout)}
        edges = embedded.plain.tocoo()
        upper = edges.row < edges.col
        self._ends = heads, tails = edges.row[upper].astype(int), edges.col[upper].astype(int)
        strong = embedded.graph[heads, tails] if len(heads) else np.zeros(0)
        self._links = {"links": _shares(strong), "edges": _shares(edges.data[upper])}
        self._lengths = np.log(separation.edge_lengths(self._directions, heads, tails) + 1e-6)
        degrees = self._around(np.ones(len(heads))) + 1e-9
        self._radii = self._around(self._lengths) / degrees
        # Lengths around a row vary less in more dimensions (Levina and Bickel's estimate).
        scatter = (self._around(self._lengths**2) / degrees - self._radii**2).clip(0).mean() ** 0.5
        self._dimension = 1 / max(scatter, 1e-3)
        self._copies = embedded.weights / embedded.unit
        crowding = np.log(self._copies) - self._dimension * self._radii
        near = np.bincount(heads, crowding[tails], p) + np.bincount(tails, crowding[heads], p)
        self._density = (near + crowding) / (degrees + 1)
        self._whole = {
            "whole.rows": p,
            "whole.columns": embedded.points.shape[1],
            "whole.effective": effective_dimension(embedded.points),
            "whole.intrinsic": self._dimension,
            "whole.degree": degrees.mean(),
            "whole.hubs": degrees.std() / degrees.mean(),
            "whole.density": self._density.std(),
            "whole.radius": np.median(self._radii),
            "whole.local": embedded.local,
            "whole.quick": embedded.quick,
            "whole.lifted": embedded.lifted,
            "whole.counts": embedded.preparation in (columns.COUNTS, columns.TEXT),
            "whole.strings": embedded.preparation in (columns.CATEGORIES, columns.TEXT),
            "whole.categories": embedded.preparation == columns.CATEGORIES,
            "whole.warped": embedded.preparation in (columns.MIXED_UNITS, columns.HEAVY_TAILS),
        }

    def measure(self, tree: Dendrogram) -> Measurements:
        """A value of each measurement for each merge. NaN stands for one that has no meaning."""
        masses = tree.sides(tree.masses / tree.masses.sum())
        flipped = masses[:, 0] > masses[:, 1]
        counts = tree.sides(np.bincount(tree.pieces).astype(float))
        found = {"share": masses, "nodes": counts, "copies": self._mean(tree, self._copies, counts)}
        found |= self._of_graph(tree, counts) | self._of_rows(tree, counts)
        for name in [name for name, values in found.items() if values.ndim == 2]:
            first, second = found.pop(name).T
            found[f"{name}.small"] = np.where(flipped, second, first)
            found[f"{name}.large"] = np.where(flipped, first, second)
        found["rank"] = np.arange(len(masses), 0, -1.0)
        found["density.ratio"] = found["density.small"] - found["density.large"]
        found["rows.ratio"] = found["rows.spread.small"] / found["rows.spread.large"]
        small, large = found["share.small"], found["share.large"]
        entropy = entr(small) + entr(large) - entr(small + large) + 1e-12
        # What undoing the merge would gain for each link that it severs.
        severed = 2 * found["links.small"] * small + 1e-5
        found["entropy/severed"] = entropy / severed
        for space in self._spaces:
            found[f"{space}.ward/severed"] = found[f"{space}.ward"] / severed
        found |= _in_context(found, tree, entropy)
        return found | {name: np.full(len(masses), float(v)) for name, v in self._whole.items()}

    def describe(self, labels: Ints) -> dict[str, float]:
        """Measurements of a whole partition, whose labels run from 0 without a gap."""
        sizes, shares = (
            np.bincount(labels),
            np.bincount(labels, self._weights) / self._weights.sum(),
        )
        same = labels[self._ends[0]] == labels[self._ends[1]]
        found = {
            "count": np.log(len(sizes)),
            "entropy": entr(shares).sum(),
            "evenness": entr(shares).sum() - np.log(len(sizes)),
            "largest": shares.max(),
        }
        for name, weights in self._links.items():
            volumes = np.bincount(labels, self._around(weights))
            found[f"{name}.severed"] = np.log(2 * weights[~same].sum() + 1e-3)
            found[f"{name}.modularity"] = 2 * weights[same].sum() - volumes @ volumes
        for name, (rows, _) in self._spaces.items():
            sums = sums_by(labels, rows)
            found[f"{name}.explained"] = (np.square(sums).sum(axis=1) / sizes).sum() / len(rows)
        found["silhouette"] = _silhouette(self._spaces["rows"][0], labels)
        return {name: float(value) for name, value in found.items()}

    def _around(self, of_edges: Floats) -> Floats:
        p = len(self._directions)
        return np.asarray(sum(np.bincount(end, of_edges, p) for end in self._ends), float)

    @staticmethod
    def _mean(tree: Dendrogram, of_rows: Floats, counts: Floats) -> Floats:
        return tree.sides(np.bincount(tree.pieces, of_rows)) / counts

    def _of_graph(self, tree: Dendrogram, counts: Floats) -> Measurements:
        """The links between the sides and to the rest, and the density where the sides meet."""
        meetings, found = tree.meetings(*self._ends), {}
        for name, weights in self._links.items():
            across, within = tree.split_sums(meetings, weights)
            volumes = tree.sides(np.bincount(tree.pieces, self._around(weights))) + 1e-12
            leaving = (volumes - 2 * within).clip(1e-12)
            found[name] = across[:, None] / volumes
            found[f"{name}.leaving"] = leaving / volumes
            found[f"{name}.to_sibling"] = across[:, None] / (leaving + 1e-6)
            found[f"{name}.leaving.both"] = (leaving.sum(axis=1) - 2 * across) / volumes.sum(axis=1)
            found[f"{name}.modularity"] = across / volumes.prod(axis=1)
        found["triangles"] = (found["links"] + 1e-9)[:, 0] / (found["edges"] + 1e-9)[:, 0]
        found["edges.count"], inner = tree.split_sums(meetings, np.ones(len(meetings)))
        across, within = tree.split_sums(meetings, self._lengths)
        linked = np.where(found["edges.count"] > 0, found["edges.count"], np.nan)
        stretch = (across / linked)[:, None] - within / inner.clip(1)
        found["stretch"] = np.where(inner > 0, stretch, np.nan)
        found["stretch.density"] = found["stretch"] * self._dimension

        # As in topological clustering: how far the density must fall on any path across.
        density = self._density - self._density.mean()
        passes = np.minimum(*(density[end] for end in self._ends))
        saddles, peaks = np.full(2 * len(tree.masses), -np.inf), np.full(len(tree.masses), -np.inf)
        np.maximum.at(saddles, meetings, passes)
        np.maximum.at(peaks, tree.pieces, density)
        tops, running = np.empty(counts.shape), peaks.tolist()
        for step, (a, b) in enumerate(tree.merges.tolist()):
            tops[step] = running[a], running[b]
            running[b] = max(running[a], running[b])
        saddles = np.where(np.isnan(linked), np.nan, saddles[: len(counts)])
        found["density"] = means = self._mean(tree, density, counts)
        found["saddle"] = means - saddles[:, None]
        found["saddle.depth"] = tops.min(axis=1) - saddles
        found["border"] = means - (tree.split_sums(meetings, passes)[0] / linked)[:, None]
        return found

    def _of_rows(self, tree: Dendrogram, counts: Floats) -> Measurements:
        """The sides' distance over their spread, in the rows and in the layout, and their spans."""
        leaves, found = tree.places[tree.pieces], {}
        order = np.argsort(leaves, kind="stable")
        spans = np.append(0, np.bincount(leaves).cumsum())[tree.spans]
        for name, (rows, squares) in self._spaces.items():
            means = tree.sides(sums_by(tree.pieces, rows)) / counts[..., None]
            spread = self._mean(tree, squares, counts) - np.einsum("ijk,ijk->ij", means, means)
            spread = spread.clip(1e-9) * counts / (counts - 1).clip(1)
            pooled = (spread * counts).sum(axis=1) / counts.sum(axis=1)
            distance = np.square(means[:, 0] - means[:, 1]).sum(axis=1)
            axis = separation.along_the_axis(rows, order, spans, means)
            found[f"{name}.spread"] = spread
            found[f"{name}.distance"] = distance
            apart = (distance - (spread / counts).sum(axis=1)) / pooled
            found[f"{name}.apart"] = np.where(counts.sum(axis=1) > 2, apart, 0)
            found[f"{name}.ward"] = distance * counts.prod(axis=1) / counts.sum(axis=1) / len(rows)
            found[f"{name}.axis"] = 1 / (np.sqrt(axis[:, :2]).sum(axis=1) + 1e-3)
            found[f"{name}.axis_share"] = axis[:, :2] * distance[:, None] / spread
            found[f"{name}.valley"], found[f"{name}.valley_score"] = axis[:, 2], axis[:, 3]
        alike = separation.compare_spans(self._directions, order, spans)
        found["sine"] = alike[:, :2] / (alike[:, 2:3] + 1e-6)
        found["sine.across"] = found["sine"].mean(axis=1)
        for name, rates in (("coarse", alike[:, 3:6]), ("fine", alike[:, 6:])):
            found[f"rate.{name}"] = rates[:, :2]
            found[f"rate.{name}.gain"] = rates[:, 2] - rates[:, :2].mean(axis=1)
        return found


def with_count(found: Measurements, k: int | None) -> Measurements:
    """The measurements, with sizes in units of a mean cluster if the count is known."""
    count, small, large = k or np.nan, found["share.small"], found["share.large"]
    return found | {
        "count.small": count * small,
        "count.large": count * large,
        "count.both": count * (small + large),
        "count.rank": found["rank"] / (count - 0.5),
    }


def _in_context(found: Measurements, tree: Dendrogram, entropy: Floats) -> Measurements:
    """A few measurements against the next merge's, and their means within the sides and the tree.

    Two groups that each hold many clusters look like two halves of one. Only their insides tell.
    Merges count by the entropy of their split, which gives each level of the tree the same weight.
    """
    bounded = {
        "links": np.log(found["links.small"] + 1e-3),
        "leaving": np.log(found["edges.leaving.both"].clip(0) + 1e-2),
        "triangles": found["triangles"].clip(0, 2),
        "apart": np.arcsinh(4 * found["rows.apart"].clip(-1, 20)),
        "sine": found["sine.across"].clip(0, 2),
        "depth": np.nan_to_num(found["saddle.depth"], nan=6).clip(0, 6),
    }
    steps, nodes = np.arange(len(entropy)), found["nodes.small"] + found["nodes.large"]
    scales = {
        name: entropy * ((low < nodes) & (nodes <= top)) for name, (low, top) in SCALES.items()
    }
    inside, context = tree.split_sums(steps, entropy)[1].sum(axis=1), {}
    inside = np.where((tree.children < 0).all(axis=1), np.nan, inside + 1e-12)
    for name, values in bounded.items():
        context[f"{name}/next"] = values - np.append(values, np.nan)[tree.parents]
        context[f"{name}/inside"] = tree.split_sums(steps, entropy * values)[1].sum(axis=1) / inside
        context[f"{name}/usual"] = values - entropy @ values / (entropy.sum() or 1)
        for scale, weights in scales.items():
            mean = weights @ values / (weights.sum() or np.nan)
            context[f"whole.{name}.{scale}"] = np.full(len(values), mean)
    return context


def _silhouette(rows: Floats, labels: Ints) -> float:
    """The simplified one, by each row's distances from its own mean and the nearest other."""
    if not labels.any():
        return 0
    means = (sums_by(labels, rows) / np.bincount(labels)[:, None]).astype(rows.dtype)
    some, is_home = rows[:SILHOUETTE_ROWS], labels[:SILHOUETTE_ROWS, None] == np.arange(len(means))
    squares = np.square(some).sum(axis=1)[:, None] - 2 * some @ means.T + np.square(means).sum(1)
    near, far = (
        np.sqrt(v.clip(1e-12))
        for v in (squares[is_home], np.where(is_home, np.inf, squares).min(1))
    )
    return float(np.mean((far - near) / np.maximum(far, near)))


def _centred(rows: Floats) -> tuple[Floats, Floats]:
    """The rows around their mean at a variance of one, `padded`, and their squared lengths."""
    offsets = rows - rows.mean(axis=0)
    offsets /= np.sqrt(np.einsum("ij,ij", offsets, offsets) / len(rows)) or 1
    offsets = padded(offsets)
    return offsets, np.einsum("ij,ij->i", offsets, offsets, dtype=np.float64)


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / (2 * weights.sum() or 1), np.float64)
