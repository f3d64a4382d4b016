"""The first row of each different log line. A random sample would miss the rare templates."""

import numpy as np

from streamsc.arrays import finite_rows
from streamsc.preprocess.tokens import all_masked
from streamsc.records import Records
from streamsc.summary.rows import Rows

# The earliest lines that are kept. Prose has as many after as many rows, and costs nothing more.
MOST_LINES = 3000


class FirstLines:
    def __init__(self) -> None:
        self.rows: Rows | None = None
        self._known: set[str] = set()

    def add(self, rows: Rows) -> None:
        """Offer records that come after all earlier ones."""
        values: Records = rows.values
        new = []
        lines = all_masked(values.texts() if len(self._known) < MOST_LINES else ())
        for place, line in enumerate(() if self._known.issuperset(lines) else lines):
            if len(self._known) == MOST_LINES or line in self._known:
                continue
            if rows.weights[place] and finite_rows(values[place : place + 1])[0]:
                self._known.add(line)
                new.append(place)
        if new:
            self.rows = Rows.union(*filter(None, [self.rows]), rows[np.array(new)])

    def merged(self, other: "FirstLines") -> "FirstLines":
        whole = FirstLines()
        if parts := list(filter(None, [self.rows, other.rows])):
            whole.add(Rows.union(*parts))
        return whole
