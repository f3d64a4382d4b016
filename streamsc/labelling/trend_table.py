"""A stream's trends as the table that users get."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from streamsc.errors import SettingError
from streamsc.io.convert.buffers import from_numpy
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import name_column
from streamsc.settings import is_whole
from streamsc.summary.periods import DAY, HOUR, MINUTE, UNDATED, WEEK, Periods

_UNITS = {"min": MINUTE, "h": HOUR, "d": DAY, "w": WEEK}
# Without times, the default period is the least power of ten that gives at most so many.
_PERIODS = 100


def trend_table(periods: Periods, labeller: Labeller | None, period: Any = None) -> pa.Table:
    """A row for each period that has rows and each cluster, also where that has none."""
    table = periods.by(_width(periods, period))
    (n, k), starts = table.counts.shape, np.repeat(table.starts, len(table.ids))
    ids, start = np.tile(table.ids, n).astype(np.int32), from_numpy(starts, starts != UNDATED)
    columns = {
        "start": start.view(pa.timestamp("s", "UTC")) if table.timed else start,
        "cluster": from_numpy(ids),
        "name": name_column(ids, labeller.fitted.steering.names if labeller else {}),
        "rows": from_numpy(table.counts.reshape(n * k)),
        "share": from_numpy((table.counts / table.counts.sum(axis=1, keepdims=True)).ravel()),
        "description": name_column(ids, labeller.descriptions if labeller else {}),
    }
    return pa.table(columns)


def _width(periods: Periods, period: Any) -> int:
    """In seconds or in rows."""
    if periods.timed:
        found = re.fullmatch(r"([1-9]\d{0,5})? ?(min|h|d|w)", str(period or "1d").lower())
        if not found:
            raise SettingError(
                f"period={period!r} is not possible; give minutes, hours, days or weeks, such as "
                "'15min', '6h', '1d' or '1w'"
            )
        return int(found[1] or 1) * _UNITS[found[2]]
    finest = int(periods.widths[0])
    if period is None:
        return int(periods.widths[np.argmax(periods.widths * _PERIODS >= periods.counts.sum())])
    rows = int(period) if isinstance(period, str) and period.isdecimal() else period
    if not is_whole(rows) or rows % finest or rows > 2**50:
        raise SettingError(
            f"period={period!r} is not possible; this stream has no times, so give a multiple of "
            f"{finest} rows, or name the column of times with `time` (--time) when it starts"
        )
    return int(rows)
