"""A sample made ready for fitting: projected, and reduced to the rows that enter the graph.

A fit sees each different row once, with a weight, and in an order of its own. So it does not depend
on the order of the sample, and a weight of n is the same as n copies.
"""

import dataclasses
from typing import Self

import numpy as np

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.fitting import copies
from streamsc.preprocess.blocks import fit_encoder
from streamsc.preprocess.columns import CATEGORIES, COUNTS, LOG_LINES
from streamsc.preprocess.encoder import Encoder
from streamsc.preprocess.projection import Projection
from streamsc.preprocess.views import fit_views
from streamsc.records import Records
from streamsc.settings import Settings
from streamsc.threads import map_threads

# Rows projected at a time. The temporary copies of dense ones then stay in the processor's cache.
_BLOCK_ROWS, _BLOCK_VALUES = 1024, 1 << 16
# Thinning leaves at least this many rows for each cluster that is asked for.
ROWS_PER_CLUSTER = 30


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    #: The different rows, and which of them each row of the sample is.
    rows: Matrix
    inverse: Ints
    preparation: str
    projections: dict[str, Projection]
    views: dict[str, Floats]
    lengths: dict[str, Floats]
    #: The different rows that enter the graph. A solver would code a copy by its twin alone.
    nodes: Ints
    #: For each different row, the node that stands for it, or −1 if it is scattered or all zero.
    node_of: Ints
    #: The rows of the input that each node stands for.
    weights: Floats
    #: Given for `Records`, whose vectors `rows` then are; and the different rows as they came.
    encoder: Encoder | None
    raw: Matrix

    @classmethod
    def prepare(
        cls,
        rows: Matrix,
        settings: Settings,
        order: Ints | None = None,
        weights: Floats | None = None,
        hinted: Ints | None = None,
        earlier: Encoder | None = None,
        held: Ints | None = None,
    ) -> Self:
        """`order` is that of `fit_views`, and `earlier` and `held` are for `fit_encoder`.

        The rows at the places `hinted` are never scatter.
        """
        raw, encoder, kind = rows, None, None
        if isinstance(raw, Records):
            encoder = fit_encoder(raw, settings, order, earlier, held)
            rows, order, kind = encoder(encoder.records), None, encoder.preparation
        first, inverse = copies.unique_rows(rows, order)
        rows, totals = rows[first], np.bincount(inverse, weights)
        projections, preparation = fit_views(rows, settings, order, kind)
        both = zip(*(_measured(rows, view) for view in projections.values()), strict=True)
        views, lengths = (dict(zip(projections, arrays, strict=True)) for arrays in both)
        wanted = inverse[:0] if hinted is None else inverse[hinted]
        tidy = settings.searches and kind != LOG_LINES
        most = encoder.variety if encoder else np.inf
        if kind == CATEGORIES:  # Rows with an unusual value are loose, and no scatter.
            wanted = np.arange(len(totals))
        twin = _twins(list(views.values()), settings.n_clusters or 1, most, wanted, tidy=tidy)
        nodes = np.flatnonzero(twin == np.arange(len(twin)))
        node_of = np.where(twin < 0, -1, np.searchsorted(nodes, twin))
        weights = np.bincount(node_of + 1, totals)[1:].astype(float)
        return cls(
            rows=rows,
            inverse=inverse,
            preparation=preparation,
            projections=projections,
            views=views,
            lengths=lengths,
            nodes=nodes,
            node_of=node_of,
            weights=weights,
            encoder=encoder,
            raw=raw[first] if encoder else rows,
        )

    def kept(self, view: str) -> Floats | None:
        """The share of each different row's length that a view's basis keeps, if rows are dense.

        Counts are left out: most of a document lies outside any basis, and says nothing.
        """
        projection = self.projections[view]
        if projection.basis is None or is_sparse(self.rows) or self.preparation == COUNTS:
            return None
        whole = _measured(self.rows, dataclasses.replace(projection, basis=None))[1]
        return np.asarray(np.minimum(self.lengths[view] / np.where(whole > 0, whole, 1), 1))

    def at_rows(self, labels: Ints) -> Ints:
        """For each row of the sample, the label of its node, or −1."""
        return np.asarray(np.append(labels, -1)[self.node_of[self.inverse]])

    def at_nodes(self, values: Ints) -> Ints:
        """For each node, the greatest of the values that its rows of the sample have."""
        found = np.full(len(self.nodes) + 1, -1)
        np.maximum.at(found, self.node_of[self.inverse], values)
        return found[:-1]


def _measured(rows: Matrix, projection: Projection) -> list[Floats]:
    step = _BLOCK_ROWS if is_sparse(rows) else max(_BLOCK_VALUES // rows.shape[1], 128)
    starts = range(0, rows.shape[0], step)
    blocks = map_threads(lambda i: projection.measure(rows[i : i + step]), starts)
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def _twins(views: list[Floats], fewest: int, most: float, wanted: Ints, *, tidy: bool) -> Ints:
    """For each row the one that stands for it in the graph, or −1. At least `fewest` remain."""
    # Two random coordinates tell rows apart at a fraction of the cost of sorting them whole.
    rng = np.random.default_rng(0)
    marks = sum(view @ rng.standard_normal((view.shape[1], 2)) for view in views)
    keys = np.round(marks, 11).view(np.complex128).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    twin = first[inverse]

    def narrow(kept: Ints, stand_ins: Ints) -> Ints:
        """Let these rows be stood for by others, or by −1, unless too few would remain."""
        moved = np.append(np.arange(len(twin)), -1)
        moved[kept] = stand_ins
        if np.count_nonzero(stand_ins == kept) >= fewest:
            twin[:] = moved[twin]
        return np.flatnonzero(twin == np.arange(len(twin)))

    kept = narrow(kept := np.sort(first), np.where(keys[kept] == 0, -1, kept))
    if tidy:
        kept = narrow(kept, kept[copies.bursts(views[-1][kept])])
        if len(kept) > (most := max(most, ROWS_PER_CLUSTER * fewest)):
            fixed = np.isin(kept, twin[wanted])
            kept = narrow(kept, kept[copies.thinned(views[-1][kept], int(most), fixed)])
        for view in views[::-1]:
            lifted = None if view is views[-1] else views[-1][kept]
            if (loose := copies.scattered(view[kept], lifted)).any():
                narrow(kept, np.where(loose & ~np.isin(kept, twin[wanted]), -1, kept))
                break
    return twin
