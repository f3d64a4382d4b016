"""Results of a prediction, kept so that learning the same rows need not work them out again."""

from typing import cast

import numpy as np

from streamsc.arrays import Floats, Matrix, finite_rows
from streamsc.coders.tables import Tables
from streamsc.model.fitted import Fitted, Nearest

# A batch is worth a copy if it has this many values; beyond the second figure it costs much memory.
FEWEST_VALUES, MOST_VALUES = 1 << 15, 1 << 22


class PredictionCache:
    """A row's result is the same in any batch, so this saves time and changes nothing."""

    def __init__(self) -> None:
        self._asked: tuple[Tables, Floats, Nearest] | None = None
        #: The results of consecutive rows of the stream, and the number of the first.
        self._known: tuple[Tables, int, Nearest] | None = None

    def note(self, fitted: Fitted, rows: Matrix, results: Nearest) -> None:
        """Keep the first batch that is predicted after any learning. Safe from any thread."""
        wanted = self._asked is None and type(rows) is np.ndarray
        wanted = wanted and FEWEST_VALUES <= rows.size <= MOST_VALUES
        if wanted and (not fitted.fills or finite_rows(rows).all()):
            self._asked = fitted.tables, rows.copy(), results

    def receive(self, rows: Matrix, number: int, n_learned: int) -> None:
        """These rows enter the stream at `number`. Those before `n_learned` are done with."""
        asked, self._asked = self._asked, None
        if asked is None or type(rows) is not np.ndarray or not np.array_equal(asked[1], rows):
            return
        tables, first, results = asked[0], number, asked[2]
        if self._known is not None and self._known[0] is tables:
            _, start, earlier = self._known
            if start + len(earlier[0]) == number:
                first = max(start, n_learned)
                pairs = zip(earlier, results, strict=True)
                joined = (np.concatenate([old[first - start :], new]) for old, new in pairs)
                results = cast("Nearest", tuple(joined))
        self._known = tables, first, results

    def results(self, fitted: Fitted, start: int, stop: int) -> Nearest | None:
        """What `fitted` gives the rows between these positions, if all of that is known."""
        if self._known is None or self._known[0] is not fitted.tables:
            return None
        _, first, (index, residual, margin) = self._known
        places = slice(start - first, stop - first)
        if start < first or stop > first + len(index):
            return None
        return index[places], residual[places], margin[places]
