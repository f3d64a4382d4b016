"""A sample made ready for fitting: projected, and with its repeated rows known."""

import dataclasses
from typing import Self

import numpy as np

from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.fitting.views import fit_views
from streamsc.model.projection import Projection
from streamsc.settings import Settings
from streamsc.threads import map_threads

# Rows projected at a time, which bounds the temporary copies of a wide sample.
_BLOCK_ROWS = 2048


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    rows: Matrix
    projections: dict[str, Projection]
    views: dict[str, Floats]
    #: For each row, the first row that equals it in every view.
    twin: Ints
    #: The rows that enter the graph. A solver would code a repeated row by its twin alone.
    distinct: Bools

    @classmethod
    def prepare(cls, rows: Matrix, settings: Settings, order: Ints | None = None) -> Self:
        projections = fit_views(rows, settings, order)
        starts = range(0, rows.shape[0], _BLOCK_ROWS)

        def view(projection: Projection) -> Floats:
            return np.vstack([projection.apply(rows[i : i + _BLOCK_ROWS]) for i in starts])

        views = dict(zip(projections, map_threads(view, projections.values()), strict=True))
        # Two random coordinates tell rows apart at a fraction of the cost of sorting them whole.
        rng = np.random.default_rng(0)
        marks = sum(view @ rng.standard_normal((view.shape[1], 2)) for view in views.values())
        keys = np.round(marks, 11).view(np.complex128).ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        twin = first[inverse]
        distinct = twin == np.arange(len(twin))
        aimed = distinct & (keys != 0)
        enough = aimed.sum() >= (settings.n_clusters or 1)
        return cls(rows, projections, views, twin, aimed if enough else distinct)
