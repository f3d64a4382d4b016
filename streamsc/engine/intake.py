"""A block's missing cells: filling them, and saying when they cost rows or a column has failed."""

from collections.abc import Callable

import numpy as np

from streamsc.arrays import Ints, Matrix, is_sparse, numbers_of, stack, usable_rows
from streamsc.engine.column_health import ColumnHealth
from streamsc.engine.history import Event
from streamsc.fitting.diagnostics import SHOWN
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.preprocess.missing import completed
from streamsc.summary.summary import Summary


def filled(rows: Matrix, fitted: Fitted | None, summary: Summary, n_threads: int | None) -> Matrix:
    """Without a model, the rows so far are all that there is to go by."""
    if fitted is not None:
        return fitted.filled(rows, n_threads)
    usable = usable_rows(rows, fills=True)
    earlier = summary.sample.rows().values
    with fitting_context(1):
        whole = completed(stack([rows[usable], earlier]))
    return stack([whole, rows])[
        np.where(usable, usable.cumsum() - 1, whole.shape[0] + np.arange(len(usable)))
    ]


def failures(
    health: ColumnHealth, rows: Matrix, name_of: Callable[[int], str], *, fills: bool
) -> list[Event]:
    """An event for the columns that this block shows to have died, and one for those that stick."""
    if is_sparse(rows) or not len(rows):
        return []
    dead, stuck = health.update(numbers_of(rows))
    outcome = (
        "Its cells are estimated from the others."
        if fills
        else "Every row gets cluster -1 until that ends; on_invalid='fill' would go on without it."
    )

    def event(columns: Ints, what: str) -> list[Event]:
        names = tuple(map(name_of, columns[:SHOWN].tolist()))
        listed = ", ".join(names) + f" and {len(columns) - SHOWN:,} more" * (len(columns) > SHOWN)
        return [Event("doubt", 0, detail=what.format(listed), features=names)] if names else []

    return [
        *event(dead, f"There are no more values in {{}}. {outcome}"),
        *event(stuck, "The values in {} have stuck, and no longer change. Check their source."),
    ]
